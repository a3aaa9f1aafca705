"""The result of `count`, and the forms that it is written in."""

import html
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from brahmic_verify.errors import raised_as_incomplete
from brahmic_verify.files import format_of, pretty_json, write_atomically
from brahmic_verify.runs.outputs import refuse_to_overwrite
from brahmic_verify.runs.reports.tables import LOSSY, Cell, Table
from brahmic_verify.text.display import printable
from brahmic_verify.text.languages import language_name
from brahmic_verify.volume.shard_count import SIZES
from brahmic_verify.volume.summary import Row, as_csv, loss_of

SUFFIXES = (".json", ".csv")
_LOSSY_MEANS = f"{LOSSY} loses text, so no saving is given for it or against it."


@dataclass(frozen=True, repr=False)
class Counts:
    """A corpus's documents, words, bytes and tokens. It shows as a table in a notebook."""

    summary: Row  # What `save` writes as JSON.
    _inputs: Sequence[Path] = field(default=(), compare=False)  # Which `save` must not replace.

    @property
    def tokens(self) -> dict[str, int]:
        """Each tokenizer's total."""
        return dict(self.summary["total"]["tokens"])

    def to_dict(self) -> Row:
        return self.summary

    def save(self, path: str | PathLike[str]) -> None:
        """Write a .json or .csv file, by its name."""
        refuse_to_overwrite([Path(path)], self._inputs)
        with raised_as_incomplete():
            if format_of(Path(path), SUFFIXES) == ".csv":
                write_atomically(Path(path), as_csv(self.summary))
            else:
                write_atomically(Path(path), pretty_json(self.summary))

    def as_text(self, width: int) -> str:
        return "\n".join([self._table().as_text(width), *self._notes()])

    def __repr__(self) -> str:
        table = self.as_text(shutil.get_terminal_size((100, 24)).columns)
        return "\n".join([table, *self._warnings()])

    def _repr_html_(self) -> str:
        notes = self._notes() + self._warnings()
        return self._table().as_html() + "".join(f"<p>{html.escape(note)}</p>" for note in notes)

    @property
    def _rows(self) -> list[Row]:
        return [*self.summary["languages"], self.summary["total"]]

    def _notes(self) -> list[str]:
        losses = [loss for row in self._rows for loss in row.get("losses", {}).values()]
        return [_LOSSY_MEANS] if any(loss["loses_text"] for loss in losses) else []

    def _warnings(self) -> list[str]:
        return [f"warning: {printable(w)}" for w in self.summary["omitted"].get("warnings", [])]

    def _table(self) -> Table:
        names, baseline = list(self.summary["tokenizers"]), self.summary["baseline"]
        compared = [name for name in names if baseline and name != baseline]
        losing = [name for name in names if self._loses_any_text(name)]
        columns = ["language", *SIZES, *names]
        # A column needs a tokenizer's name only if there are several of its kind.
        for name in compared:
            columns.append(f"saving of {name}" if len(compared) > 1 else "saving")
        for name in losing:
            whose = f" by {printable(name)}" if len(losing) > 1 else ""
            columns += [f"unknown{whose}", f"lost{whose}"]
        rows = []
        for row in self._rows:
            cells = [Cell(language_name(row.get("language", "total")))]
            cells += [Cell(f"{row[size]:,}") for size in SIZES]
            for name in names:
                is_lossy = loss_of(row, name)["loses_text"]
                cells.append(Cell(f"{row['tokens'][name]:,}", mark=LOSSY if is_lossy else ""))
            cells += [Cell(_saving(row["savings"].get(name))) for name in compared]
            for name in losing:
                loss = loss_of(row, name)
                cells.append(Cell(f"{loss['unknown_percent']:.2f}%"))
                cells.append(Cell(f"{loss['lost_percent']:.2f}%"))
            rows.append(cells)
        return Table("Tokens by language", columns, rows)

    def _loses_any_text(self, name: str) -> bool:
        losses = [loss_of(row, name) for row in self._rows]
        return any(loss["unknown_percent"] or loss["lost_percent"] for loss in losses)


def _saving(saving: Row | None) -> str:
    if saving is None:
        return "-"
    if saving["low"] is None:
        return f"{saving['percent']:.2f}%"
    return f"{saving['percent']:.2f}% ({saving['low']:.2f} to {saving['high']:.2f})"
