"""`brahmic-verify count`."""

import argparse
from pathlib import Path

from brahmic_verify.assets import Store
from brahmic_verify.cli.exits import PASS, say
from brahmic_verify.cli.reading import read_options, report_omissions, shard_progress
from brahmic_verify.comparison.counting import count
from brahmic_verify.comparison.counts import SUFFIXES, Counts
from brahmic_verify.corpus import Omissions
from brahmic_verify.files import format_of
from brahmic_verify.locations import cache_dir
from brahmic_verify.runs.outputs import Reads, refuse_to_overwrite


def run(arguments: argparse.Namespace) -> int:
    out: Path | None = arguments.out
    store = Store(arguments.data, download=arguments.download)
    tokenizers = [*arguments.tokenizer, *filter(None, [arguments.baseline])]
    refuse_to_overwrite([out], Reads(tokenizers, arguments.corpus, store=store).paths())
    if out:
        format_of(out, SUFFIXES)
    checkpoints = arguments.checkpoints or cache_dir() / "checkpoints"
    summary = count(
        arguments.corpus,
        arguments.tokenizer,
        store,
        read_options(arguments),
        baseline=arguments.baseline,
        engine=arguments.engine,
        checkpoints=None if arguments.no_checkpoints else checkpoints,
        scheduler=arguments.scheduler,
        say=say,
        progress=shard_progress,
    )
    if out:
        Counts(summary).save(out)
    report_omissions(Omissions(**summary["omitted"]))
    for spec, about in summary["tokenizers"].items():
        why = f", because {about['why_not_fast']}" if about["why_not_fast"] else ""
        say(f"{spec}: counted with {about['engine']}{why}")
    # So wide that no figure is ever cut short to fit.
    print(Counts(summary).as_text(10_000))
    return PASS
