"""The review's part of each report: the tokenizer under test, and the paper."""

from collections.abc import Iterator
from pathlib import Path

from brahmic_verify.review import answers, release
from brahmic_verify.review.conclusions import Status
from brahmic_verify.review.ledger import ledger
from brahmic_verify.runs.reports import OF_THE_REVIEW
from brahmic_verify.runs.reports.remarks import both_figures
from brahmic_verify.runs.reports.summary import PageParts, Summary
from brahmic_verify.runs.reports.text import escaped
from brahmic_verify.runs.results import Record, Results
from brahmic_verify.text.display import counted

BREACH_HEADINGS = {
    True: "Claims that it breaks, and the paper's own tokenizer keeps as far as we know",
    False: "Claims that it breaks, as the paper's own tokenizer does by our errata",
}
_OTHER_FAILURES = "Failed checks that are not about this tokenizer"
_HOW_TO_ACCEPT = (
    "To accept today's failures, so that a later release fails only on what is new or worse, "
    "add --tokenizer-accept FILE."
)
_CHECKS_OF_A_BREACH = 5


class ReviewSummary(Summary):
    """What a run of the paper's checks found. Its results must have the review's own keys."""

    counts_skips_as_one = True

    def __init__(self, results: Results) -> None:
        super().__init__(results)
        self.breaches = release.breaches(results)
        self.other_failures = release.other_failures(results)
        about = results["tokenizer"]
        # Whoever names a tokenizer asks about that. Otherwise the question is the paper.
        self.leads_with_the_file = bool(about["given"] or self.breaches)
        self.shows_the_paper = about["released"] or results["outcome"] != "failed"

    def opening(self) -> str:
        status = "Failed" if self.results["outcome"] == "failed" else "Passed"
        if self.leads_with_the_file:
            sentences = [f"{status}: {release.answer(self.results)}."]
        elif status == "Failed":
            sentences = ["Failed."]
        else:
            sentences = [f"Passed: nothing failed unexpectedly{self._refuted_claims()}."]
        if self.other_failures:
            others = counted(len(self.other_failures), "check")
            sentences.append(f"{others} on the paper's other inputs failed.")
        return " ".join(sentences)

    def _refuted_claims(self) -> str:
        """Return words that keep a run which passes from being read as a paper which holds."""
        refuted = len(answers.by_status(self.results).get(Status.REFUTED, ()))
        return f", but the checks refute {refuted} of the paper's main claims" if refuted else ""

    def groups(self) -> dict[str, str]:
        return {r["id"]: answers.group_of(r, self.results) for r in self.results["checks"]}

    def breaches_by_heading(self) -> dict[str, list[release.Breach]]:
        """Return the breaches to list. Another tokenizer breaks nearly all, so it gets none."""
        groups: dict[str, list[release.Breach]] = {}
        if not self.results["tokenizer"]["unrelated"]:
            for breach in self.breaches:
                groups.setdefault(BREACH_HEADINGS[breach.is_kept_by_the_paper], []).append(breach)
        return groups

    def terminal(self) -> list[str]:
        lines = []
        for heading, breaches in self.breaches_by_heading().items():
            lines += ["", heading.upper()]
            for breach in breaches:
                lines.append(f"  {breach}")
                if breach.is_kept_by_the_paper:
                    lines += _listed(breach.records, "    ")
        if lines and not self.results["tokenizer"]["known_failures"]:
            lines += ["", _HOW_TO_ACCEPT]
        if self.other_failures:
            lines += ["", _OTHER_FAILURES.upper(), *_listed(self.other_failures, "  ")]
        lines += ["", f"Does the paper hold? {answers.answer(self.results)}"]
        if self.shows_the_paper:
            lines += self._paper_in_a_terminal()
        lines += ["", f"{answers.subject(self.results)}: {self._on_the_subject()}"]
        return lines

    def _on_the_subject(self) -> str:
        return " ".join(answers.on_the_subject(self.results)) or "The authors released it."

    def _paper_in_a_terminal(self) -> Iterator[str]:
        if self.results["conclusions"]:
            yield from filter(None, [answers.lead(self.results)])
            yield answers.on_the_evidence(self.results)
        for status, judged in answers.by_status(self.results).items():
            yield ""
            yield answers.HEADINGS[status].upper()
            for each in judged:
                yield f"  {each['title']} ({each['source']}). {each['why']} {each['warning']}"
        if answers.mistakes(self.results):
            yield from ("", answers.on_the_mistakes(self.results))
        doubts = answers.doubted(self.results)
        if doubts:
            yield "The report also lists doubts that we cannot decide."

    def markdown(self) -> list[str]:
        lines = []
        for heading, breaches in self.breaches_by_heading().items():
            lines += ["", f"### {heading}", ""]
            for breach in breaches:
                lines.append(f"- {escaped(str(breach))}")
                lines += [f"  - {escaped(line)}" for line in _listed(breach.records)]
        if self.other_failures:
            lines += ["", f"### {_OTHER_FAILURES}", ""]
            lines += [f"- {escaped(line)}" for line in _listed(self.other_failures)]
        lines += ["", "### Does the paper hold?", "", escaped(answers.answer(self.results))]
        if self.shows_the_paper:
            lines += [*self._conclusions_in_markdown(), *self._errors_in_markdown()]
        lines += ["", f"### {answers.subject(self.results)}", "", escaped(self._on_the_subject())]
        return [*lines, "", f"SHA-256 `{self.results['tokenizer']['sha256']}`"]

    def _conclusions_in_markdown(self) -> Iterator[str]:
        if not self.results["conclusions"]:
            return
        yield escaped(
            f"{answers.lead(self.results)} {answers.on_the_evidence(self.results)}".strip()
        )
        yield from ("", "| Status | The paper says | What we find |", "| --- | --- | --- |")
        for status, judged in answers.by_status(self.results).items():
            for each in judged:
                says = f"{each['says']} ({each['source']})"
                cells = [answers.HEADINGS[status], says, f"{each['why']} {each['warning']}"]
                yield f"| {' | '.join(map(escaped, cells))} |"

    def _errors_in_markdown(self) -> Iterator[str]:
        mistakes = answers.mistakes(self.results)
        doubts = answers.doubted(self.results)
        if mistakes:
            yield from ("", answers.on_the_mistakes(self.results))
        groups = {
            "Mistakes that bear on a main claim": [
                str(each) for each in mistakes if each.changes_a_conclusion
            ],
            "Slips": [str(each) for each in mistakes if not each.changes_a_conclusion],
            "What the paper leaves out": answers.omissions(self.results),
            "Doubted": [f"{r['id']}: {answers.reason_for_doubt(r)}" for r in doubts],
        }
        for title, items in groups.items():
            if items:
                yield from ("", f"### {title}", "")
                yield from (f"- {escaped(item)}" for item in items)

    def page(self) -> PageParts:
        from brahmic_verify.review import page  # Importing Jinja takes a while.

        first_screen = page.FirstScreen(
            self.breaches_by_heading(), self.leads_with_the_file, self.shows_the_paper
        )
        return page.parts(self.results, first_screen)

    def documents(self, folder: Path) -> dict[str, str]:
        """Return review.md and corrections.md, if this run has checked every claim."""
        from brahmic_verify.review import corrections, letter

        finished = {record["id"] for record in self.results["checks"] if not record["unfinished"]}
        if not finished >= ledger().claims.keys():
            return {}
        # A part such as `-m claim` can write the review, but never over a whole run's.
        if self.results["partial"] and any((folder / name).exists() for name in OF_THE_REVIEW):
            return {}
        return {
            "review.md": letter.render(self.results),
            "corrections.md": corrections.render(self.results),
        }


def _listed(records: list[Record], indent: str = "") -> Iterator[str]:
    """Yield a line for each of the first few failed checks, with both of its figures."""
    for record in records[:_CHECKS_OF_A_BREACH]:
        has_figures = record["printed"] is not None and record["shown"] is not None
        if has_figures:
            why = both_figures(record) + record["details"].get("objection", "")
        else:
            why = record["note"][:300]
        yield f"{indent}{record['id']}: {why}"
    if len(records) > _CHECKS_OF_A_BREACH:
        yield f"{indent}and {len(records) - _CHECKS_OF_A_BREACH:,} more, which report.html lists"
