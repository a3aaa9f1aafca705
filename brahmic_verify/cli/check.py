"""`brahmic-verify check`."""

import argparse
from dataclasses import fields

from brahmic_verify.cli.exits import FAIL, PASS, say
from brahmic_verify.gate.run import check_tokenizer
from brahmic_verify.review import text
from brahmic_verify.runs.reports.progress import waiting
from brahmic_verify.runs.results import passed
from brahmic_verify.runs.settings import Settings


def run(arguments: argparse.Namespace) -> int:
    given = {each.name: getattr(arguments, each.name, None) for each in fields(Settings)}
    settings = Settings(**{name: value for name, value in given.items() if value is not None})
    with waiting("reading the tokenizer") as announce:
        results = check_tokenizer(settings, arguments.command_line, announce)
    print(*text.terminal_summary(results), sep="\n")
    if settings.report:
        say(f"report: {settings.report / 'report.html'}")
    return PASS if passed(results) else FAIL
