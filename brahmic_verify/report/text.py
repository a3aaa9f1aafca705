"""The short forms: pytest's header and summary, and summary.md for release notes."""

import re
import textwrap
from collections.abc import Iterator
from typing import Any

from brahmic_verify.claims.verdict import Verdict
from brahmic_verify.report import review
from brahmic_verify.report.results import (
    Record,
    Results,
    audit_tests_passed,
    scorecard,
    with_verdict,
)
from brahmic_verify.text.display import printable, some

_TERMINAL_FAILURES = 8
_MARKDOWN_ROWS = 25


def provenance(tokenizer: dict[str, Any]) -> str:
    if tokenizer["released"]:
        return "the released BrahmicTokenizer-131K"
    built = f" but a build of recipe {tokenizer['recipe']}" if tokenizer["recipe"] else ""
    return f"not the released file{built}"


def identity(tokenizer: dict[str, Any]) -> list[str]:
    lines = [
        f"tokenizer: {tokenizer['name']}, {tokenizer['vocab_size']:,} IDs, {provenance(tokenizer)}",
        f"sha256: {tokenizer['sha256']}",
    ]
    lines += [f"warning: {tokenizer['caveat']}"] if tokenizer["caveat"] else []
    return list(map(printable, lines))


def _totals(results: Results) -> Iterator[str]:
    groups = review.counts_by_basis(results["checks"])
    for basis, by_verdict in groups.items():
        listed = ", ".join(f"{count:,} {verdict}" for verdict, count in by_verdict.items() if count)
        yield listed if list(groups) == ["measured"] else f"{review.BASES[basis]}: {listed}"
    if waived := review.waived(results):
        yield f"claims waived because another recipe built it: {waived}"
    if tests := scorecard(results):
        yield f"audit tests passed: {audit_tests_passed(tests)} of 23"
    if remarks := sum(record["remark"] for record in results["checks"]):
        yield f"checks with a note: {remarks}"
    yield from (f"incomplete: {problem[:300]}" for problem in results["problems"])


def _errors_in_brief(results: Results) -> Iterator[str]:
    if found := review.mistakes(results):
        weighty = sum(bool(mistake.conclusions) for mistake in found)
        yield (
            f"The refuted checks come from {len(found)} errors in the paper: {weighty} that change "
            f"a conclusion, and {len(found) - weighty} slips."
        )
    if doubts := review.doubted(results):
        yield f"Doubted, but not decidable here: {some(record['id'] for record in doubts)}."


def _paper_in_the_terminal(results: Results) -> Iterator[str]:
    yield f"Does the paper hold? {review.answer(results)} {review.witness(results)}"
    for status, judged in review.by_status(results).items():
        yield ""
        yield review.HEADINGS[status].upper()
        yield from (f"  {each['title']}. {each['why']}" for each in judged)
    yield ""
    yield from _errors_in_brief(results)


def terminal_summary(results: Results, width: int = 100) -> list[str]:
    lines = list(_paper_in_the_terminal(results)) if results["conclusions"] else []
    failed = with_verdict(results, Verdict.FAILED)
    lines += [
        f"failed {record['id']}: {record['note'][:200]}" for record in failed[:_TERMINAL_FAILURES]
    ]
    if len(failed) > _TERMINAL_FAILURES:
        lines.append(f"and {len(failed) - _TERMINAL_FAILURES:,} more failures")
    lines += [*identity(results["tokenizer"]), *_totals(results)]
    return [wrapped for line in lines for wrapped in _wrapped(line, width)]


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
            yield f"| {status} | {_escaped(each['says'])} | {_escaped(each['why'])} |"


def _errors_in_markdown(results: Results) -> Iterator[str]:
    mistakes = review.mistakes(results)
    groups = {
        "Errors that change a conclusion": [m.says for m in mistakes if m.conclusions],
        "Slips": [m.says for m in mistakes if not m.conclusions],
        "Doubted": [f"{r['id']}: {r['note']}" for r in review.doubted(results)],
    }
    for title, lines in groups.items():
        if lines:
            yield from ("", f"### {title}", "", *(f"- {_escaped(line)}" for line in lines))


def markdown_summary(results: Results) -> str:
    tokenizer = results["tokenizer"]
    lines = [f"## Tokenizer verification: {_escaped(tokenizer['name'])}"]
    lines += _paper_in_markdown(results) if results["conclusions"] else []
    lines += [
        "",
        f"SHA-256 `{tokenizer['sha256']}`, {_escaped(provenance(tokenizer))}.",
        "",
        *(f"- {_escaped(line)}" for line in [*_totals(results), tokenizer["caveat"]] if line),
    ]
    for title, verdict in ("Failed", Verdict.FAILED), ("Known failures", Verdict.KNOWN_FAILURE):
        if records := with_verdict(results, verdict):
            lines += ["", f"### {title}", "", *_table(records)]
    lines += _errors_in_markdown(results)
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
