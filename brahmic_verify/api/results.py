"""What `load`, `check` and `build` return. Each shows as a table in a notebook."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from brahmic_verify.errors import InputError, encoding_errors
from brahmic_verify.files import read_json
from brahmic_verify.report import health, text
from brahmic_verify.report.results import Results
from brahmic_verify.report.tables import Cell, Table
from brahmic_verify.surgery import manifest
from brahmic_verify.tokenizer import TokenizerModel


def _facts(title: str, facts: Mapping[str, object]) -> str:
    return Table(title, ["", ""], [[Cell(k), Cell(str(v))] for k, v in facts.items()]).as_html()


class Tokenizer:
    """A tokenizer of any format. It adds no special token, and never pads or truncates."""

    def __init__(self, spec: str, model: TokenizerModel) -> None:
        self._model = model
        self.spec, self.path = spec, model.path
        self.sha256, self.format = model.sha256, model.format

    @property
    def vocab_size(self) -> int:
        return self._model.vocab_size

    def encode(self, text: str) -> list[int]:
        """Return a text's IDs. With o200k_base, "hello world" is `[24912, 2375]`."""
        with encoding_errors(self.spec):
            return self._model.encode(text)

    def decode(self, ids: Iterable[int]) -> str:
        """Return the text of these IDs, special tokens included: `decode(encode("hi"))` is "hi"."""
        listed = list(map(int, ids))
        if unlisted := [id_ for id_ in listed if id_ not in self._model.all_tokens]:
            raise InputError(f"{self.spec} has no token {unlisted[0]}; pass IDs that it gave")
        return self._model.decode(listed)

    def pieces(self, text: str) -> list[bytes]:
        """Return each token's bytes, which may be part of a character: `[b"hello", b" world"]`."""
        return self._model.spell(self.encode(text))

    def __repr__(self) -> str:
        return f"Tokenizer({self.spec!r}, {self.format}, {self.vocab_size:,} IDs)"

    def _repr_html_(self) -> str:
        facts = {"format": self.format, "IDs": f"{self.vocab_size:,}", "SHA-256": self.sha256}
        return _facts(self.spec, facts)


@dataclass(frozen=True, repr=False)
class Report:
    """The verdicts on a tokenizer."""

    passed: bool  # Whether the run is complete, and no check fails it.
    results: Results  # As results.json has them.

    @property
    def traits(self) -> list[str]:
        """What the tokenizer does to text by design."""
        return list(self.results["tokenizer"]["traits"] or ())

    @property
    def faults(self) -> list[health.Shown]:
        """Each has its `check`, `what`, `example` and `remedy`."""
        return health.summarise(self.results).faults

    @property
    def notes(self) -> list[health.Shown]:
        return health.summarise(self.results).notes

    def __repr__(self) -> str:
        return "\n".join(text.terminal_summary(self.results))

    def _repr_html_(self) -> str:
        found = health.summarise(self.results)
        rows = [["trait", trait, "", ""] for trait in self.traits]
        for kind, listed in (
            ("fault", found.faults),
            ("accepted", found.accepted),
            ("note", found.notes),
        ):
            rows += [[kind, each.what, each.example, each.remedy] for each in listed]
        rows += [[c["status"], c["says"], "", ""] for c in self.results["conclusions"]]
        cells = [list(map(Cell, row)) for row in rows]
        return Table(found.headline, ["", "what", "example", "remedy"], cells).as_html()


@dataclass(frozen=True)
class Build:
    """A built tokenizer. It can be passed wherever a tokenizer is named."""

    folder: Path

    @property
    def manifest(self) -> dict[str, Any]:
        """The recipe, the hashes, and every token that was added or removed."""
        return dict(read_json(self.folder / manifest.NAME))

    def _repr_html_(self) -> str:
        described = self.manifest
        sizes = {change: f"{each['total']:,}" for change, each in described["summary"].items()}
        return _facts(str(self.folder), sizes | {"SHA-256": described["tokenizer_sha256"]})
