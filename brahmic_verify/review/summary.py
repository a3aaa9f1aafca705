"""The answer on the paper, arranged for a reader: conclusions, then errors, then doubts."""

from collections.abc import Iterator
from dataclasses import dataclass

from brahmic_verify.assets import RELEASED
from brahmic_verify.review.conclusions import Judged, Status, Witness, errors
from brahmic_verify.review.judging import WAIVED, Verdict
from brahmic_verify.review.ledger import ledger
from brahmic_verify.runs.results import (
    Record,
    Results,
    audit_tests_passed,
    counts,
    scorecard,
    with_verdict,
)
from brahmic_verify.text.display import counted

OWN = "under-test"  # The group of the checks on a tokenizer that is not the authors'.
GROUPS = {
    "measured": "measured by us",
    "authors-data": "from the authors' published results",
    "arithmetic": "of the paper's own arithmetic",
    OWN: "on the tokenizer under test",
}
HEADINGS = {
    Status.HOLDS: "Holds",
    Status.CORROBORATED: "Supported by indirect evidence",
    Status.IN_PART: "Holds in part",
    Status.REFUTED: "Refuted",
    Status.UNDECIDED: "Undecided",
}
PREDICATES = {  # Of one claim, and of several.
    Status.HOLDS: ("holds", "hold"),
    Status.CORROBORATED: (
        "is supported by indirect evidence",
        "are supported by indirect evidence",
    ),
    Status.IN_PART: ("holds in part", "hold in part"),
    Status.REFUTED: ("is refuted", "are refuted"),
    Status.UNDECIDED: ("is undecided", "are undecided"),
}


@dataclass(frozen=True)
class Mistake:
    says: str
    records: list[Record]  # Those that this run refuted.
    conclusions: list[Judged]  # Those that it changes. A slip changes none.


def by_status(results: Results) -> dict[Status, list[Judged]]:
    groups = {s: [c for c in results["conclusions"] if c["status"] == s] for s in Status}
    return {status: judged for status, judged in groups.items() if judged}


def answer(results: Results) -> str:
    """Return one sentence on all the conclusions."""
    sizes = {status: len(judged) for status, judged in by_status(results).items()}
    parts = ", ".join(f"{size} {PREDICATES[status][size > 1]}" for status, size in sizes.items())
    return f"Of {counted(sum(sizes.values()), 'main claim')} of the paper, {parts}."


def witness(results: Results) -> str:
    """Return a sentence that says where figures on the authors' tokenizer come from."""
    if results["tokenizer"]["released"]:
        return "The file under test is the one that the authors released."
    return (
        "The authors' file was not tested, so figures on it are their own. "
        f"Results on {subject(results).lower()} stand apart."
    )


def subject(results: Results) -> str:
    """Return a heading for the tokenizer under test."""
    about = results["tokenizer"]
    if about["released"]:
        return "The released file"
    if about["witness"] != Witness.STAND_IN:
        return "The tokenizer under test"
    return "Our rebuild" if about["paper_recipe"] else "The reconstruction"


def of_the_subject(results: Results) -> Iterator[str]:
    """Yield sentences on the tokenizer under test, which are not about the paper unless it is."""
    if not results["tokenizer"]["released"]:
        yield "It is not the authors' file."
    if tests := scorecard(results):
        passed = audit_tests_passed(tests)
        yield f"It passes {passed} of {len(tests)} audit tests, as we read the paper's list."
    sizes = {verdict: len(with_verdict(results, verdict)) for verdict in Verdict}
    if known := sizes[Verdict.KNOWN_FAILURE]:
        yield f"It has {counted(known, 'known shortfall')}, each with a reason in the full report."
    if count := waived(results):
        yield f"Claims waived because another recipe built it: {count}."


def mistakes(results: Results) -> list[Mistake]:
    """Return the refuted checks, grouped by the independent error behind them."""
    refuted = {record["id"]: record for record in with_verdict(results, Verdict.REFUTED)}
    found = []
    for error in errors() if refuted else ():
        if ids := [id_ for id_ in error.checks if id_ in refuted]:
            changed = [c for c in results["conclusions"] if set(ids) & set(c["checks"])]
            found.append(Mistake(error.says, [refuted[id_] for id_ in ids], changed))
    return found


def doubted(results: Results) -> list[Record]:
    return [record for record in results["checks"] if record["details"].get("doubted")]


def waived(results: Results) -> int:
    """Return how many claims were not put to the tokenizer because another recipe built it."""
    records = with_verdict(results, Verdict.NOT_APPLICABLE)
    return sum(record["note"].startswith(WAIVED) for record in records)


def group_of(record: Record, results: Results) -> str:
    """Return a check's basis, or `OWN` if it says nothing of the paper."""
    claim = ledger().claims.get(record["id"]) if record["suite"] != "health" else None
    if claim is None:
        return "measured" if record["test"] == "authors-results" else OWN
    is_ours = claim.tokenizer == RELEASED and not results["tokenizer"]["released"]
    return OWN if is_ours else record["basis"]


def counts_by_group(results: Results) -> dict[str, dict[str, int]]:
    """Count the verdicts of each group apart: redoing a sum measures nothing."""
    groups: dict[str, list[Record]] = {group: [] for group in GROUPS}
    for record in results["checks"]:
        groups[group_of(record, results)].append(record)
    return {group: counts(records) for group, records in groups.items() if records}
