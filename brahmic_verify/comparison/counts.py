"""The result of `count`, and the forms that it is written in."""

import html
import shutil
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from brahmic_verify.files import format_of, pretty_json, write_atomically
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

    @property
    def tokens(self) -> dict[str, int]:
        """Each tokenizer's total."""
        return dict(self.summary["total"]["tokens"])

    def to_dict(self) -> Row:
        return self.summary

    def save(self, path: str | PathLike[str]) -> None:
        """Write a .json or .csv file, by its name."""
        is_csv = format_of(Path(path), SUFFIXES) == ".csv"
        write_atomically(Path(path), as_csv(self.summary) if is_csv else pretty_json(self.summary))

    def as_text(self, width: int) -> str:
        return "\n".join([self._table().as_text(width), *self._notes()])

    def __repr__(self) -> str:
        return self.as_text(shutil.get_terminal_size((100, 24)).columns)

    def _repr_html_(self) -> str:
        return self._table().as_html() + "".join(f"<p>{html.escape(n)}</p>" for n in self._notes())

    @property
    def _rows(self) -> list[Row]:
        return [*self.summary["languages"], self.summary["total"]]

    def _notes(self) -> list[str]:
        lossy = (
            loss["loses_text"] for row in self._rows for loss in row.get("losses", {}).values()
        )
        return [_LOSSY_MEANS] if any(lossy) else []

    def _table(self) -> Table:
        names, baseline = list(self.summary["tokenizers"]), self.summary["baseline"]
        compared = [name for name in names if baseline and name != baseline]
        losing = [
            name
            for name in names
            if any(
                loss_of(r, name)["unknown_percent"] or loss_of(r, name)["lost_percent"]
                for r in self._rows
            )
        ]
        columns = ["language", *SIZES, *names]
        columns += [f"saving of {name}" if compared[1:] else "saving" for name in compared]
        columns += [
            f"{kind} by {printable(name)}" if losing[1:] else kind
            for name in losing
            for kind in ("unknown", "lost")
        ]
        rows = [
            [
                Cell(language_name(row.get("language", "total"))),
                *(Cell(f"{row[size]:,}") for size in SIZES),
                *(
                    Cell(
                        f"{row['tokens'][name]:,}",
                        mark=LOSSY if loss_of(row, name)["loses_text"] else "",
                    )
                    for name in names
                ),
                *(Cell(_saving(row["savings"].get(name))) for name in compared),
                *(
                    Cell(f"{loss_of(row, name)[f'{kind}_percent']:.2f}%")
                    for name in losing
                    for kind in ("unknown", "lost")
                ),
            ]
            for row in self._rows
        ]
        return Table("Tokens by language", columns, rows)


def _saving(saving: Row | None) -> str:
    if saving is None:
        return "-"
    interval = "" if saving["low"] is None else f" ({saving['low']:.2f} to {saving['high']:.2f})"
    return f"{saving['percent']:.2f}%{interval}"
