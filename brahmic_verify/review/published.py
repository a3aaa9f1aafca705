"""Figures that the paper's authors published beside it, for inputs that we may not have."""

from dataclasses import dataclass
from functools import cache

from brahmic_verify.files import read_toml
from brahmic_verify.locations import FIXTURES
from brahmic_verify.runs.printed_values import Interval, parse


@dataclass(frozen=True)
class Published:
    written: str
    source: str  # The file, its repository and its commit.

    @property
    def figure(self) -> Interval:
        """Every value that rounds to it."""
        parsed = parse(self.written)
        assert parsed
        return parsed


@cache
def published() -> dict[str, Published]:
    """Return the figures by `table/row/column`."""
    found = {}
    for table in read_toml(FIXTURES / "claims" / "published.toml")["table"]:
        source = f"{table['file']} in {table['repository']} at {table['commit'][:8]}"
        for row, figures in table["rows"].items():
            for column, written in zip(table["columns"].split(), figures.split(), strict=True):
                found[f"{table['id']}/{row}/{column}"] = Published(written, source)
    return found
