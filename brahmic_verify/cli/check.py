"""`brahmic-verify check`."""

import argparse
import shlex
from dataclasses import fields, replace
from pathlib import Path

from brahmic_verify.errors import InputError
from brahmic_verify.gate.fixes import fixing
from brahmic_verify.gate.run import check_tokenizer
from brahmic_verify.gate.table import CHECKS
from brahmic_verify.runs import accepting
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
    accepting.require_real_ids(settings.accept_only, [row.id for row in CHECKS])
    if arguments.unsafe_fixes and not (arguments.fix or arguments.diff):
        raise InputError("--unsafe-fixes does nothing alone", remedy="add --diff or --fix")
    if arguments.fix:
        summary = _fix_and_check(settings, arguments.command_line, arguments.unsafe_fixes)
    else:
        summary = _check(settings, arguments.command_line)
    lines = text.terminal(summary) if arguments.verbose else text.brief(summary)
    print(*lines, sep="\n")
    if arguments.diff:
        _show_the_edits(settings, summary, arguments.unsafe_fixes)
    return exit_code(summary.results)


def _check(settings: Settings, command: str) -> Summary:
    def accept_command(path: Path) -> str:
        return f"{command} --accept {shlex.quote(str(path))}"

    with waiting("reading the tokenizer") as announce:
        return check_tokenizer(settings, command, accept_command, announce)


def _find_fixes(settings: Settings, summary: Summary, unsafe: bool) -> fixing.Fixes:
    with waiting("trying the edits together"):
        return fixing.find_fixes(settings, summary.results, unsafe=unsafe)


def _show_the_edits(settings: Settings, summary: Summary, unsafe: bool) -> None:
    fixes = _find_fixes(settings, summary, unsafe)
    command = "--fix --unsafe-fixes" if unsafe else "--fix"
    if not fixes.edits:
        print(f"\n{command} would change nothing.")
        return
    print(f"\n{command} would make these edits, which were tried on a copy:\n")
    print(*map(printable, [*fixes.diff(), *fixes.costs]), sep="\n")


def _fix_and_check(settings: Settings, command: str, unsafe: bool) -> Summary:
    """Make the edits that cure faults, and return the gate's verdict on the result."""
    writer = fixing.writer_for(str(settings.tokenizer))
    for path in writer.remove_leftovers():
        print(printable(f"A run was killed before it had written {path}. Its copy is removed."))
    # A new fault that can be fixed is not to be accepted.
    known = settings.known_failures
    if known and known == settings.accept and not known.exists():
        known = None
    summary = _check(replace(settings, accept=None, accept_only=[], known_failures=known), command)
    if any(record["unfinished"] for record in summary.results["checks"]):
        print("Nothing was changed, since the check did not finish.\n")
        return summary
    fixes = _find_fixes(settings, summary, unsafe)
    if not fixes.edits:
        print("Nothing was changed.\n")
        return _check(settings, command) if settings.accept else summary
    writer.require_unchanged(fixes.edits)
    lines = [*fixes.diff(), *fixes.costs]
    originals = writer.write(fixes.edits)
    print(*map(printable, lines), sep="\n")
    print(f"\nChanged {counted(len(originals), 'file')}.")
    for original in filter(None, originals.values()):
        print(printable(f"The original is kept as {original}"))
    print(flush=True)
    return _check(settings, command)
