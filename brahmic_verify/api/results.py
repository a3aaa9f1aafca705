"""What `load`, `check`, `build`, `extend` and `train` return. Each is a table in a notebook."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

from brahmic_verify.errors import InputError, encoding_errors
from brahmic_verify.extension.gains import TokensPerWord
from brahmic_verify.extension.token_map import NEW_TOKENS
from brahmic_verify.extension.training import comparison
from brahmic_verify.extension.training.comparison import HeldOut
from brahmic_verify.files import read_json
from brahmic_verify.gate.summary import GateSummary, Shown
from brahmic_verify.runs.reports import text
from brahmic_verify.runs.reports.tables import Cell, Table
from brahmic_verify.runs.results import Results
from brahmic_verify.summaries import summary_of
from brahmic_verify.surgery import manifest
from brahmic_verify.text.display import counted, printable, some
from brahmic_verify.text.languages import language_name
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
        unlisted = [id_ for id_ in listed if id_ not in self._model.all_tokens]
        if unlisted:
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

    passed: bool  # Whether the outcome is "passed".
    results: Results  # As results.json has them.

    @property
    def outcome(self) -> str:
        """One of "passed", "failed" and "incomplete"."""
        return self.results["outcome"]

    @property
    def headline(self) -> str:
        """The words that open every report of this run."""
        return self.results["headline"]

    @property
    def traits(self) -> list[str]:
        """What the tokenizer does to text by design."""
        return list(self.results["tokenizer"]["traits"] or ())

    @property
    def faults(self) -> list[Shown]:
        """Each has its `check`, `what`, `example` and `remedy`."""
        return GateSummary(self.results).faults

    @property
    def notes(self) -> list[Shown]:
        return GateSummary(self.results).notes

    def __repr__(self) -> str:
        return "\n".join(text.brief(summary_of(self.results)))

    def _repr_html_(self) -> str:
        gate = GateSummary(self.results)
        rows = [["incomplete", problem, "", ""] for problem in self.results["problems"]]
        rows += [["trait", trait, "", ""] for trait in self.traits]
        findings = {"fault": gate.faults, "accepted": gate.accepted, "note": gate.notes}
        for kind, listed in findings.items():
            rows += [[kind, each.what, each.example, each.remedy] for each in listed]
        rows += [[c["status"], c["says"], "", ""] for c in self.results["conclusions"]]
        cells = [list(map(Cell, row)) for row in rows]
        return Table(self.headline, ["", "what", "example", "remedy"], cells).as_html()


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


@dataclass(frozen=True, repr=False)
class Extension:
    """A model or tokenizer with new tokens. It can be passed wherever a tokenizer is named."""

    folder: Path
    new_ids: list[int]  # Their rows need training.
    added_parameters: int | None  # None without weights.
    tokens_per_word: Mapping[str, TokensPerWord]  # By language: `before`, `after` and `percent`.
    removed_by_script: Mapping[str, int]
    warnings: list[str]
    gguf_pre_tokenizer: str | None = None  # What to set in a GGUF of it, if anything.

    def _table(self) -> Table:
        rows = [
            [language_name(code), f"{f.before:.2f}", f"{f.after:.2f}", f"{f.percent:+.1f}%", f.text]
            for code, f in self.tokens_per_word.items()
        ]
        columns = ["Tokens per word", "before", "after", "change", "counted on"]
        return Table(str(self.folder), columns, [list(map(Cell, row)) for row in rows])

    def _sentences(self) -> Iterator[str]:
        tokens = counted(len(self.new_ids), "new token")
        yield f"Wrote {self.folder}, with {tokens}. Their IDs are in {NEW_TOKENS} there."
        if self.removed_by_script:
            scripts = sorted(self.removed_by_script.items(), key=lambda item: -item[1])
            yield f"They replace tokens of: {some((f'{s} {n:,}' for s, n in scripts), most=12)}."
        if self.added_parameters is None:
            yield "The base has no weights here; `brahmic-verify transplant` can move them later."
        else:
            yield (
                f"Added parameters: {self.added_parameters:,}. The new rows need training, "
                "which `brahmic-verify train` does."
            )
        yield from (f"warning: {warning}" for warning in self.warnings)

    def __repr__(self) -> str:
        return "\n".join([self._table().as_text(100), "", *map(printable, self._sentences())])

    def _repr_html_(self) -> str:
        return self._table().as_html() + "".join(f"<p>{escape(s)}</p>" for s in self._sentences())


@dataclass(frozen=True, repr=False)
class Training:
    """A model whose new rows are trained. It can be passed wherever a tokenizer is named."""

    folder: Path
    trained_ids: list[int]
    untrained_ids: list[int]  # They have been in no batch.
    loss_before: float | None  # On the corpus's held-out text, if there is any.
    loss_after: float | None
    unit: str  # "bits per byte" for a causal model.
    warnings: list[str]
    # By language: `original`, `extended`, `trained`, and each tokenizer's tokens per word.
    held_out: Mapping[str, HeldOut] = field(default_factory=dict)

    def _table(self) -> Table:
        def cell(value: float | None, digits: int) -> Cell:
            return Cell("-" if value is None else f"{value:.{digits}f}")

        rows = []
        for name, row in self.held_out.items():
            losses = [cell(loss, 3) for loss in (row.original, row.extended, row.trained)]
            lengths = [cell(row.original_tokens_per_word, 2), cell(row.tokens_per_word, 2)]
            rows.append([Cell(printable(comparison.title_of(name))), *losses, *lengths])
        models = ["original", "extended", "trained"]
        columns = [self.unit.capitalize(), *models, "tokens per word before", "after"]
        return Table(str(self.folder), columns, rows)

    def _sentences(self) -> Iterator[str]:
        yield from comparison.verdicts(self.held_out, self.unit)
        yield f"Wrote {self.folder}, with {counted(len(self.trained_ids), 'trained row')}."
        if self.untrained_ids:
            yield (
                f"Another {len(self.untrained_ids):,} occurred in no batch, and {NEW_TOKENS} still "
                "lists them as untrained."
            )
        yield from (f"warning: {warning}" for warning in self.warnings)

    def __repr__(self) -> str:
        table = [self._table().as_text(100), ""] if self.held_out else []
        return "\n".join([*table, *map(printable, self._sentences())])

    def _repr_html_(self) -> str:
        table = self._table().as_html() if self.held_out else ""
        return table + "".join(f"<p>{escape(sentence)}</p>" for sentence in self._sentences())
