"""The result of `compare`, and the forms that it is written in."""

import csv
import html
import io
import shutil
import textwrap
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from brahmic_verify.comparison.measuring import Measurements
from brahmic_verify.comparison.ranking import Ranking
from brahmic_verify.files import format_of, pretty_json, write_atomically
from brahmic_verify.measure.definitions import DEFINITIONS
from brahmic_verify.measure.loss import TOLERATED_PERCENT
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

    def __init__(self, measurements: Measurements) -> None:
        self._measurements, self._ranking = measurements, Ranking(measurements)

    @property
    def names(self) -> list[str]:
        """The tokenizers' short names, in the order given."""
        return list(self._measurements.entrants)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One record for each figure, as `pandas.DataFrame` takes them."""
        return [
            {
                "table": table.columns[0],
                "row": label.text,
                "tokenizer": name,
                "value": cell.value,
                "best": cell.mark == BEST,
                "loses_text": cell.mark == LOSSY,
            }
            for table in self._ranking.tables()
            for label, *cells in table.rows
            for name, cell in zip(self.names, cells, strict=True)
        ]

    def to_dict(self) -> dict[str, Any]:
        """What `save` writes as JSON."""
        return {
            "format": FORMAT,
            "text": self._measurements.text,
            "tokenizers": {
                name: {"spec": entrant.spec, "sha256": entrant.sha256, "caveat": entrant.caveat}
                | asdict(entrant.figures)
                | {
                    "languages": {
                        code: values | {"loses_text": entrant.figures.loses(code)}
                        for code, values in entrant.figures.languages.items()
                    }
                }
                for name, entrant in self._measurements.entrants.items()
            },
            "omitted": asdict(self._measurements.omitted),
            "definitions": DEFINITIONS,
        }

    def save(self, path: str | PathLike[str]) -> None:
        """Write a .html, .json, .csv, .md or .tex file, by its name."""
        writers = (
            self._page,
            lambda: pretty_json(self.to_dict()),
            self._csv,
            self._markdown,
            self._latex,
        )
        write_atomically(Path(path), writers[SUFFIXES.index(format_of(Path(path), SUFFIXES))]())

    def __repr__(self) -> str:
        width = shutil.get_terminal_size((100, 24)).columns
        tables = [table.as_text(width) for table in self._ranking.main_tables()]
        notes = [textwrap.fill(note, width) for note in [f"{BEST} is the best.", *self._notes()]]
        return "\n\n".join([*tables, "\n".join(notes)])

    def _repr_html_(self) -> str:
        tables = "".join(table.as_html() for table in self._ranking.main_tables())
        return tables + "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())

    def _notes(self) -> list[str]:
        entrants = self._measurements.entrants
        notes = [_LOSSY_MEANS] if any(row["loses_text"] for row in self.rows) else []
        notes.append(f"Measured on {self._measurements.text}.")
        notes += [
            f"{name}: {entrant.caveat}." for name, entrant in entrants.items() if entrant.caveat
        ]
        for name, entrant in entrants.items():
            for what, why in entrant.figures.unmeasured.items():
                for_all = all(e.figures.unmeasured.get(what) == why for e in entrants.values())
                notes.append(f"Not measured{'' if for_all else f' for {name}'}, {what}: {why}.")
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
        return (
            "\n\n".join(["# Tokenizers compared", notes, *tables, "## Definitions", meanings])
            + "\n"
        )

    def _latex(self) -> str:
        caption = " ".join(["The best value is in bold.", *self._notes()])
        return "\n\n".join(table.as_latex(caption) for table in self._ranking.main_tables()) + "\n"
