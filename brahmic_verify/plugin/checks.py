"""What a check in suites/ writes with: `@claims`, and the `claim` and `check` fixtures."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn, TypeVar

import pytest

from brahmic_verify.assets import RELEASED
from brahmic_verify.claims.figures import Interval, Value
from brahmic_verify.claims.ledger import Claim, ledger
from brahmic_verify.claims.verdict import Verdict, judge, out_of_scope
from brahmic_verify.diagnose.findings import Finding, Measured, fault, note
from brahmic_verify.errors import MissingInputError, WrongKindError
from brahmic_verify.text.display import printable, show_tokens
from brahmic_verify.workspace.inputs import UNDER_TEST
from brahmic_verify.workspace.measurements import Workspace

Test = TypeVar("Test", bound=Callable[..., None])


def claims(*patterns: str, measurable: bool = True) -> Callable[[Test], Test]:
    """Run a test once for each claim whose id matches. It receives it as `claim`."""
    chosen = [claim for claim in ledger().matching(*patterns) if measurable != bool(claim.needs)]
    if not chosen:
        raise LookupError(f"no claim in the ledger matches {patterns}")
    each = pytest.mark.parametrize("claim", chosen, ids=[c.id for c in chosen], indirect=True)
    return lambda test: pytest.mark.claim(each(test))


class Check:
    """A check that is not a claim of the paper. It is `met` unless it fails."""

    def __init__(self) -> None:
        self.verdict: Verdict | None = None
        self.measured: Value | None = None
        self.notes: list[str] = []
        self.details: dict[str, Any] = {}  # For the report's tables and charts.
        self.findings: list[Finding] = []
        self.remarked = False

    @property
    def note(self) -> str:
        return printable("; ".join(filter(None, self.notes)))

    def conclude(self, verdict: Verdict, *notes: str) -> None:
        """Any verdict but a pass ends the test."""
        self.verdict = verdict
        self.notes += notes
        if verdict == Verdict.FAILED:
            pytest.fail(self.note, pytrace=False)
        if verdict not in (Verdict.REPRODUCED, Verdict.MET):
            pytest.skip(self.note)  # The report is given its proper outcome in `records`.

    def fail(self, what: str, *, example: str, remedy: str) -> NoReturn:
        """Report one fault: text is lost, or counts or IDs go wrong."""
        self.report([fault("", what, example=example, remedy=remedy)])
        raise AssertionError

    def remark(self, what: str, *, example: str, remedy: str) -> None:
        """Report something that is only wasteful."""
        self.report([note("", what, example=example, remedy=remedy)])

    def report(self, found: Iterable[Finding | Measured], owners: Mapping[str, str] = {}) -> None:
        """Record findings. A fault ends the test, unless `owners` leaves it to another check."""
        findings = []
        for each in found:
            if isinstance(each, Measured):
                self.measured = each.value
            elif each not in findings:
                findings.append(each)
        own = [each for each in findings if not (each.is_fault and each.cause in owners)]
        self.findings += own
        self.remarked |= any(not each.is_fault for each in own)
        self.notes += map(str, sorted(own, key=lambda each: not each.is_fault))
        self.details["same_cause_as"] = others = sorted(set(owners.values()))
        if any(each.is_fault for each in own):
            self.conclude(Verdict.FAILED)
        if others:
            self.not_measured(f"it meets the fault that {' and '.join(others)} reports; mend that")

    def table(self, title: str, rows: list[dict[str, Any]], *, caption: str = "") -> None:
        """Rows for the report. Those of all checks that give one title make one table."""
        self.details.setdefault("tables", []).append(
            {"title": title, "caption": caption, "rows": rows}
        )

    def doubt(self, reason: str) -> NoReturn:
        """Our figure is far from the paper's, on other text, so it can neither pass nor refute."""
        self.details["doubted"] = True
        self.not_measured(
            "needs the paper's own corpus, which is not published", partial=f"doubted: {reason}"
        )

    def not_applicable(self, reason: str) -> NoReturn:
        raise WrongKindError(reason)

    def not_measured(self, remedy: str, *, partial: str = "") -> NoReturn:
        raise MissingInputError(remedy, partial=partial)


class ClaimCheck(Check):
    """One claim of the ledger. The test must give it a verdict."""

    def __init__(self, claim: Claim, workspace: Workspace) -> None:
        super().__init__()
        self.entry, self._workspace = claim, workspace
        self.id, self.row, self.column = claim.id, claim.row, claim.column
        self.parts = claim.id.split("/")
        # What the paper says of its own tokenizer is put to the one under test.
        self.tokenizer = UNDER_TEST if claim.tokenizer == RELEASED else str(claim.tokenizer)

    @property
    def out_of_scope(self) -> str | None:
        return out_of_scope(self.entry, self._workspace.subject(self.entry))

    def check(self, measured: Value | Interval, remark: str = "") -> None:
        self.measured = measured.point if isinstance(measured, Interval) else measured
        if stand_in := self._workspace.stand_in_for(self.tokenizer):
            self.details["stand_in"] = stand_in
            remark = "; ".join(filter(None, [remark, f"measured on {stand_in}, which stands in"]))
        self.conclude(*judge(self.entry, measured, self._workspace.subject(self.entry)), remark)

    def check_count(self, offenders: Iterable[bytes | str], remark: str = "") -> None:
        """The claim is about how many there are; the remark names the first of them."""
        listed = list(offenders)
        self.check(
            len(listed), "; ".join(filter(None, [show_tokens(dict.fromkeys(listed)), remark]))
        )

    def unmeasurable(self, partial: str = "") -> NoReturn:
        self.not_measured(f"needs {self.entry.needs}", partial=partial)
