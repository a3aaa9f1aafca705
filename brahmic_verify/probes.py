"""The model-written inputs in fixtures/probes/."""

from functools import cache
from typing import Any

from brahmic_verify.files import read_toml
from brahmic_verify.locations import FIXTURES


@cache
def probes(name: str) -> dict[str, str]:
    """Texts by name. One may be given as `{text = "a", times = 3}`."""

    def text(entry: Any) -> str:
        return entry if isinstance(entry, str) else str(entry["text"] * entry["times"])

    stored = read_toml(FIXTURES / "probes" / f"{name}.toml")
    return {key: text(entry) for key, entry in stored.items()}


def all_probes() -> list[str]:
    names = ("sentences", "hard-text", "edge-cases", "examples")
    return [text for name in names for text in probes(name).values()]
