"""The answer on the paper, arranged for a reader: conclusions, then errors, then doubts."""

from collections.abc import Iterator
from dataclasses import dataclass

from brahmic_verify.assets import registry
from brahmic_verify.review import release
from brahmic_verify.review.conclusions import Error, Judged, Status, conclusions, errors
from brahmic_verify.review.judging import WAIVED
from brahmic_verify.review.ledger import ledger
from brahmic_verify.review.provenance import Witness
from brahmic_verify.review.scorecard import AUDIT_TESTS, audit_tests_passed, scorecard
from brahmic_verify.runs.results import GATE_SUITE, Record, Results, with_verdict
from brahmic_verify.runs.verdict import Verdict
from brahmic_verify.text.display import counted, listed

# Verdicts are counted apart by their basis, since redoing a sum measures nothing.
_BASES = {
    "measured": "Checks measured by us",
    "authors-data": "Checks from the authors' published results",
    "arithmetic": "Checks of the paper's own arithmetic",
    "read": "Checks from our reading of the authors' repository",
}
_NO_MODEL = (
    'No model is trained, so claim 1\'s "per-step compute reduction" is a count of tokens, '
    "as §5.1 partly concedes."
)
_LEADING_CHECKS = ("volume-by-fertility/all/saving", "omissions/gain-over-o200k")
_ON_THE_FILE = "Checks on the tokenizer under test"
HEADINGS = {
    Status.HOLDS: "Holds",
    Status.CORROBORATED: "Supported by indirect evidence",
    Status.IN_PART: "Holds in part",
    Status.REFUTED: "Refuted",
    Status.UNDECIDED: "Undecided",
}
_PREDICATES = {  # Of one claim, and of several.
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
    """One error in the paper, as far as this run has shown it."""

    error: Error
    says: str
    records: list[Record]  # Those that this run refuted.
    changes_a_conclusion: bool  # If not, it is only a slip.

    def __str__(self) -> str:
        return f'"{self.error.quote}" ({self.error.source}). {self.says}.'


def predicate(status: str, count: int = 1) -> str:
    """Return the words that give so many claims this status, such as "are refuted"."""
    singular, plural = _PREDICATES[Status(status)]
    return singular if count == 1 else plural


def by_status(results: Results) -> dict[Status, list[Judged]]:
    """Return the judged conclusions under each status that any has."""
    groups = {s: [c for c in results["conclusions"] if c["status"] == s] for s in Status}
    return {status: judged for status, judged in groups.items() if judged}


def answer(results: Results) -> str:
    """Return what became of the paper's main claims."""
    judged, total = len(results["conclusions"]), len(conclusions())
    if not judged:
        return (
            "None of the paper's main claims is judged, since each needs checks that did not run."
        )
    sizes = {status: len(each) for status, each in by_status(results).items()}
    parts = ", ".join(f"{size} {predicate(status, size)}" for status, size in sizes.items())
    if judged == total:
        return f"Of {total} main claims of the paper, {parts}."
    return (
        f"This run judges {judged} of the paper's {total} main claims: {parts}. "
        "The others need checks that did not run."
    )


def on_the_evidence(results: Results) -> str:
    """Return a sentence that says where figures on the authors' tokenizer come from."""
    if results["tokenizer"]["released"]:
        return "The file under test is the one that the authors released."
    return (
        "The authors' file was not tested, so figures on it are their own. "
        f"Results on {subject(results).lower()} change none of these answers."
    )


def subject(results: Results) -> str:
    """Return a heading for the tokenizer under test."""
    about = results["tokenizer"]
    if about["released"]:
        return "The released file"
    if about["witness"] != Witness.STAND_IN:
        return "The tokenizer under test"
    return "Our rebuild" if about["paper_recipe"] else "The reconstruction"


def on_the_subject(results: Results) -> Iterator[str]:
    """Yield sentences on the tokenizer under test, which are not about the paper unless it is."""
    about = results["tokenizer"]
    if not about["released"]:
        built = f" It is a build of recipe {about['recipe']}." if about["recipe"] else ""
        yield f"It is not the released file.{built}"
    tests = scorecard(results)
    if tests:
        which = "audit tests" if len(tests) == AUDIT_TESTS else "selected audit tests"
        passed = audit_tests_passed(tests)
        yield f"It passes {passed} of {len(tests)} {which}, as we read the paper's list."
        unmeasured = sum(test["verdict"] == Verdict.NOT_MEASURED for test in tests)
        if unmeasured:
            yield f"This run could not decide {unmeasured} of them."
    known = len(with_verdict(results, Verdict.KNOWN_FAILURE))
    if known:
        yield f"It has {counted(known, 'accepted failure')}, each with its reason."
    not_applicable = with_verdict(results, Verdict.NOT_APPLICABLE)
    waived = sum(record["note"].startswith(WAIVED) for record in not_applicable)
    if waived:
        yield f"Claims waived because another recipe built it: {waived}."


def mistakes(results: Results) -> list[Mistake]:
    """Return the refuted checks, grouped by the independent error behind them."""
    refuted = {record["id"]: record for record in with_verdict(results, Verdict.REFUTED)}
    if not refuted:
        return []
    # Whether an error matters does not depend on which checks were selected.
    in_conclusions = {id_ for conclusion in conclusions() for id_ in conclusion.checks}
    found = []
    for error in errors():
        records = [refuted[id_] for id_ in error.checks if id_ in refuted]
        if records:
            matters = not in_conclusions.isdisjoint(error.checks)
            found.append(Mistake(error, _filled_in(error.says, records), records, matters))
    return found


def on_the_mistakes(results: Results) -> str:
    """Return the one sentence by which every report counts the paper's mistakes."""
    found = mistakes(results)
    if not found:
        return "The checks show no mistake in the paper."
    weighty = sum(mistake.changes_a_conclusion for mistake in found)
    return (
        f"The checks show {counted(len(found), 'mistake')} in the paper: {weighty} bearing on a "
        f"main claim, and {counted(len(found) - weighty, 'slip')}."
    )


def lead(results: Results) -> str:
    """Return what a reviewer would say first, as far as this run has measured it."""
    sentences = {record["id"]: record["details"].get("lead") for record in results["checks"]}
    return " ".join(filter(None, map(sentences.get, _LEADING_CHECKS)))


def _filled_in(says: str, records: list[Record]) -> str:
    """Return an error's sentence, naming and counting only what this run has refuted."""
    claims = [ledger().claims[record["id"]] for record in records]
    rows = list(dict.fromkeys(claim.row for claim in claims if claim.row != "total"))
    titles = dict.fromkeys(registry().title(claim.tokenizer or claim.row) for claim in claims)
    return says.format(tokenizers=listed(titles), rows=counted(len(rows), "row"))


def omissions(results: Results) -> list[str]:
    """Return sentences on what a reviewer would miss in the paper, apart from the lead's."""
    details = [record["details"] for record in results["checks"]]
    found = [f"{each['omission']}." for each in details if "omission" in each]
    return [*found, _NO_MODEL] if found else []


def doubted(results: Results) -> list[Record]:
    """Return the checks whose evidence speaks against the paper, and cannot decide."""
    return [record for record in results["checks"] if record["details"].get("doubted")]


def reason_for_doubt(record: Record) -> str:
    """Return what a doubted check found."""
    return record["note"].partition("doubted: ")[2]


def group_of(record: Record, results: Results) -> str:
    """Return the heading under which a check is counted."""
    is_the_papers_own = results["tokenizer"]["released"] and record["printed"] is not None
    if record["suite"] == GATE_SUITE:
        return _ON_THE_FILE
    if release.is_about_the_file(record) and not is_the_papers_own:
        return _ON_THE_FILE
    return _BASES[record["basis"]]
