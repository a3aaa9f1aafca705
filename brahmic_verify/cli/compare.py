"""`brahmic-verify compare`."""

import argparse

from brahmic_verify.assets import Store
from brahmic_verify.cli.exits import PASS, say
from brahmic_verify.cli.reading import read_options, report_omissions
from brahmic_verify.comparison.measuring import measure
from brahmic_verify.comparison.result import SUFFIXES, Comparison
from brahmic_verify.files import format_of
from brahmic_verify.runs.outputs import Reads, refuse_to_overwrite
from brahmic_verify.runs.reports.progress import waiting


def run(arguments: argparse.Namespace) -> int:
    store = Store(arguments.data, download=arguments.download)
    refuse_to_overwrite(
        arguments.out, Reads(arguments.specs, arguments.corpus, store=store).paths()
    )
    for out in arguments.out:
        format_of(out, SUFFIXES)
    with waiting("reading the text") as announce:
        measurements = measure(
            arguments.specs,
            store,
            corpus=arguments.corpus,
            languages=arguments.languages,
            options=read_options(arguments),
            announce=announce,
        )
    report_omissions(measurements.omitted)
    comparison = Comparison(measurements)
    for out in arguments.out:
        comparison.save(out)
    print(comparison)
    for out in arguments.out:
        say(f"wrote {out}")
    return PASS
