"""review.md: a page that a reviewer can send. Every figure in it comes from the results."""

import shlex
from collections.abc import Iterator

from brahmic_verify.assets import RELEASED, registry
from brahmic_verify.locations import PACKAGE, SUITES
from brahmic_verify.review import answers
from brahmic_verify.review.conclusions import Judged, Status
from brahmic_verify.review.ledger import ledger
from brahmic_verify.review.provenance import Witness
from brahmic_verify.runs.reports.tables import markdown_text
from brahmic_verify.runs.results import Record, Results, with_verdict
from brahmic_verify.runs.verdict import Verdict
from brahmic_verify.text.display import counted, some

PAPER = "BrahmicTokenizer-131K (arXiv 2605.29379)"
_EVIDENCE = {
    "measured": "our measurement",
    "authors-data": "the authors' published results",
    "arithmetic": "the paper's own tables",
}


def render(results: Results) -> str:
    judged, by_id = results["conclusions"], {record["id"]: record for record in results["checks"]}
    holding = [each for each in judged if each["status"] in (Status.HOLDS, Status.CORROBORATED)]
    problems = [each for each in judged if each["refuted_by"]]
    undecided = [each for each in judged if each not in holding + problems]
    sections = {
        "What holds": list(map(_finding, holding)),
        "Main problems": [
            _problem(each, by_id[each["refuted_by"][0]], results) for each in problems
        ],
        "Questions for the authors": [each["question"] for each in judged if each["question"]],
        "What could not be checked": [*map(_finding, undecided), *_unchecked(results)],
    }
    blocks = [f"# Review of {PAPER}", _what_was_run(results), _answer(results, problems)]
    for title, items in sections.items():
        blocks += [f"## {title}", "\n".join(f"- {item}" for item in items)] if items else []
    if results["tokenizer"]["witness"] == Witness.STAND_IN:
        blocks += [f"## {answers.subject(results)}", " ".join(answers.on_the_subject(results))]
    return "\n\n".join(blocks) + "\n"


def _what_was_run(results: Results) -> str:
    about, versions = results["tokenizer"], results["environment"]["versions"]
    ran = f"We ran {counted(len(results['checks']), 'check')} with brahmic-verify"
    file = f"{markdown_text(about['name'])}, SHA-256 {about['sha256'][:12]}"
    evidence = answers.on_the_evidence(results)
    incomplete = " The run was incomplete." if results["problems"] else ""
    return f"{ran} {versions['brahmic-verify']} ({file}).{incomplete} {evidence}"


def _answer(results: Results, problems: list[Judged]) -> str:
    first, errors = results["conclusions"][0], answers.mistakes(results)
    slips = sum(not each.changes_a_conclusion for each in errors)
    return (
        f"**{answers.answer(results)}** "
        f'The leading claim, "{first["title"]}", {answers.predicate(first["status"])}. '
        f"We list {counted(len(problems), 'main problem')}; the full report adds "
        f"{counted(slips, 'slip')}, which change no conclusion."
    )


def _finding(judged: Judged) -> str:
    return (
        f"**{judged['title']}** ({judged['source']}). {judged['why']} {judged['warning']}".strip()
    )


def _problem(judged: Judged, record: Record, results: Results) -> str:
    margin = f", {record['margin']} apart" if record.get("margin") else ""
    return (
        f"**{judged['title']}** ({judged['source']}) "
        f"{answers.predicate(judged['status'])}. {judged['why']}\n"
        f"  {markdown_text(record['says'])}: printed {record['printed']}, found {record['shown']}"
        f"{margin}. Evidence: {_EVIDENCE[record['basis']]}.\n"
        f"  `{_command(record, results)}`"
    )


def _command(record: Record, results: Results) -> str:
    """Return a command that repeats one check, and leaves this run's reports alone."""
    options = ["-k", record["id"], "--tokenizer-report=reports/again"]
    if ledger().claims[record["id"]].tokenizer == RELEASED:
        options.append(f"--tokenizer={RELEASED}")
    in_a_clone = SUITES.parent != PACKAGE
    return (
        f'make report ARGS="{shlex.join(options)}"'
        if in_a_clone
        else f"pytest {shlex.join(options)}"
    )


def _unchecked(results: Results) -> Iterator[str]:
    claims = ledger().claims
    unmeasured = [r for r in with_verdict(results, Verdict.NOT_MEASURED) if r["id"] in claims]
    if unpublished := sum(bool(claims[record["id"]].needs) for record in unmeasured):
        yield f"{counted(unpublished, 'printed figure')} rest on unpublished corpora or logs."
    sizes = (
        r for r in unmeasured if r["id"].startswith("flores200/") and r["id"].endswith("/vocab")
    )
    if absent := [registry().title(claims[record["id"]].row) for record in sizes]:
        yield f"We did not run {counted(len(absent), 'comparator')} ({some(absent, most=3)})."
    if results["tokenizer"]["released"] and (failed := with_verdict(results, Verdict.FAILED)):
        yield f"{counted(len(failed), 'check')} failed unexpectedly; the full report lists them."
