"""`brahmic-verify check`."""

import argparse
import shlex
from dataclasses import fields
from pathlib import Path

from brahmic_verify.gate.run import check_tokenizer
from brahmic_verify.runs.outcome import exit_code
from brahmic_verify.runs.reports import text
from brahmic_verify.runs.reports.progress import waiting
from brahmic_verify.runs.settings import Settings


def run(arguments: argparse.Namespace) -> int:
    given = {each.name: getattr(arguments, each.name, None) for each in fields(Settings)}
    settings = Settings(**{name: value for name, value in given.items() if value is not None})

    def accept_command(path: Path) -> str:
        return f"{arguments.command_line} --accept {shlex.quote(str(path))}"

    with waiting("reading the tokenizer") as announce:
        summary = check_tokenizer(settings, arguments.command_line, accept_command, announce)
    print(*text.terminal(summary), sep="\n")
    return exit_code(summary.results)
