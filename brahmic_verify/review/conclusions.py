"""The paper's main claims, and how their status follows from the checks that they rest on."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple, TypedDict

from brahmic_verify.assets import CROP, RELEASED, registry
from brahmic_verify.errors import InputError
from brahmic_verify.files import read_toml
from brahmic_verify.review.ledger import FOLDER, ledger
from brahmic_verify.review.provenance import Witness
from brahmic_verify.runs.verdict import Verdict
from brahmic_verify.schema import fill
from brahmic_verify.text.display import listed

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
    basis: str = "measured"


@dataclass(frozen=True)
class Part:
    checks: list[str]  # Ids or patterns, all of which are needed.
    found: str  # Sentences with the figures.
    open: str  # For when they were not measured.
    fails: str = ""  # For when it is refuted, if `found` would then be untrue.
    also: list[str] = field(default_factory=list)  # These count where they were measured.
    on_a_rebuild: str = ""  # Added to `found`, unless the released file is under test.


@dataclass(frozen=True)
class Conclusion:
    id: str
    title: str
    says: str
    source: str
    parts: list[Part]
    warning: str = ""  # Something to know, which changes no status.
    ask: str = ""  # A question for the authors, unless the claim holds.
    rank: int = 0  # Among the problems of review.md, where the gravest has the lowest.
    same_problem_as: str = ""  # The id of a conclusion whose errors are also this one's.

    @cached_property
    def checks(self) -> list[str]:
        """The ids of all the checks that it rests on."""
        patterns = [pattern for part in self.parts for pattern in part.checks + part.also]
        return ledger().ids_of(patterns, f"conclusions.toml, {self.id}")


class Judged(TypedDict):
    id: str
    title: str
    says: str
    source: str
    status: str
    why: str
    warning: str
    question: str
    checks: list[str]
    refuted_by: list[str]


@dataclass(frozen=True)
class Error:
    """One mistake in the paper, and every claim that it makes wrong."""

    id: str
    source: str
    quote: str  # The paper's own words there.
    says: str  # It may hold `{tokenizers}` and `{rows}`, for those that a run has refuted.
    checks: list[str]
    also: str = ""  # The other places that have it.
    table: list[str] = field(default_factory=list)  # The checks whose figures go into a table.
    columns: list[str] = field(default_factory=list)
    named: bool = False  # review.md names it, though it changes no conclusion.


@cache
def conclusions(folder: Path = FOLDER) -> list[Conclusion]:
    """Return the paper's main claims. Raises InputError for an entry that is wrong."""
    found = []
    stored = read_toml(folder / "conclusions.toml")
    for id_, entry in stored.items():
        where = f"conclusions.toml, {id_}"
        parts = [fill(Part, part, where) for part in entry.pop("part", [])]
        conclusion = fill(Conclusion, {"id": id_, "parts": parts, **entry}, where)
        if not conclusion.checks:
            raise InputError(f"{where} rests on no check; give it a `part`")
        if conclusion.same_problem_as and conclusion.same_problem_as not in stored:
            raise InputError(f"{where}: `same_problem_as` names no conclusion; correct it")
        texts = [conclusion.title, conclusion.says, conclusion.warning, conclusion.ask]
        texts += [text for part in parts for text in (part.found, part.open, part.fails)]
        quoted = {match[1] for match in _PLACEHOLDER.finditer(" ".join(texts))}
        ledger().ids_of(quoted - {"subject"}, where)  # Raises for a misspelt one.
        found.append(conclusion)
    return found


@cache
def errors(folder: Path = FOLDER) -> list[Error]:
    """Return the paper's mistakes, each with the ids of its errata."""
    wrong = set(ledger().errata)
    found = []
    for id_, entry in read_toml(folder / "errors.toml").items():
        where = f"errors.toml, {id_}"
        error = fill(Error, {"id": id_, **entry}, where)
        ids = [each for each in ledger().ids_of(error.checks, where) if each in wrong]
        found.append(replace(error, checks=ids, table=ledger().ids_of(error.table, where)))
    return found


def conclude(conclusion: Conclusion, found: Mapping[str, Evidence], witness: Witness) -> Judged:
    """Compute the status, and write the sentences that give its figures."""
    is_released = witness == Witness.ITSELF
    claims = ledger().claims
    # What was measured on another file says nothing of the paper's own tokenizer.
    admitted = {
        id_: evidence
        for id_, evidence in found.items()
        if id_ in claims and (is_released or claims[id_].tokenizer != RELEASED)
    }
    subject = "the released file" if is_released else "our rebuild of its first stage"

    def filled(text: str) -> str:
        return _filled(text.replace("{subject}", subject), admitted)

    statuses = [_status_of_part(part, admitted) for part in conclusion.parts]
    sentences = [
        _sentence_of_part(part, status, is_released=is_released)
        for part, status in zip(conclusion.parts, statuses, strict=True)
    ]
    status = _status_of_whole(set(statuses))
    refuting = [c for c in conclusion.checks if _status_of_check(c, admitted) == Status.REFUTED]
    return Judged(
        id=conclusion.id,
        title=filled(conclusion.title),
        says=filled(conclusion.says),
        source=conclusion.source,
        status=str(status),
        why=filled(" ".join(sentences)),
        warning=filled(conclusion.warning),
        question="" if status in (Status.HOLDS, Status.CORROBORATED) else filled(conclusion.ask),
        checks=conclusion.checks,
        refuted_by=refuting,
    )


def _sentence_of_part(part: Part, status: Status, *, is_released: bool) -> str:
    if status == Status.UNDECIDED:
        return part.open
    if status == Status.REFUTED and part.fails:
        return part.fails
    if is_released:
        return part.found
    return f"{part.found} {part.on_a_rebuild}".strip()


def _status_of_whole(parts: set[Status]) -> Status:
    """Return a conclusion's status from those of its parts."""
    # A part without evidence might hold, so it never leaves the whole refuted.
    if parts == {Status.REFUTED}:
        return Status.REFUTED
    if Status.REFUTED in parts and parts & {Status.HOLDS, Status.CORROBORATED}:
        return Status.IN_PART
    return next(s for s in (Status.UNDECIDED, Status.CORROBORATED, Status.HOLDS) if s in parts)


def _status_of_part(part: Part, found: Mapping[str, Evidence]) -> Status:
    needed = {_status_of_check(id_, found) for id_ in ledger().ids_of(part.checks, "a part")}
    further = {_status_of_check(id_, found) for id_ in ledger().ids_of(part.also, "a part")}
    if Status.REFUTED in needed | further:
        return Status.REFUTED
    if Status.UNDECIDED in needed:
        return Status.UNDECIDED
    # Some of the comparators or corpora stand in for all of them.
    return Status.HOLDS if needed | further == {Status.HOLDS} else Status.CORROBORATED


def _status_of_check(id_: str, found: Mapping[str, Evidence]) -> Status:
    claim, evidence = ledger().claims[id_], found.get(id_, Evidence(Verdict.NOT_MEASURED, {}))
    if evidence.verdict in (Verdict.FAILED, Verdict.KNOWN_FAILURE):
        # Where our text or our rebuild falls short, or a check crashed, the fault may be ours.
        may_be_ours = claim.stand_in or claim.tokenizer == CROP or "" not in evidence.figures
        return Status.UNDECIDED if may_be_ours else Status.REFUTED
    if evidence.verdict == Verdict.REPRODUCED and evidence.basis != "authors-data":
        return Status.HOLDS
    if evidence.verdict in (Verdict.REPRODUCED, Verdict.MET):
        return Status.CORROBORATED
    return Status.REFUTED if evidence.verdict == Verdict.REFUTED else Status.UNDECIDED


def _filled(text: str, found: Mapping[str, Evidence]) -> str:
    """Put in the figures. A stretch in [brackets] is left out if one of its own is missing."""

    def figure(placeholder: re.Match[str]) -> str | None:
        id_, name = placeholder[1], placeholder[2] or ""
        if name == "printed":
            return ledger().claims[id_].printed
        if name == "tokenizers":
            return _measured_tokenizers(id_, found)
        if id_ not in found:
            return None
        return found[id_].figures.get(name)

    def if_measured(stretch: re.Match[str]) -> str:
        return stretch[1] if all(map(figure, _PLACEHOLDER.finditer(stretch[1]))) else ""

    kept = re.sub(r"\[([^][]*)\]", if_measured, text)
    return _PLACEHOLDER.sub(lambda placeholder: figure(placeholder) or "(not measured)", kept)


def _measured_tokenizers(pattern: str, found: Mapping[str, Evidence]) -> str:
    """Return the names of the tokenizers on which this run measured the matching checks."""
    titles = []
    for claim in ledger().matching(pattern):
        evidence = found.get(claim.id)
        if evidence and evidence.basis == "measured" and "" in evidence.figures:
            titles.append(registry().title(str(claim.tokenizer)))
    return listed(dict.fromkeys(titles))
