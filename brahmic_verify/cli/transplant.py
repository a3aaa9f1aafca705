"""`brahmic-verify transplant`."""

import argparse

from brahmic_verify.assets import Store
from brahmic_verify.cli.exits import PASS, say
from brahmic_verify.extension.transplant import transplant
from brahmic_verify.runs.reports.progress import waiting
from brahmic_verify.runs.specs import resolve
from brahmic_verify.text.display import printable


def run(arguments: argparse.Namespace) -> int:
    with waiting("reading the tokenizers") as announce:
        built = resolve(arguments.tokenizer, Store(arguments.data), announce)
        done = transplant(arguments.model, built, arguments.out.absolute(), announce)
    for warning in done.warnings:
        say(f"warning: {warning}")
    print(printable(f"wrote {arguments.out}, with {done.rows:,} rows in {', '.join(done.tensors)}"))
    print(f"{done.kept:,} tokens keep their rows. The rows of {done.new:,} new ones need training.")
    return PASS
