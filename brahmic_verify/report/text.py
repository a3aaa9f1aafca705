"""The short forms: pytest's header and summary, and summary.md for release notes."""

import re
from collections.abc import Iterator
from typing import Any

from brahmic_verify.claims.verdict import Verdict
from brahmic_verify.report.results import (
    Record,
    Results,
    audit_tests_passed,
    counts,
    refuted,
    scorecard,
    with_verdict,
)
from brahmic_verify.text.display import printable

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
    by_verdict = counts(results["checks"])
    yield ", ".join(f"{count:,} {verdict}" for verdict, count in by_verdict.items() if count)
    if tests := scorecard(results):
        yield f"audit tests passed: {audit_tests_passed(tests)} of 23"
    if remarks := sum(record["remark"] for record in results["checks"]):
        yield f"checks with a note on something wasteful: {remarks}"
    yield from (f"incomplete: {problem}" for problem in results["problems"])


def terminal_summary(results: Results) -> list[str]:
    failed = with_verdict(results, Verdict.FAILED)
    lines = [
        f"failed {record['id']}: {record['note'][:200]}" for record in failed[:_TERMINAL_FAILURES]
    ]
    if len(failed) > _TERMINAL_FAILURES:
        lines.append(f"and {len(failed) - _TERMINAL_FAILURES:,} more failures")
    return [*identity(results["tokenizer"]), *lines, *filter(None, _totals(results))]


def markdown_summary(results: Results) -> str:
    tokenizer = results["tokenizer"]
    lines = [
        f"## Tokenizer verification: {_escaped(tokenizer['name'])}",
        "",
        f"SHA-256 `{tokenizer['sha256']}`, {_escaped(provenance(tokenizer))}.",
        "",
        *(f"- {_escaped(line)}" for line in [*_totals(results), tokenizer["caveat"]] if line),
    ]
    findings = {
        "Failed": with_verdict(results, Verdict.FAILED),
        "Known failures": with_verdict(results, Verdict.KNOWN_FAILURE),
        "Refuted": refuted(results),
    }
    for title, records in findings.items():
        if records:
            lines += ["", f"### {title}", "", *_table(records)]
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
