"""What the paper prints, read from fixtures/claims/. CONTRIBUTING.md describes those files.

They are checked as they load, so a misspelt key, value or id is an error that names its entry.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cache, cached_property
from itertools import product
from pathlib import Path
from typing import Any, Literal

from brahmic_verify.assets.registry import registry
from brahmic_verify.errors import InputError
from brahmic_verify.files import read_toml
from brahmic_verify.locations import FIXTURES
from brahmic_verify.runs.printed_values import is_range, parse
from brahmic_verify.schema import fill, require_known_keys
from brahmic_verify.text.languages import EUROPEAN, INDIC, language_name

FOLDER = FIXTURES / "claims"
Basis = Literal["measured", "arithmetic", "authors-data", "read"]
_FILES_OF_CLAIMS = ("statements.toml", "audit.toml", "consistency.toml")


@dataclass(frozen=True)
class Erratum:
    # Pinned: the check fails if the measurement moves. For an input that we have never run, it
    # may be a range: "1 to 2", "above 1" or "below 2".
    measured: str
    evidence: str


@dataclass(frozen=True, kw_only=True)
class Claim:
    """One figure or statement of the paper."""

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
    read: bool = False  # Judged from our reading of the paper's repository.
    printed_for: str | None = None  # Set if `printed` is another tokenizer's figure, as a bound.
    erratum: Erratum | None = None

    @property
    def basis(self) -> Basis:
        if self.formula or self.internal:
            return "arithmetic"
        if self.read:
            return "read"
        return "authors-data" if self.authors_data else "measured"

    @property
    def row(self) -> str:
        return self.id.split("/")[-2]

    @property
    def column(self) -> str:
        return self.id.split("/")[-1]


@dataclass(frozen=True)
class Table:
    """One of the paper's tables. Each cell is a claim, with the id `table/row/column`."""

    id: str
    source: str
    section: str  # Where it stands.
    title: str
    columns: dict[str, str]  # Key to heading.
    rows: dict[str, list[str]]  # Key to label and cells; an empty cell holds no claim.
    rules: list[dict[str, Any]] = field(default_factory=list)  # Keys to set on matching `cells`.

    @cached_property
    def claims(self) -> list[Claim]:
        claims = []
        for row, (label, *cells) in self.rows.items():
            for (column, heading), printed in zip(self.columns.items(), cells, strict=True):
                if not printed:
                    continue
                id_ = f"{self.id}/{row}/{column}"
                entry = {"source": self.source, "says": f"{self.title}: {label}, {heading}"}
                entry |= self._keys_from_rules(f"{row}/{column}")
                entry = _substitute(entry, {"row": row, "column": column})
                entry |= {"id": id_, "printed": printed}
                claims.append(fill(Claim, entry, f"tables.toml, {id_}"))
        return claims

    def _keys_from_rules(self, cell: str) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        for rule in self.rules:
            if any(fnmatchcase(cell, pattern) for pattern in rule["cells"].split()):
                keys |= rule
        # An empty value unsets what an earlier rule has set.
        return {key: value for key, value in keys.items() if value and key != "cells"}


@dataclass(frozen=True)
class Ledger:
    claims: dict[str, Claim]
    tables: list[Table]
    errata: list[str]  # Ids, the weightiest kinds first.

    def matching(self, *patterns: str) -> list[Claim]:
        """Return the claims whose id matches any of these patterns, in the ledger's order."""
        return [
            claim
            for id_, claim in self.claims.items()
            if any(fnmatchcase(id_, pattern) for pattern in patterns)
        ]

    def ids_of(self, patterns: Iterable[str], where: str) -> list[str]:
        """Return the ids that patterns with `*` or `|` stand for. Each must match something."""
        ids: list[str] = []
        for written in patterns:
            for pattern in each_id(written):
                # Most are plain ids, which need no search.
                found = [self.claims[pattern]] if pattern in self.claims else self.matching(pattern)
                if not found:
                    raise InputError(f"{where}: no claim matches {pattern}; correct the id")
                ids += [claim.id for claim in found]
        return list(dict.fromkeys(ids))


@cache
def ledger() -> Ledger:
    """Return the bundled ledger."""
    return load_ledger(FOLDER)


def load_ledger(folder: Path) -> Ledger:
    """Read the claims in a folder. Raises InputError for the first entry that is wrong."""
    tables = [_table(stored) for stored in read_toml(folder / "tables.toml")["table"]]
    listed = [claim for table in tables for claim in table.claims]
    for name in _FILES_OF_CLAIMS:
        for id_, entry in read_toml(folder / name).items():
            for filled in _expand({"id": id_, "source": "", **entry}):
                listed.append(fill(Claim, filled, f"{name}, {id_}"))
    claims: dict[str, Claim] = {}
    for claim in listed:
        if claim.id in claims:
            raise InputError(f"the ledger has {claim.id} twice; give one another id")
        claims[claim.id] = claim
    for id_, claim in claims.items():
        cell = claims.get(claim.printed)
        if cell:  # It is another claim's figure that is checked.
            source = claim.source or cell.source
            claims[id_] = replace(claim, source=source, printed=cell.printed, rounded=True)
            is_a_bound = claim.relation in ("at-most", "at-least")
            if is_a_bound and claim.tokenizer and cell.tokenizer not in (None, claim.tokenizer):
                claims[id_] = replace(claims[id_], printed_for=cell.tokenizer)
        _validate(claims[id_])
    errata = _add_errata(claims, read_toml(folder / "errata.toml"))
    return Ledger(claims, tables, errata)


def _table(stored: dict[str, Any]) -> Table:
    where = f"tables.toml, table {stored.get('id')}"
    table = fill(Table, stored, where)
    for row, cells in table.rows.items():
        if len(cells) != len(table.columns) + 1:
            raise InputError(f"{where}: row {row} needs a label and {len(table.columns)} cells")
    all_cells = [f"{row}/{column}" for row in table.rows for column in table.columns]
    for rule in table.rules:
        if not isinstance(rule.get("cells"), str):
            raise InputError(f"{where}: a rule has no `cells`; say which it is for")
        require_known_keys(Claim, rule.keys() - {"cells"}, f"{where}, rule for {rule['cells']}")
        for pattern in rule["cells"].split():
            if not any(fnmatchcase(cell, pattern) for cell in all_cells):
                raise InputError(f"{where}: the rule for {pattern} matches no cell; correct it")
    return table


def _validate(claim: Claim) -> None:
    """Raise InputError for values that have the right type, and still cannot be meant."""
    if "{" in claim.id:
        raise InputError(f"{claim.id} has a name that no `each` gives; correct it")
    if claim.tokenizer is not None and claim.tokenizer not in registry().tokenizers:
        raise InputError(f"{claim.id}: `tokenizer` {claim.tokenizer!r} is not in assets.toml")
    if claim.tolerance and not claim.tolerance_reason:
        raise InputError(f"{claim.id} has a tolerance; give its `tolerance_reason`")
    if claim.relation in ("at-most", "at-least") and parse(claim.printed) is None:
        raise InputError(f"{claim.id}: `printed` is {claim.printed!r}; a bound needs a figure")
    if not claim.source:
        raise InputError(f"{claim.id}: `source` is missing; give it, or a cell's id as `printed`")


def _add_errata(claims: dict[str, Claim], stored: dict[str, Any]) -> list[str]:
    """Give each claim its erratum, and return their ids."""
    errata = []
    for ids, entry in stored.items():
        where = f"errata.toml, {ids}"
        erratum = fill(Erratum, entry, where)
        if is_range(erratum.measured):
            ends = erratum.measured.removeprefix("above ").removeprefix("below ").split(" to ")
            if not all(map(parse, ends)):
                raise InputError(f"{where}: {erratum.measured!r} is not a range of figures")
        for id_ in each_id(ids):
            if id_ not in claims or claims[id_].erratum:
                raise InputError(f"{where}: {id_} is no claim, or has two errata; correct the id")
            claims[id_] = replace(claims[id_], erratum=erratum)
            errata.append(id_)
    return errata


def each_id(ids: str) -> list[str]:
    """Spell out the alternatives in an id.

    >>> each_id("audit/15/bn|ta")
    ['audit/15/bn', 'audit/15/ta']
    """
    alternatives = [part.split("|") for part in ids.split("/")]
    return ["/".join(parts) for parts in product(*alternatives)]


def _expand(entry: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield an entry's claims: `each.name = "a b"` makes one with `{name}` as a, and one as b."""
    each = {name: values.split() for name, values in entry.pop("each", {}).items()}
    for values in product(*each.values()):
        yield _substitute(entry, dict(zip(each, values, strict=True)))


def _substitute(entry: dict[str, Any], names: dict[str, str]) -> dict[str, Any]:
    """Return the entry with each `{name}` filled in. A sentence gets a title, and not a code."""
    filled = dict(entry)
    for name, code in names.items():
        is_language = code in (*INDIC, *EUROPEAN)
        title = language_name(code) if is_language else registry().title(code)
        for key, value in filled.items():
            if isinstance(value, str):
                filled[key] = value.replace(f"{{{name}}}", title if key == "says" else code)
    return filled
