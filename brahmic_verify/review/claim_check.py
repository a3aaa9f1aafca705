"""What the paper's checks in suites/ receive as `check` and as `claim`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NoReturn

from brahmic_verify.assets import RELEASED, registry
from brahmic_verify.errors import MissingInputError
from brahmic_verify.review.judging import judge, out_of_scope
from brahmic_verify.review.ledger import Claim
from brahmic_verify.review.published import published
from brahmic_verify.review.workspace import PaperWorkspace
from brahmic_verify.runs.printed_values import Interval, Value
from brahmic_verify.runs.records import Check
from brahmic_verify.runs.workspace import UNDER_TEST
from brahmic_verify.text.display import show_tokens


class ClaimCheck(Check):
    """One claim of the ledger. The test must give it a verdict."""

    def __init__(
        self, claim: Claim, workspace: PaperWorkspace, sentence: str, **names: str
    ) -> None:
        super().__init__(claim.id, sentence, **names)
        self._workspace = workspace
        self.entry = claim
        self.says = claim.says
        self.printed = claim.printed
        self.source = claim.source
        self.basis = claim.basis
        self.parts = claim.id.split("/")
        self.row = claim.row
        self.column = claim.column
        if claim.printed_for:
            names_of_both = claim.printed_for, str(claim.tokenizer)
            self.details["figures_of"] = [registry().title(name) for name in names_of_both]
        # What the paper says of its own tokenizer is put to the one under test.
        self.tokenizer = UNDER_TEST if claim.tokenizer == RELEASED else str(claim.tokenizer)

    def out_of_scope(self) -> str | None:
        return out_of_scope(self.entry, self._workspace.subject(self.entry))

    def check(self, measured: Value | Interval, comment: str = "") -> None:
        """Judge a measurement against the printed value."""
        self.measured = measured.point if isinstance(measured, Interval) else measured
        comments = [comment]
        entry = self.entry
        sources = self.details.get("published_in")
        if sources:
            # Their own figure must be the printed one. It is not enough for it to be better.
            entry = replace(entry, stand_in=True, better=entry.better if entry.stand_in else None)
            comments.append(f"not our measurement, but from {' and '.join(sources)}")
            comments.append(self.details.get("to_measure", ""))
        else:
            stand_in = self._workspace.stand_in_for(self.tokenizer)
            if stand_in:
                self.details["stand_in"] = stand_in
                comments.append(f"measured on {stand_in}, which stands in")
        verdict, reason = judge(entry, measured, self._workspace.subject(self.entry))
        self.conclude(verdict, reason, *comments)

    def published(self, key: str) -> Interval:
        """Return a figure that the authors published. The claim can then be `met` at best."""
        found = published()[key]
        self.basis = "authors-data"
        self.details["published_by"] = found.publisher
        sources = self.details.setdefault("published_in", [])
        if found.source not in sources:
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
        self.blame(listed)
        named = show_tokens(dict.fromkeys(listed))
        self.check(len(listed), "; ".join(filter(None, [named, comment])))

    def unmeasurable(self, partial: str = "") -> NoReturn:
        """End the check of a claim whose input the authors have not published."""
        self.not_measured(f"needs {self.entry.needs}", partial=partial)
