"""Which jobs speak in the reports of a run. Only a run in pytest can have both."""

from pathlib import Path

from brahmic_verify.gate.summary import GateSummary, findings_in_a_terminal, findings_in_markdown
from brahmic_verify.runs.reports.summary import PageParts, PageSection, Summary
from brahmic_verify.runs.results import GATE_SUITE, Results
from brahmic_verify.text.display import counted


def reviews_the_paper(results: Results) -> bool:
    """Return whether any of the run's checks is not the gate's."""
    return any(record["suite"] != GATE_SUITE for record in results["checks"])


def summary_of(results: Results) -> Summary:
    """Return the words of the jobs whose checks ran."""
    if not results["checks"]:
        return Summary(results)
    gate = GateSummary(results)
    if not reviews_the_paper(results):
        return gate
    from brahmic_verify.review.summary import ReviewSummary  # A gate run loads none of the review.

    review = ReviewSummary(results)
    return _ReviewAndGate(review, gate) if gate.records else review


class _ReviewAndGate(Summary):
    """The review's answer, followed by what the gate found in the same tokenizer."""

    def __init__(self, review: Summary, gate: GateSummary) -> None:
        super().__init__(review.results)
        self.counts_skips_as_one = review.counts_skips_as_one
        self._review = review
        self._gate = gate
        # Of a tokenizer that has nothing to do with the paper, the gate's part is the useful one.
        self._gate_in_full = self.results["tokenizer"]["unrelated"]

    def opening(self) -> str:
        if not self._gate.faults:
            return self._review.opening()
        faults = counted(len(self._gate.faults), "fault")
        return f"{self._review.opening()} The health checks find {faults}."

    def groups(self) -> dict[str, str]:
        return self._review.groups()

    def terminal(self) -> list[str]:
        if self._gate_in_full:
            return [*self._review.terminal(), "", "ITS HEALTH CHECKS", *self._gate.terminal()]
        faults = findings_in_a_terminal("FAULT", self._gate.faults)
        return [*faults, *self._review.terminal(), *self._gate.on_outdated_entries()]

    def to_paste(self) -> list[str]:
        return self._gate.to_paste()

    def markdown(self) -> list[str]:
        if self._gate_in_full:
            return self._review.markdown() + self._gate.markdown()
        return [*findings_in_markdown("Faults", self._gate.faults), *self._review.markdown()]

    def page(self) -> PageParts:
        parts = self._review.page()
        findings = self._gate.page().opening
        if findings.strip():
            section = PageSection("health", "Health", f"<h2>Health checks</h2>{findings}")
            comes_first = self._gate.faults or self._gate_in_full
            parts.sections.insert(0 if comes_first else len(parts.sections), section)
        return parts

    def documents(self, folder: Path) -> dict[str, str]:
        return self._review.documents(folder)
