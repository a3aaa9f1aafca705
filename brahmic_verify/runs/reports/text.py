"""The short forms: the terminal's summary, and summary.md for release notes."""

import re
import shutil
import textwrap
from collections.abc import Iterator
from typing import Any

from brahmic_verify.runs.reports import remarks
from brahmic_verify.runs.reports.summary import Summary
from brahmic_verify.runs.results import Results
from brahmic_verify.text.display import printable

_SMALL_SELECTION = 40  # Checks.


def identity(tokenizer: dict[str, Any]) -> list[str]:
    """Return the lines that say which tokenizer a run is about."""
    lines = [
        f"tokenizer: {tokenizer['name']}, {tokenizer['vocab_size']:,} IDs, {tokenizer['format']}",
        f"sha256: {tokenizer['sha256']}",
    ]
    if tokenizer.get("commit"):
        lines.append(f"commit: {tokenizer['commit']}")
    if tokenizer["caveat"]:
        lines.append(f"warning: {tokenizer['caveat']}")
    return list(map(printable, lines))


def terminal(summary: Summary) -> list[str]:
    """Return the lines that end a run in a terminal."""
    results = summary.results
    body = [f"incomplete: {problem}" for problem in remarks.problems(results)]
    body += summary.terminal()
    body += _figures_of_a_small_selection(results)
    body += ["", *identity(results["tokenizer"]), *_totals(summary)]
    reused = sum(each["kind"] == "cache" for each in results["inputs"])
    if reused:
        body.append(f"cached measurements: {reused}, listed in the report")
    body += remarks.on_known_failures(results)

    # The headline and the commands stay on one line each, to be searched for and copied.
    lines = [results["headline"]]
    width = shutil.get_terminal_size((100, 24)).columns
    for line in body:
        lines += _wrapped(printable(line), width)
    for words, command in remarks.commands(results):
        lines += [f"{words}:", f"  {command}"]
    lines += summary.to_paste()
    if summary.report_folder:
        lines.append(printable(f"report: {summary.report_folder / 'report.html'}"))
    return lines


def brief(summary: Summary) -> list[str]:
    """Return a verdict that is read in ten seconds. No line is wrapped, so each can be searched."""
    results, own = summary.results, summary.brief()
    if own is None:
        return terminal(summary)
    lines = [results["headline"]]
    lines += [f"incomplete: {problem}" for problem in remarks.problems(results)]
    lines += [*own, *remarks.on_known_failures(results)]
    for words, command in remarks.commands(results):
        lines += [f"{words}:", f"  {command}"]
    last = identity(results["tokenizer"])[0]
    if results["tokenizer"].get("commit"):
        last += f"; commit: {results['tokenizer']['commit']}"
    if summary.report_folder:
        last += f"; report: {summary.report_folder / 'report.html'}"
    return list(map(printable, [*lines, last]))


def _totals(summary: Summary) -> Iterator[str]:
    for heading, by_verdict in remarks.counts_by_group(summary).items():
        listed = ", ".join(f"{count:,} {verdict}" for verdict, count in by_verdict.items())
        yield f"{heading}: {listed}."


def _figures_of_a_small_selection(results: Results) -> Iterator[str]:
    """Yield each check's figures, since a small selection is how a reader repeats one point."""
    if not results["checks"] or len(results["checks"]) > _SMALL_SELECTION:
        return
    yield ""
    for record in results["checks"]:
        source = f" ({record['source']})" if record["source"] else ""
        figures = remarks.both_figures(record)
        yield f"{record['id']}: {record['verdict']}" + (f"; {figures}" if figures else "")
        if record["says"]:
            yield f"  {record['says']}{source}"


def _wrapped(line: str, width: int) -> list[str]:
    indent = " " * (len(line) - len(line.lstrip()) + 2)
    lines = textwrap.wrap(
        line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return lines or [""]


def markdown(summary: Summary) -> str:
    """Return summary.md."""
    results = summary.results
    lines = [
        f"## Tokenizer verification: {escaped(results['tokenizer']['name'])}",
        "",
        f"**{escaped(results['headline'])}**",
    ]
    for problem in remarks.problems(results):
        lines += ["", f"Incomplete: {escaped(problem)}"]
    lines += summary.markdown()
    items = [*_totals(summary), *remarks.on_known_failures(results)]
    items += [f"{words}: {command}" for words, command in remarks.commands(results)]
    if results["tokenizer"]["caveat"]:
        items.append(results["tokenizer"]["caveat"])
    lines += ["", *(f"- {escaped(item)}" for item in items)]
    lines += ["", f"Command: {escaped(results['environment']['command'])}", ""]
    return "\n".join(lines)


def escaped(text: str) -> str:
    """Return text that Markdown, and GitHub's mentions and issue links, leave as it is."""
    return re.sub(r"[\\`*_\[\]<>|&~$@#]", r"\\\g<0>", printable(text))
