"""What `transformers` does with a folder. These run in a child process, and return plain values."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from brahmic_verify import processes
from brahmic_verify.errors import first_line, panics_as_errors

SECONDS = 120  # Of processor time, for each call.


@dataclass(frozen=True)
class Loaded:
    error: str | None = None
    class_name: str = ""
    size: int = 0
    roles: dict[str, tuple[str | None, int | None]] = field(default_factory=dict)  # Text and ID.
    bare: list[int] = field(default_factory=list)  # "a" without special tokens,
    framed: list[int] = field(default_factory=list)  # and by default.
    inputs: Sequence[str] = ()  # What it hands the model.


@lru_cache(maxsize=1)
def _tokenizer(folder: Path, loader: str) -> Any:
    sys.modules["torch"] = None  # type: ignore[assignment]  # Tokenizers need not wait for it.
    import transformers

    with processes.limits(SECONDS):
        load = getattr(transformers, loader).from_pretrained
        return load(folder, local_files_only=True, trust_remote_code=False)


def load(folder: Path, loader: str) -> Loaded:
    """Load a folder with a class such as `AutoTokenizer`, and describe the result."""
    try:
        with panics_as_errors():
            auto = _tokenizer(folder, loader)
            roles = {
                role: (getattr(auto, f"{role}_token"), getattr(auto, f"{role}_token_id"))
                for role in ("bos", "eos", "pad")
            }
            bare, framed = auto.encode("a", add_special_tokens=False), auto.encode("a")
    except Exception as error:
        return Loaded(first_line(error))
    return Loaded(None, type(auto).__name__, len(auto), roles, bare, framed, auto.model_input_names)


def round_trips(folder: Path, loader: str, texts: list[str]) -> list[tuple[list[int], str]]:
    """Return each text's IDs, without special tokens, and the text that they decode to."""
    auto = _tokenizer(folder, loader)
    with processes.limits(SECONDS):
        encodings = (auto.encode(text, add_special_tokens=False, verbose=False) for text in texts)
        return [(ids, auto.decode(ids)) for ids in encodings]


def vocabulary(folder: Path, loader: str) -> dict[str, int]:
    return dict(_tokenizer(folder, loader).get_vocab())
