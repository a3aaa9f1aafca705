"""The paper's 23 audit tests, each with one verdict for all of its cases."""

from typing import TypedDict

from brahmic_verify.review.judging import WAIVED
from brahmic_verify.review.ledger import ledger
from brahmic_verify.runs.results import Record, Results
from brahmic_verify.runs.verdict import PASSING, Verdict

AUDIT_TESTS = 23
_WORST_FIRST = (
    Verdict.FAILED,
    Verdict.KNOWN_FAILURE,
    Verdict.REFUTED,
    Verdict.NOT_MEASURED,
    Verdict.MET,
    Verdict.REPRODUCED,
    Verdict.NOT_APPLICABLE,
)


class AuditTest(TypedDict):
    number: int
    title: str
    verdict: str
    cases: list[Record]


def scorecard(results: Results) -> list[AuditTest]:
    """Return each audit test of which a case ran, with the worst verdict of its cases."""
    tests = []
    for number in range(1, AUDIT_TESTS + 1):
        prefix = f"audit/{number:02}/"
        cases = [record for record in results["checks"] if record["id"].startswith(prefix)]
        if not cases:
            continue
        verdicts = {case["verdict"] for case in cases}
        if len(cases) < len(ledger().matching(f"{prefix}*")):
            verdicts.add(Verdict.NOT_MEASURED)  # It passes only if all of its cases ran.
        if any(case["note"].startswith(WAIVED) for case in cases):
            verdicts -= set(PASSING)  # A test that was waived in part has not passed.
        worst = next(verdict for verdict in _WORST_FIRST if verdict in verdicts)
        title = cases[0]["method"]
        tests.append(AuditTest(number=number, title=title, verdict=str(worst), cases=cases))
    return tests


def audit_tests_passed(tests: list[AuditTest]) -> int:
    """Return how many of the tests pass."""
    return sum(test["verdict"] in PASSING for test in tests)
