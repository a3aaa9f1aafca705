"""`brahmic-verify explain`."""

import argparse
import shutil

from brahmic_verify.cli.exits import PASS
from brahmic_verify.gate.explain import explain, explanations


def run(arguments: argparse.Namespace) -> int:
    if arguments.id is None:
        for entry in explanations().values():
            print(entry.id)
        return PASS
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    print(explain(arguments.id).as_text(width))
    return PASS
