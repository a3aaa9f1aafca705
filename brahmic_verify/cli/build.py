"""`brahmic-verify build`."""

import argparse

from brahmic_verify.assets import Store
from brahmic_verify.cli.exits import PASS, say
from brahmic_verify.runs.reports.progress import waiting
from brahmic_verify.runs.specs import export


def run(arguments: argparse.Namespace) -> int:
    store = Store(arguments.data, download=arguments.download)
    with waiting(f"building recipe {arguments.recipe}"):
        described = export(arguments.recipe, store, arguments.out, say)
    for warning in described["warnings"]:
        say(f"warning: {warning}")
    for change, summary in described["summary"].items():
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in summary["by_reason"].items())
        print(f"{change} {summary['total']:,} tokens: {reasons}")
    print(f"wrote {arguments.out / 'tokenizer.json'}, SHA-256 {described['tokenizer_sha256']}")
    return PASS
