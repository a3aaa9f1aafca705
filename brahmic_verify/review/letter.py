"""review.md: a page that a reviewer can send. Every figure in it comes from the results."""

from collections.abc import Iterator

from brahmic_verify.assets import registry
from brahmic_verify.review import answers, citing
from brahmic_verify.review.conclusions import Judged, Status, conclusions
from brahmic_verify.review.ledger import ledger
from brahmic_verify.review.provenance import Witness
from brahmic_verify.runs.reports.tables import markdown_text
from brahmic_verify.runs.results import Record, Results, with_verdict
from brahmic_verify.runs.verdict import Verdict
from brahmic_verify.text.display import counted, listed, some


def render(results: Results) -> str:
    """Return the file."""
    judged: list[Judged] = results["conclusions"]
    holding = [each for each in judged if each["status"] in (Status.HOLDS, Status.CORROBORATED)]
    holding.sort(key=lambda each: each["status"] != Status.HOLDS)
    undecided = [each for each in judged if each not in holding and not each["refuted_by"]]
    problems = [_problem(group, results) for group in _ranked_problems(results)]
    sections = {
        "What holds": list(map(_finding, holding)),
        "Main problems": [*problems, *_other_errors(results)],
        "The release": list(_on_the_release(results)),
        "What the paper leaves out": answers.omissions(results),
        "Questions for the authors": [each["question"] for each in judged if each["question"]],
        "What could not be checked": [*map(_finding, undecided), *_unchecked(results)],
    }
    blocks = [f"# Review of {citing.PAPER}", markdown_text(answers.lead(results))]
    blocks += [f"**{answers.answer(results)}** {answers.on_the_mistakes(results)}"]
    blocks.append(_what_was_run(results))
    for title, items in sections.items():
        if items:
            blocks += [f"## {title}", "\n".join(f"- {item}" for item in items)]
    if results["tokenizer"]["witness"] == Witness.STAND_IN:
        blocks += [f"## {answers.subject(results)}", " ".join(answers.on_the_subject(results))]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _what_was_run(results: Results) -> str:
    sentences = [citing.the_run(results)]
    if results["tokenizer"]["released"]:
        sentences.append("That is the file that the authors released.")
    else:
        sentences.append("We did not test the authors' file, so figures on it are their own.")
    return " ".join(sentences)


def _finding(judged: Judged) -> str:
    indirect = "; indirect evidence" if judged["status"] == Status.CORROBORATED else ""
    words = f"{judged['why']} {judged['warning']}".strip()
    return f"**{judged['title']}** ({judged['source']}{indirect}). {words}"


def _ranked_problems(results: Results) -> list[list[Judged]]:
    """Return the conclusions that a check refutes, the gravest first, with those of one cause."""
    entries = {conclusion.id: conclusion for conclusion in conclusions()}
    errata = {record["id"] for record in with_verdict(results, Verdict.REFUTED)}
    problems = [each for each in results["conclusions"] if each["refuted_by"]]
    problems.sort(key=lambda each: entries[each["id"]].rank)
    groups = {each["id"]: [each] for each in problems}
    for each in problems:
        leader = entries[each["id"]].same_problem_as
        # A failure that no erratum foresaw has a cause of its own.
        if leader in groups and errata.issuperset(each["refuted_by"]):
            groups[leader] += groups.pop(each["id"])
    return list(groups.values())


def _problem(group: list[Judged], results: Results) -> str:
    first, *others = group
    words = f"**{first['title']}** ({first['source']}) {answers.predicate(first['status'])}."
    words += f" {first['why']}"
    for status in Status:
        titles = [f'"{e["title"]}" ({e["source"]})' for e in others if e["status"] == status]
        if titles:
            words += f" So {listed(titles)} {answers.predicate(status, len(titles))}."
    record = next(r for r in results["checks"] if r["id"] == first["refuted_by"][0])
    return f"{words}\n  `{citing.command_for(record, results)}`"


def _other_errors(results: Results) -> Iterator[str]:
    slips = [each for each in answers.mistakes(results) if not each.changes_a_conclusion]
    if slips:
        places = [each.error.source for each in slips if each.error.named]
        among = f" The slips include wrong counts in {listed(places)}." if places else ""
        yield f"corrections.md lists each mistake.{among}"


def _on_the_release(results: Results) -> Iterator[str]:
    """Yield what is wrong with each of the repository's files, and with the special tokens."""
    refuted = [r for r in with_verdict(results, Verdict.REFUTED) if r["id"].startswith("release/")]
    findings: dict[str, list[str]] = {}
    revisions = set()
    for record in refuted:
        read = record["details"].get("read")
        if read:
            findings.setdefault(read["file"], []).append(read["finding"])
            revisions.add(read["revision"])
    if findings:
        sentences = [f"`{file}` {'; it '.join(found)}." for file, found in findings.items()]
        yield (
            f"We read {listed(sorted(revisions))}, and ran none of it. It is not as §1 and "
            f"Appendices B and D say. {' '.join(sentences)}"
        )
    lacking = [_title_of(record) for record in refuted if "read" not in record["details"]]
    if lacking:
        yield (
            "Appendix B says that the FIM and multimodal tokens are inherited. "
            f"We find none in {' or '.join(lacking)}."
        )


def _title_of(record: Record) -> str:
    return registry().title(str(ledger().claims[record["id"]].tokenizer))


def _unchecked(results: Results) -> Iterator[str]:
    claims = ledger().claims
    unmeasured = [r for r in with_verdict(results, Verdict.NOT_MEASURED) if r["id"] in claims]
    unpublished = sum(bool(claims[record["id"]].needs) for record in unmeasured)
    if unpublished:
        yield f"{unpublished:,} checks need unpublished corpora or logs."
    absent = _comparators_not_run(results)
    if absent:
        yield f"We did not run {counted(len(absent), 'comparator')} ({some(absent, most=2)})."
    failed = with_verdict(results, Verdict.FAILED)
    if failed and results["tokenizer"]["released"]:
        yield f"{counted(len(failed), 'check')} failed unexpectedly; the full report lists them."


def _comparators_not_run(results: Results) -> list[str]:
    """Return the titles of the paper's comparators on which this run measured nothing."""
    claims = ledger().claims
    measured = set()
    for record in results["checks"]:
        if record["id"] in claims and record["basis"] == "measured" and record["shown"]:
            measured.add(claims[record["id"]].tokenizer)
    # This claim has a case for each of the 13.
    comparators = [claim.tokenizer for claim in ledger().matching("best-in-class/humaneval/*")]
    return [registry().title(str(name)) for name in comparators if name not in measured]
