"""What a check in suites/ writes with: `@claims`, and the `claim` and `check` fixtures."""

from collections.abc import Callable, Iterable
from typing import Any, NoReturn, TypeVar

import pytest

from brahmic_verify.assets import RELEASED
from brahmic_verify.claims.figures import Interval, Value
from brahmic_verify.claims.ledger import Claim, ledger
from brahmic_verify.claims.verdict import Verdict, judge, out_of_scope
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

    def fail(self, cause: str, *, example: str, remedy: str) -> NoReturn:
        """Text is lost, or counts or IDs go wrong."""
        self.conclude(Verdict.FAILED, _finding(cause, example, remedy))
        raise AssertionError

    def remark(self, cause: str, *, example: str, remedy: str) -> None:
        """Something is only wasteful."""
        self.remarked = True
        self.notes.append(_finding(cause, example, remedy))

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


def _finding(cause: str, example: str, remedy: str) -> str:
    return f"{cause}. Example: {example}. Remedy: {remedy}"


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

    def check(self, measured: Value | Interval, note: str = "") -> None:
        self.measured = measured.point if isinstance(measured, Interval) else measured
        if stand_in := self._workspace.stand_in_for(self.tokenizer):
            self.details["stand_in"] = stand_in
            note = "; ".join(filter(None, [note, f"measured on {stand_in}, which stands in"]))
        self.conclude(*judge(self.entry, measured, self._workspace.subject(self.entry)), note)

    def check_count(self, offenders: Iterable[bytes | str], note: str = "") -> None:
        """The claim is about how many there are; the note names the first of them."""
        listed = list(offenders)
        self.check(len(listed), "; ".join(filter(None, [show_tokens(dict.fromkeys(listed)), note])))

    def unmeasurable(self, partial: str = "") -> NoReturn:
        self.not_measured(f"needs {self.entry.needs}", partial=partial)
