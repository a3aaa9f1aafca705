"""The paper's main claims, and how their status follows from the checks that they rest on."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cache
from typing import NamedTuple, TypedDict

from brahmic_verify.assets import CROP, RELEASED
from brahmic_verify.claims.ledger import each_id, ledger
from brahmic_verify.claims.verdict import Verdict
from brahmic_verify.files import read_toml
from brahmic_verify.locations import FIXTURES

_PLACEHOLDER = re.compile(r"\{([^{}:]+)(?::([^{}]+))?\}")


class Status(StrEnum):
    HOLDS = "holds"
    CORROBORATED = "corroborated on a stand-in"
    IN_PART = "holds in part"
    REFUTED = "refuted"
    UNDECIDED = "undecided"


class Evidence(NamedTuple):
    """What one check found."""

    verdict: str
    figures: Mapping[str, str]  # In words; the measurement itself is under "".


class Witness(StrEnum):
    """What the tokenizer under test can show of the paper's tokenizer."""

    ITSELF = "the released file"
    STAND_IN = "a stand-in"  # Made by the paper's method.
    NONE = "nothing"


@dataclass(frozen=True)
class Part:
    checks: list[str]  # Ids or patterns, all of which are needed.
    found: str  # A clause with the figures, as `{id}` or `{id:figure}`.
    open: str  # The clause for when they were not measured.
    also: list[str] = field(default_factory=list)  # These count where they were measured.


@dataclass(frozen=True)
class Conclusion:
    id: str
    title: str
    says: str
    source: str
    parts: list[Part]

    @property
    def checks(self) -> list[str]:
        return _ids(pattern for part in self.parts for pattern in part.checks + part.also)


class Judged(TypedDict):
    id: str
    title: str
    says: str
    source: str
    status: str
    why: str
    checks: list[str]


@dataclass(frozen=True)
class Error:
    """One mistake in the paper, and every claim that it makes wrong."""

    id: str
    says: str
    checks: list[str]


@cache
def conclusions() -> list[Conclusion]:
    stored = read_toml(FIXTURES / "claims" / "conclusions.toml")
    return [
        Conclusion(id_, parts=[Part(**part) for part in entry.pop("part")], **entry)
        for id_, entry in stored.items()
    ]


@cache
def errors() -> list[Error]:
    wrong = set(ledger().errata)
    return [
        Error(id_, entry["says"], [each for each in _ids(entry["checks"]) if each in wrong])
        for id_, entry in read_toml(FIXTURES / "claims" / "errors.toml").items()
    ]


def _ids(patterns: Iterable[str]) -> list[str]:
    ids: list[str] = []
    for pattern in (each for written in patterns for each in each_id(written)):
        is_id = pattern in ledger().claims
        if not (found := [pattern] if is_id else [c.id for c in ledger().matching(pattern)]):
            raise LookupError(f"no claim in the ledger matches {pattern}")
        ids += found
    return list(dict.fromkeys(ids))


def conclude(conclusion: Conclusion, found: Mapping[str, Evidence], witness: Witness) -> Judged:
    """Compute the status, and write the sentence that gives its figures."""
    statuses = [_status_of_part(part, found, witness) for part in conclusion.parts]
    clauses = [
        part.open if status == Status.UNDECIDED else _filled(part.found, found)
        for part, status in zip(conclusion.parts, statuses, strict=True)
    ]
    why = "; ".join(dict.fromkeys(filter(None, clauses)))
    return Judged(
        id=conclusion.id,
        title=conclusion.title,
        says=conclusion.says,
        source=conclusion.source,
        status=str(_status_of_whole(set(statuses))),
        why=f"{why[0].upper() if not why.startswith('o200k') else why[0]}{why[1:]}.",
        checks=conclusion.checks,
    )


def _status_of_whole(parts: set[Status]) -> Status:
    if Status.REFUTED in parts:
        return Status.IN_PART if parts & {Status.HOLDS, Status.CORROBORATED} else Status.REFUTED
    return next(s for s in (Status.UNDECIDED, Status.CORROBORATED, Status.HOLDS) if s in parts)


def _status_of_part(part: Part, found: Mapping[str, Evidence], witness: Witness) -> Status:
    needed, further = (
        {_status_of_check(id_, found.get(id_), witness) for id_ in _ids(patterns)}
        for patterns in (part.checks, part.also)
    )
    if Status.REFUTED in needed | further:
        return Status.REFUTED
    if needed & {Status.UNDECIDED, None} or Status.UNDECIDED in further:
        return Status.UNDECIDED
    # Some of the comparators or corpora stand in for all of them.
    return Status.HOLDS if needed | further == {Status.HOLDS} else Status.CORROBORATED


def _status_of_check(id_: str, evidence: Evidence | None, witness: Witness) -> Status | None:
    """What a check says of the paper. None if it was not measured on anything that can tell."""
    claim = ledger().claims[id_]
    if evidence is None or (claim.tokenizer == RELEASED and witness == Witness.NONE):
        return None
    if evidence.verdict in (Verdict.FAILED, Verdict.KNOWN_FAILURE):
        # Where a stand-in falls short, the fault may be the stand-in's.
        another_file = claim.tokenizer == RELEASED and witness != Witness.ITSELF
        is_stand_in = another_file or claim.stand_in or claim.tokenizer == CROP
        return Status.UNDECIDED if is_stand_in or "" not in evidence.figures else Status.REFUTED
    statuses: dict[str, Status] = {
        Verdict.REPRODUCED: Status.HOLDS,
        Verdict.MET: Status.CORROBORATED,
        Verdict.REFUTED: Status.REFUTED,
    }
    return statuses.get(evidence.verdict)


def _filled(clause: str, found: Mapping[str, Evidence]) -> str:
    """Put in the figures. A stretch in [brackets] is left out if one of its own is missing."""

    def figure(placeholder: re.Match[str]) -> str | None:
        evidence = found.get(placeholder[1])
        return evidence.figures.get(placeholder[2] or "") if evidence else None

    def if_measured(stretch: re.Match[str]) -> str:
        return stretch[1] if all(map(figure, _PLACEHOLDER.finditer(stretch[1]))) else ""

    kept = re.sub(r"\[([^][]*)\]", if_measured, clause)
    return _PLACEHOLDER.sub(lambda placeholder: figure(placeholder) or "(not measured)", kept)
