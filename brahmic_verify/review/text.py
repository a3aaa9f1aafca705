"""The short forms: pytest's header and summary, and summary.md for release notes."""

import re
import shutil
import textwrap
from collections.abc import Iterator
from typing import Any

from brahmic_verify.gate import card
from brahmic_verify.gate import summary as health
from brahmic_verify.review import summary as review
from brahmic_verify.review.judging import Verdict
from brahmic_verify.runs.results import (
    Record,
    Results,
    with_verdict,
)
from brahmic_verify.text.display import counted, printable, some

_TERMINAL_FAILURES = 25
_TO_ACCEPT = (
    "To accept a fault, put its entry after `format = 1` in a file, and pass that as\n"
    "--known-failures (in pytest, --tokenizer-known-failures):"
)
_MARKDOWN_ROWS = 25
_FEW_CHECKS = 10


def provenance(tokenizer: dict[str, Any]) -> str:
    if tokenizer["released"]:
        return "the released BrahmicTokenizer-131K"
    if tokenizer["name"] == f"recipe {tokenizer['recipe']}":
        return "not the released file"
    built = f" but a build of recipe {tokenizer['recipe']}" if tokenizer["recipe"] else ""
    return f"not the released file{built}"


def identity(tokenizer: dict[str, Any], *, with_provenance: bool = False) -> list[str]:
    facts = [tokenizer["name"], f"{tokenizer['vocab_size']:,} IDs"]
    facts.append(provenance(tokenizer) if with_provenance else tokenizer["format"])
    lines = [f"tokenizer: {', '.join(facts)}", f"sha256: {tokenizer['sha256']}"]
    lines += [f"commit: {tokenizer['commit']}"] if tokenizer.get("commit") else []
    lines += [f"warning: {tokenizer['caveat']}"] if tokenizer["caveat"] else []
    return list(map(printable, lines))


def _totals(results: Results) -> Iterator[str]:
    groups = review.counts_by_group(results)
    for group, by_verdict in groups.items():
        listed = ", ".join(f"{count:,} {verdict}" for verdict, count in by_verdict.items() if count)
        yield (
            listed if list(groups) == [review.OWN] else f"Checks {review.GROUPS[group]}: {listed}."
        )
    yield from (f"incomplete: {problem[:300]}" for problem in results["problems"])


def _figures(results: Results) -> Iterator[str]:
    """Spell out each claim of a run that was asked for only a few."""
    claims = [record for record in results["checks"] if record["printed"] and record["shown"]]
    for each in claims if len(results["checks"]) <= _FEW_CHECKS else ():
        found = f"printed {each['printed']}, found {each['shown']}"
        yield f"{each['says']} ({each['source']}): {found}. The verdict is {each['verdict']}."


def _errors_in_brief(results: Results) -> Iterator[str]:
    if found := review.mistakes(results):
        weighty = sum(bool(mistake.conclusions) for mistake in found)
        yield (
            f"We found {counted(len(found), 'error')} in the paper: {weighty} that change a "
            f"conclusion, and {len(found) - weighty} that are only slips."
        )
    if doubts := review.doubted(results):
        yield f"The report also lists {counted(len(doubts), 'doubt')} that we cannot decide."


def _paper_in_the_terminal(results: Results) -> Iterator[str]:
    yield f"Does the paper hold? {review.answer(results)} {review.witness(results)}"
    for status, judged in review.by_status(results).items():
        yield ""
        yield review.HEADINGS[status].upper()
        yield from (f"  {c['title']} ({c['source']}). {c['why']} {c['warning']}" for c in judged)
    yield ""
    yield from _errors_in_brief(results)


def _health_in_the_terminal(found: health.Health, *, in_full: bool) -> Iterator[str]:
    yield found.headline
    if in_full and found.traits is not None:
        yield found.traits_in_words
    groups = {"FAULT": found.faults, "ACCEPTED": found.accepted, "NOTE": found.notes * in_full}
    for label, findings in groups.items():
        for each in findings:
            yield from ("", f"{label} {each.check}: {each.what}")
            yield from [f"  Example: {each.example}", f"  Remedy: {each.remedy}"] * bool(
                each.remedy
            )
    for reason in found.unchecked * in_full:
        yield from ("", f"NOT CHECKED: {reason}")
    if found.outdated:
        yield ""
        yield (
            "warning: these known failures are for what is a trait or a note, or is reported by "
            f"another check, so remove them: {', '.join(found.outdated)}"
        )
    yield ""


def _paper_in_brief(results: Results) -> Iterator[str]:
    """For a tokenizer that has nothing to do with the paper."""
    claims = [record for record in results["checks"] if record["suite"] != "health"]
    failed = sum(record["verdict"] == Verdict.FAILED for record in claims)
    yield (
        f"This run also held it to the claims of the paper BrahmicTokenizer-131K, and {failed:,} "
        "of those checks fail, as for any other tokenizer. Add `-m health` to leave them out."
    )
    if results["conclusions"]:
        yield review.answer(results)


def _failed_claims(results: Results) -> Iterator[str]:
    failed = [r for r in with_verdict(results, Verdict.FAILED) if r["suite"] != "health"]
    yield from (f"failed {r['id']}: {r['note'][:300]}" for r in failed[:_TERMINAL_FAILURES])
    if len(failed) > _TERMINAL_FAILURES:
        yield f"and {len(failed) - _TERMINAL_FAILURES:,} more failures, which the report lists"


def terminal_summary(results: Results) -> list[str]:
    found, only_health = health.summarise(results), health.is_only_health(results)
    if health.leads(results):
        lines = list(_health_in_the_terminal(found, in_full=True))
        lines += [] if only_health else _paper_in_brief(results)
    else:
        lines = list(_paper_in_the_terminal(results)) if results["conclusions"] else []
        lines += ["", review.subject(results).upper(), " ".join(review.of_the_subject(results))]
        lines += _failed_claims(results)
        if found.faults or found.outdated:
            lines += _health_in_the_terminal(found, in_full=False)
    lines += [*identity(results["tokenizer"], with_provenance=not only_health), *_totals(results)]
    lines += _figures(results)
    if reused := sum(each["kind"] == "cache" for each in results["inputs"]):
        lines.append(f"cached measurements: {reused}, listed in the report")
    listed = results["tokenizer"].get("known_failures", ())
    if unmatched := sorted(set(listed) - {record["id"] for record in results["checks"]}):
        lines.append(
            printable(f"known failures that match no check of this run: {some(unmatched)}")
        )
    width = shutil.get_terminal_size((100, 24)).columns
    wrapped = [part for line in lines for part in _wrapped(line, width)]
    if found.entries:
        wrapped += ["", *_TO_ACCEPT.splitlines(), "", *found.entries.splitlines(), ""]
    return wrapped


def _wrapped(line: str, width: int) -> list[str]:
    indent = " " * (len(line) - len(line.lstrip()) + 2)
    whole = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.wrap(line, width, subsequent_indent=indent, **whole) or [""]  # type: ignore[arg-type]


def _paper_in_markdown(results: Results) -> Iterator[str]:
    yield from ("", "### Does the paper hold?", "")
    yield _escaped(f"{review.answer(results)} {review.witness(results)}")
    yield from ("", "| Status | The paper says | What we find |", "| --- | --- | --- |")
    for status, judged in review.by_status(results).items():
        for each in judged:
            cells = (
                review.HEADINGS[status],
                f"{each['says']} ({each['source']})",
                f"{each['why']} {each['warning']}",
            )
            yield f"| {' | '.join(map(_escaped, cells))} |"


def _errors_in_markdown(results: Results) -> Iterator[str]:
    mistakes = review.mistakes(results)
    groups = {
        "Errors that change a conclusion": [m.says for m in mistakes if m.conclusions],
        "Slips": [m.says for m in mistakes if not m.conclusions],
        "Doubted": [
            f"{r['id']}: {r['note'].partition('doubted: ')[2]}" for r in review.doubted(results)
        ],
    }
    for title, lines in groups.items():
        if lines:
            yield from ("", f"### {title}", "", *(f"- {_escaped(line)}" for line in lines))


def markdown_summary(results: Results) -> str:
    tokenizer, only_health = results["tokenizer"], health.is_only_health(results)
    lines = [f"## Tokenizer verification: {_escaped(tokenizer['name'])}"]
    if leads := health.leads(results):
        lines += card.lines(results)
        lines += [] if only_health else ["", _escaped(" ".join(_paper_in_brief(results)))]
    elif results["conclusions"]:
        lines += [*_paper_in_markdown(results), *_errors_in_markdown(results)]
        lines += [
            "",
            f"### {review.subject(results)}",
            "",
            " ".join(review.of_the_subject(results)),
        ]
    lines += (
        []
        if only_health
        else ["", f"SHA-256 `{tokenizer['sha256']}`, {_escaped(provenance(tokenizer))}."]
    )
    lines += [
        "",
        *(f"- {_escaped(line)}" for line in [*_totals(results), tokenizer["caveat"]] if line),
    ]
    for title, verdict in ("Failed", Verdict.FAILED), ("Known failures", Verdict.KNOWN_FAILURE):
        if not leads and (records := with_verdict(results, verdict)):
            lines += ["", f"#### {title}", "", *_table(records)]
    return "\n".join([*lines, "", f"Command: {_escaped(results['environment']['command'])}", ""])


def _table(records: list[Record]) -> Iterator[str]:
    yield "| Check | Printed | Measured | Note |\n| --- | --: | --: | --- |"
    for record in records[:_MARKDOWN_ROWS]:
        cells = (record["id"], record["printed"], record["shown"], record["note"])
        yield f"| {' | '.join(_escaped(cell or '') for cell in cells)} |"
    if len(records) > _MARKDOWN_ROWS:
        yield f"\n{len(records) - _MARKDOWN_ROWS:,} more are in report.html."


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$@#]", lambda found: "\\" + found[0], text)
