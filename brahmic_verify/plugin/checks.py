"""What a check of the paper in suites/ writes with: `@claims` and the `claim` fixture."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NoReturn, TypeVar

import pytest

from brahmic_verify.assets import RELEASED
from brahmic_verify.errors import MissingInputError
from brahmic_verify.review.judging import judge, out_of_scope
from brahmic_verify.review.ledger import Claim, ledger
from brahmic_verify.review.published import published
from brahmic_verify.runs.printed_values import Interval, Value
from brahmic_verify.runs.records import Check
from brahmic_verify.runs.workspace import UNDER_TEST, Workspace
from brahmic_verify.text.display import show_tokens

Test = TypeVar("Test", bound=Callable[..., None])


def claims(*patterns: str, measurable: bool = True) -> Callable[[Test], Test]:
    """Run a test once for each claim whose id matches. It receives it as `claim`."""
    chosen = [claim for claim in ledger().matching(*patterns) if measurable != bool(claim.needs)]
    if not chosen:
        raise LookupError(f"no claim in the ledger matches {patterns}")
    each = pytest.mark.parametrize("claim", chosen, ids=[c.id for c in chosen], indirect=True)
    return lambda test: pytest.mark.claim(each(test))


class ClaimCheck(Check):
    """One claim of the ledger. The test must give it a verdict."""

    entry: Claim

    def __init__(self, claim: Claim, workspace: Workspace, sentence: str, **names: str) -> None:
        super().__init__(claim.id, sentence, **names)
        self.entry, self.basis, self._workspace = claim, claim.basis, workspace
        self.row, self.column, self.parts = claim.row, claim.column, claim.id.split("/")
        # What the paper says of its own tokenizer is put to the one under test.
        self.tokenizer = UNDER_TEST if claim.tokenizer == RELEASED else str(claim.tokenizer)

    def out_of_scope(self) -> str | None:
        return out_of_scope(self.entry, self._workspace.subject(self.entry))

    def check(self, measured: Value | Interval, comment: str = "") -> None:
        """Judge a measurement against the printed value."""
        self.measured = measured.point if isinstance(measured, Interval) else measured
        comments = [comment]
        entry = self.entry
        if sources := self.details.get("published_in"):
            entry = replace(entry, stand_in=True, better=entry.better if entry.stand_in else None)
            comments.append(f"not our measurement, but the authors' {' and '.join(sources)}")
            comments.append(self.details.get("to_measure", ""))
        elif stand_in := self._workspace.stand_in_for(self.tokenizer):
            self.details["stand_in"] = stand_in
            comments.append(f"measured on {stand_in}, which stands in")
        self.conclude(*judge(entry, measured, self._workspace.subject(self.entry)), *comments)

    def published(self, key: str) -> Interval:
        """Return a figure that the authors published. The claim can then be `met` at best."""
        found, self.basis = published()[key], "authors-data"
        if found.source not in (sources := self.details.setdefault("published_in", [])):
            sources.append(found.source)
        return found.figure

    def measured_or_published(self, key: str, measure: Callable[[], float]) -> Interval:
        """Return our measurement, or if its input is absent the authors' figure under `key`."""
        try:
            return Interval.exactly(measure())
        except MissingInputError as error:
            is_another_file = self.tokenizer == UNDER_TEST and not self._workspace.released
            if is_another_file or key not in published():
                raise
            self.details.setdefault("to_measure", str(error))
        return self.published(key)

    def check_count(self, offenders: Iterable[bytes | str], comment: str = "") -> None:
        """Judge how many there are, and name the first of them."""
        listed = list(offenders)
        self.check(
            len(listed), "; ".join(filter(None, [show_tokens(dict.fromkeys(listed)), comment]))
        )

    def unmeasurable(self, partial: str = "") -> NoReturn:
        self.not_measured(f"needs {self.entry.needs}", partial=partial)
