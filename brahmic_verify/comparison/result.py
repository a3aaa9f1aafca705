"""The result of `compare`, and the forms that it is written in."""

import csv
import html
import io
import shutil
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from brahmic_verify.comparison.measuring import Measurements
from brahmic_verify.comparison.ranking import Ranking
from brahmic_verify.errors import raised_as_incomplete
from brahmic_verify.files import format_of, pretty_json, write_atomically
from brahmic_verify.measure.definitions import DEFINITIONS
from brahmic_verify.measure.loss import TOLERATED_PERCENT
from brahmic_verify.runs.outputs import refuse_to_overwrite
from brahmic_verify.runs.reports.tables import BEST, LOSSY, markdown_text
from brahmic_verify.text.display import printable, spreadsheet_text

FORMAT = 1
SUFFIXES = (".html", ".json", ".csv", ".md", ".tex")
_LOSSY_MEANS = (
    f"{LOSSY} loses text (over {TOLERATED_PERCENT}% of tokens unknown or of characters lost), "
    "so it takes no rank."
)


class Comparison:
    """Several tokenizers on every metric. It shows as tables, in print and in a notebook."""

    def __init__(self, measurements: Measurements, inputs: Iterable[Path] = ()) -> None:
        self._measurements = measurements
        self._ranking = Ranking(measurements)
        self._inputs = [path.absolute() for path in inputs]  # Which `save` must not replace.

    @property
    def names(self) -> list[str]:
        """The tokenizers' short names, in the order given."""
        return list(self._measurements.tokenizers)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One record for each figure, as `pandas.DataFrame` takes them."""
        rows = []
        for table in self._ranking.tables():
            for label, *cells in table.rows:
                for name, cell in zip(self.names, cells, strict=True):
                    row = {
                        "table": table.columns[0],
                        "row": label.text,
                        "tokenizer": name,
                        "value": cell.value,
                        "best": cell.mark == BEST,
                        "loses_text": cell.mark == LOSSY,
                    }
                    rows.append(row)
        return rows

    def to_dict(self) -> dict[str, Any]:
        """Return what `save` writes as JSON."""
        tokenizers = {}
        for name, measured in self._measurements.tokenizers.items():
            described = {
                "spec": measured.spec,
                "sha256": measured.sha256,
                "caveat": measured.caveat,
            }
            figures = asdict(measured.figures)
            for code, values in figures["languages"].items():
                values["loses_text"] = measured.figures.loses(code)
            tokenizers[name] = described | figures
        return {
            "format": FORMAT,
            "text": self._measurements.text,
            "tokenizers": tokenizers,
            "omitted": asdict(self._measurements.omitted),
            "definitions": DEFINITIONS,
        }

    def save(self, path: str | PathLike[str]) -> None:
        """Write a .html, .json, .csv, .md or .tex file, by its name."""
        refuse_to_overwrite([Path(path)], self._inputs)
        writers: dict[str, Callable[[], str | bytes]] = {
            ".html": self._page,
            ".json": lambda: pretty_json(self.to_dict()),
            ".csv": self._csv,
            ".md": self._markdown,
            ".tex": self._latex,
        }
        with raised_as_incomplete():
            suffix = format_of(Path(path), SUFFIXES)
            write_atomically(Path(path), writers[suffix]())

    def __repr__(self) -> str:
        width = shutil.get_terminal_size((100, 24)).columns
        tables = [table.as_text(width) for table in self._ranking.main_tables()]
        notes = [textwrap.fill(note, width) for note in [f"{BEST} is the best.", *self._notes()]]
        return "\n\n".join([*tables, "\n".join(notes)])

    def _repr_html_(self) -> str:
        tables = "".join(table.as_html() for table in self._ranking.main_tables())
        return tables + "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())

    def _notes(self) -> list[str]:
        tokenizers = self._measurements.tokenizers
        notes = [_LOSSY_MEANS] if any(row["loses_text"] for row in self.rows) else []
        notes.append(f"Measured on {self._measurements.text}.")
        notes += [
            f"{name}: {measured.caveat}."
            for name, measured in tokenizers.items()
            if measured.caveat
        ]
        for name, measured in tokenizers.items():
            for what, why in measured.figures.unmeasured.items():
                for_all = all(e.figures.unmeasured.get(what) == why for e in tokenizers.values())
                whose = "" if for_all else f" for {name}"
                notes.append(f"Not measured{whose}, {what}: {why}.")
        notes += [f"Warning: {warning}." for warning in self._measurements.omitted.warnings]
        return list(dict.fromkeys(map(printable, notes)))

    def _page(self) -> str:
        from brahmic_verify.comparison.page import render

        return render(self._measurements, self._ranking, self._notes())

    def _csv(self) -> str:
        stream, rows = io.StringIO(), self.rows
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(rows[0])
        for row in rows:
            writer.writerow(spreadsheet_text(v) if isinstance(v, str) else v for v in row.values())
        return stream.getvalue()

    def _markdown(self) -> str:
        notes = " ".join(map(markdown_text, ["The best value is in bold.", *self._notes()]))
        tables = (table.as_markdown() for table in self._ranking.tables())
        meanings = "\n".join(f"- **{name}**: {text}" for name, text in DEFINITIONS.items())
        blocks = ["# Tokenizers compared", notes, *tables, "## Definitions", meanings]
        return "\n\n".join(blocks) + "\n"

    def _latex(self) -> str:
        caption = " ".join(["The best value is in bold.", *self._notes()])
        return "\n\n".join(table.as_latex(caption) for table in self._ranking.main_tables()) + "\n"
