"""Figures that the paper's authors published beside it, for inputs that we may not have."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

from brahmic_verify.errors import InputError
from brahmic_verify.files import read_toml
from brahmic_verify.review.ledger import FOLDER
from brahmic_verify.runs.printed_values import Interval, parse
from brahmic_verify.schema import fill
from brahmic_verify.text.display import counted

AUTHORS = "the authors"


@dataclass(frozen=True)
class Published:
    written: str
    source: str  # The file, its repository and its commit.
    publisher: str = AUTHORS

    @property
    def figure(self) -> Interval:
        """Every value that rounds to it."""
        parsed = parse(self.written)
        assert parsed
        return parsed


@dataclass(frozen=True)
class _Table:
    id: str
    repository: str
    commit: str
    file: str
    columns: str  # Their names, with spaces between.
    rows: dict[str, str]  # Each has a figure for every column.
    publisher: str = AUTHORS


@cache
def published(folder: Path = FOLDER) -> dict[str, Published]:
    """Return the figures by `table/row/column`. Raises InputError for an entry that is wrong."""
    found = {}
    for stored in read_toml(folder / "published.toml")["table"]:
        where = f"published.toml, table {stored.get('id')}"
        table = fill(_Table, stored, where)
        source = f"{table.file} in {table.repository} at {table.commit[:8]}"
        columns = table.columns.split()
        for row, line in table.rows.items():
            figures = line.split()
            if len(figures) != len(columns) or not all(map(parse, figures)):
                raise InputError(f"{where}: row {row} needs {counted(len(columns), 'figure')}")
            for column, written in zip(columns, figures, strict=True):
                found[f"{table.id}/{row}/{column}"] = Published(written, source, table.publisher)
    return found
