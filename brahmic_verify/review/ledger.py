"""fixtures/claims/ as objects. docs/adding-a-check.md describes the files."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cache
from itertools import product
from typing import Any, Literal

from brahmic_verify.assets.registry import registry
from brahmic_verify.errors import InputError
from brahmic_verify.files import read_toml
from brahmic_verify.locations import FIXTURES
from brahmic_verify.text.languages import EUROPEAN, INDIC, language_name

Basis = Literal["measured", "arithmetic", "authors-data"]


@dataclass(frozen=True)
class Erratum:
    # Pinned: the check fails if the measurement moves. For an input that we have never run, it
    # may be a range: "1 to 2", "above 1" or "below 2".
    measured: str
    evidence: str


@dataclass(frozen=True, kw_only=True)
class Claim:
    id: str
    source: str
    says: str
    printed: str
    tokenizer: str | None = None  # The registry name of what it is about.
    relation: Literal["equal", "at-most", "at-least", "differs"] = "equal"
    rounded: bool = False  # The bound is a table's rounded figure, not a stated limit.
    better: Literal["lower", "higher"] | None = None  # For a file that is not the released one.
    scope: Literal["any", "construction", "pre-tokenizer", "released"] = "any"
    stand_in: bool = False  # The paper's own input is unpublished, so ours differs.
    tolerance: float = 0  # For `met` alone: beyond the printed precision, in its unit.
    tolerance_reason: str | None = None
    formula: str | None = None  # How it follows from the paper's other figures.
    needs: str | None = None  # The unpublished input without which it cannot be measured.
    authors_data: bool = False  # Judged from the counts that the authors published.
    internal: bool = False  # Judged from other words of the paper.
    erratum: Erratum | None = None

    @property
    def basis(self) -> Basis:
        if self.formula or self.internal:
            return "arithmetic"
        return "authors-data" if self.authors_data else "measured"

    @property
    def row(self) -> str:
        return self.id.split("/")[-2]

    @property
    def column(self) -> str:
        return self.id.split("/")[-1]


@dataclass(frozen=True)
class Table:
    id: str
    source: str
    title: str
    columns: dict[str, str]  # Key to heading.
    rows: dict[str, list[str]]  # Key to label and cells; an empty cell holds no claim.
    rules: list[dict[str, Any]] = field(default_factory=list)

    def claims(self) -> Iterator[Claim]:
        for row, (label, *cells) in self.rows.items():
            for (column, heading), printed in zip(self.columns.items(), cells, strict=True):
                entry = {"source": self.source, "says": f"{self.title}: {label}, {heading}"}
                for rule in self.rules:
                    if any(
                        fnmatchcase(f"{row}/{column}", cells) for cells in rule["cells"].split()
                    ):
                        entry |= {key: value for key, value in rule.items() if key != "cells"}
                if printed:
                    entry = {key: value for key, value in entry.items() if value}
                    filled = _substitute(entry, {"row": row, "column": column})
                    yield Claim(id=f"{self.id}/{row}/{column}", printed=printed, **filled)


@dataclass(frozen=True)
class Ledger:
    claims: dict[str, Claim]
    tables: list[Table]
    errata: list[str]  # Ids, the weightiest kinds first.

    def matching(self, *patterns: str) -> list[Claim]:
        return [
            claim
            for id_, claim in self.claims.items()
            if any(fnmatchcase(id_, pattern) for pattern in patterns)
        ]


@cache
def ledger() -> Ledger:
    folder = FIXTURES / "claims"
    tables = [Table(**table) for table in read_toml(folder / "tables.toml")["table"]]
    claims: dict[str, Claim] = {}

    def add(claim: Claim) -> None:
        if claim.id in claims:
            raise InputError(f"the ledger has {claim.id} twice; give one another id")
        if claim.tolerance and not claim.tolerance_reason:
            raise InputError(f"{claim.id} has a tolerance; give its `tolerance_reason`")
        claims[claim.id] = claim

    for table in tables:
        for claim in table.claims():
            add(claim)
    for name in ("statements", "audit", "consistency"):
        for id_, entry in read_toml(folder / f"{name}.toml").items():
            for filled in _expand({"id": id_, "source": "", **entry}):
                add(Claim(**filled))
    for id_, claim in claims.items():
        if cell := claims.get(claim.printed):  # It is another claim's figure that is checked.
            source = claim.source or cell.source
            claims[id_] = replace(claim, source=source, printed=cell.printed, rounded=True)
    errata = []
    for ids, entry in read_toml(folder / "errata.toml").items():
        for id_ in each_id(ids):
            claims[id_] = replace(claims[id_], erratum=Erratum(**entry))
            errata.append(id_)
    return Ledger(claims, tables, errata)


def each_id(ids: str) -> list[str]:
    """Spell out the alternatives in an id.

    >>> each_id("audit/15/bn|ta")
    ['audit/15/bn', 'audit/15/ta']
    """
    return ["/".join(parts) for parts in product(*(part.split("|") for part in ids.split("/")))]


def _expand(entry: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """`each.name = "a b"` makes one claim with `{name}` as a, and one with it as b."""
    each = {name: values.split() for name, values in entry.pop("each", {}).items()}
    for values in product(*each.values()):
        yield _substitute(entry, dict(zip(each, values, strict=True)))


def _substitute(entry: dict[str, Any], names: dict[str, str]) -> dict[str, Any]:
    for name, replacement in names.items():
        is_language = replacement in (*INDIC, *EUROPEAN)
        title = language_name(replacement) if is_language else registry().title(replacement)
        entry = entry | {"says": entry["says"].replace(f"{{{name}}}", title)}
        entry = {
            key: value.replace(f"{{{name}}}", replacement) if isinstance(value, str) else value
            for key, value in entry.items()
        }
    return entry
