"""The review's sections of report.html."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from brahmic_verify.assets import RELEASED, registry
from brahmic_verify.review import answers, charts, release
from brahmic_verify.review.ledger import ledger
from brahmic_verify.review.scorecard import audit_tests_passed, scorecard
from brahmic_verify.runs.reports import pages
from brahmic_verify.runs.reports.summary import PageParts, PageSection
from brahmic_verify.runs.results import Record, Results
from brahmic_verify.runs.verdict import Verdict

_MEANINGS = {
    Verdict.REPRODUCED: "Equal to the printed value, on the input that the paper names",
    Verdict.MET: "Has the property, is at least as good, or agrees with the authors' own output",
    Verdict.REFUTED: "The printed value is wrong",
    Verdict.FAILED: "Falls short, or matches neither the paper nor an erratum",
    Verdict.KNOWN_FAILURE: "Failed, and accepted with a reason",
    Verdict.NOT_MEASURED: "An input is absent, or the check did not finish",
    Verdict.NOT_APPLICABLE: "About another file or kind of tokenizer",
}


class FirstScreen(NamedTuple):
    """What the page says of the tokenizer under test, above its answer on the paper."""

    breaches_by_heading: Mapping[str, Sequence[release.Breach]]
    leads_with_the_file: bool
    shows_the_paper: bool


def parts(results: Results, first_screen: FirstScreen) -> PageParts:
    """Return the page's title, its first screen and its sections."""
    opening = pages.fill(
        "review/templates/answer.html",
        results,
        first_screen=first_screen,
        all_breaches=release.breaches(results),
        other_failures=release.other_failures(results),
        answer=answers.answer(results),
        lead=answers.lead(results),
        on_the_evidence=answers.on_the_evidence(results),
        subject=answers.subject(results),
        on_the_subject=" ".join(answers.on_the_subject(results)),
        by_status=answers.by_status(results),
        headings=answers.HEADINGS,
    )
    if first_screen.leads_with_the_file:
        title = f"Does {results['tokenizer']['name']} keep the paper's claims?"
    else:
        title = "A review of BrahmicTokenizer-131K"
    meanings = {str(verdict): meaning for verdict, meaning in _MEANINGS.items()}
    is_about_the_paper = not first_screen.leads_with_the_file and results["outcome"] == "passed"
    return PageParts(title, opening, list(_sections(results)), meanings, is_about_the_paper)


def _sections(results: Results) -> Iterator[PageSection]:
    """Yield each section that has something to show."""
    checks = results["checks"]
    by_id = {record["id"]: record for record in checks}
    audit = scorecard(results)
    values = {
        "by_id": by_id,
        "by_status": answers.by_status(results),
        "headings": answers.HEADINGS,
        "mistakes": answers.mistakes(results),
        "on_the_mistakes": answers.on_the_mistakes(results),
        "doubted": answers.doubted(results),
        "omissions": answers.omissions(results),
        "charts": charts.draw_all(by_id),
        "remarks": [record for record in release.about_the_file(results) if record["remark"]],
        "tables": [t for t in ledger().tables if any(c.id in by_id for c in t.claims)],
        "stand_ins": _stand_ins(checks),
        "released_name": RELEASED,
        "subject": answers.subject(results),
        "audit": audit,
        "audit_passed": audit_tests_passed(audit),
        "examples": _examples(checks),
    }
    titles = {
        "conclusions": "Conclusions",
        "errors": "Mistakes in the paper",
        "omissions": "What it leaves out",
        "charts": "Charts",
        "tables": "The paper's tables",
        "audit": "Audit",
        "remarks": "Notes on the build",
        "examples": "Examples",
    }
    for id_, title in titles.items():
        html = pages.fill("review/templates/sections.html", results, section=id_, **values)
        if html.strip():
            yield PageSection(id_, title, html)


def _stand_ins(checks: list[Record]) -> dict[str | None, str]:
    """Return what was measured in place of a comparator, by the comparator's name."""
    found = {}
    for record in checks:
        if "stand_in" in record["details"]:
            found[ledger().claims[record["id"]].tokenizer] = record["details"]["stand_in"]
    return found


def _examples(checks: list[Record]) -> dict[str, dict[str, Any]]:
    """Return each tokenizer's pieces of each worked example."""
    examples: dict[str, dict[str, Any]] = {}
    for record in checks:
        example = record["details"].get("example")
        if example:
            name = registry().title(example["tokenizer"]).replace("under-test", "Under test")
            examples.setdefault(example["text"], {})[name] = example["pieces"]
    return examples
