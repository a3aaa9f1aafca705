"""`brahmic-verify check`."""

import argparse
import shlex
from dataclasses import fields, replace
from pathlib import Path

from brahmic_verify.gate.fixes import fixing
from brahmic_verify.gate.run import check_tokenizer
from brahmic_verify.runs.outcome import exit_code
from brahmic_verify.runs.reports import text
from brahmic_verify.runs.reports.progress import waiting
from brahmic_verify.runs.reports.summary import Summary
from brahmic_verify.runs.settings import Settings
from brahmic_verify.text.display import counted, printable


def run(arguments: argparse.Namespace) -> int:
    given = {each.name: getattr(arguments, each.name, None) for each in fields(Settings)}
    settings = Settings(**{name: value for name, value in given.items() if value is not None})
    settings.shows_metrics = settings.report is not None  # The terminal has none of them.
    if arguments.fix:
        summary = _fix_and_check(settings, arguments.command_line)
    else:
        summary = _check(settings, arguments.command_line)
    lines = text.terminal(summary) if arguments.verbose else text.brief(summary)
    print(*lines, sep="\n")
    if arguments.diff:
        _show_the_edits(settings, summary)
    return exit_code(summary.results)


def _check(settings: Settings, command: str) -> Summary:
    def accept_command(path: Path) -> str:
        return f"{command} --accept {shlex.quote(str(path))}"

    with waiting("reading the tokenizer") as announce:
        return check_tokenizer(settings, command, accept_command, announce)


def _find_fixes(settings: Settings, summary: Summary) -> fixing.Fixes:
    with waiting("trying the edits together"):
        return fixing.find_fixes(settings, summary.results)


def _show_the_edits(settings: Settings, summary: Summary) -> None:
    fixes = _find_fixes(settings, summary)
    if not fixes.edits:
        print("\n--fix would change nothing.")
        return
    print("\n--fix would make these edits, which were tried on a copy:\n")
    print(*map(printable, fixes.diff()), sep="\n")


def _fix_and_check(settings: Settings, command: str) -> Summary:
    """Make the edits that cure faults, and return the gate's verdict on the result."""
    fixing.require_a_folder_of_ones_own(str(settings.tokenizer))
    # A fault that can be fixed is not to be accepted.
    known = settings.known_failures
    if known and known == settings.accept and not known.exists():
        known = None
    summary = _check(replace(settings, accept=None, known_failures=known), command)
    if any(record["unfinished"] for record in summary.results["checks"]):
        print("Nothing was changed, since the check did not finish.\n")
        return summary
    fixes = _find_fixes(settings, summary)
    if not fixes.edits:
        print("Nothing was changed.\n")
        return _check(settings, command) if settings.accept else summary
    lines = list(fixes.diff())
    originals = fixes.apply()
    print(*map(printable, lines), sep="\n")
    print(f"\nChanged {counted(len(originals), 'file')}.")
    for original in filter(None, originals.values()):
        print(printable(f"The original is kept as {original}"))
    print(flush=True)
    return _check(settings, command)
