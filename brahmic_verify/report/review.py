"""The answer on the paper, arranged for a reader: conclusions, then errors, then doubts."""

from dataclasses import dataclass

from brahmic_verify.claims.conclusions import Judged, Status, Witness, errors
from brahmic_verify.claims.verdict import WAIVED, Verdict
from brahmic_verify.report.results import Record, Results, counts, with_verdict

BASES = {
    "measured": "measured",
    "authors-data": "from the authors' data",
    "arithmetic": "the paper's own arithmetic",
}
HEADINGS = {
    Status.HOLDS: "Holds",
    Status.CORROBORATED: "Corroborated on a stand-in",
    Status.IN_PART: "Holds in part",
    Status.REFUTED: "Refuted",
    Status.UNDECIDED: "Undecided",
}
_WITNESSES = {
    Witness.ITSELF: "The tokenizer under test is the released file.",
    Witness.STAND_IN: "The released file was not tested: a tokenizer made by the paper's method "
    "stands in for it.",
    Witness.NONE: "The tokenizer under test is not the paper's, so it decides none of this.",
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
    """One sentence on all the conclusions."""
    sizes = {status: len(judged) for status, judged in by_status(results).items()}
    words = {
        Status.HOLDS: ("holds", "hold"),
        Status.CORROBORATED: ("is corroborated on a stand-in", "are corroborated on a stand-in"),
        Status.IN_PART: ("holds in part", "hold in part"),
        Status.REFUTED: ("is refuted", "are refuted"),
        Status.UNDECIDED: ("is undecided", "are undecided"),
    }
    parts = ", ".join(f"{size} {words[status][size > 1]}" for status, size in sizes.items())
    return f"Of {sum(sizes.values())} main claims of the paper, {parts}."


def witness(results: Results) -> str:
    return _WITNESSES[Witness(results["tokenizer"]["witness"])]


def mistakes(results: Results) -> list[Mistake]:
    """The refuted checks, grouped by the independent error behind them."""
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
    """How many claims were not put to the tokenizer because another recipe built it."""
    records = with_verdict(results, Verdict.NOT_APPLICABLE)
    return sum(record["note"].startswith(WAIVED) for record in records)


def counts_by_basis(records: list[Record]) -> dict[str, dict[str, int]]:
    """Verdicts are never added up across bases: redoing a sum measures nothing."""
    groups = {basis: [r for r in records if r["basis"] == basis] for basis in BASES}
    return {basis: counts(group) for basis, group in groups.items() if group}
