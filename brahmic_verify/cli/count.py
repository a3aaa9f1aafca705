"""`brahmic-verify count`."""

import argparse
from pathlib import Path

from brahmic_verify.assets import Store
from brahmic_verify.cli.exits import PASS, abandon, say
from brahmic_verify.cli.reading import read_options, report_omissions, shard_progress
from brahmic_verify.corpus import Omissions, plan
from brahmic_verify.files import format_of
from brahmic_verify.locations import cache_dir
from brahmic_verify.report.counts import SUFFIXES, Counts
from brahmic_verify.report.progress import waiting
from brahmic_verify.volume.count import count_corpus
from brahmic_verify.volume.summary import summarise
from brahmic_verify.workspace.specs import resolve


def run(arguments: argparse.Namespace) -> int:
    out: Path | None = arguments.out
    if out:
        format_of(out, SUFFIXES)
    options = read_options(arguments)
    shards = plan(arguments.corpus, options, unread := Omissions())
    specs = list(dict.fromkeys([*arguments.tokenizer, *filter(None, [arguments.baseline])]))
    store = Store(arguments.data, download=arguments.download)
    with waiting("loading the tokenizers") as announce:
        models = {spec: resolve(spec, store, announce) for spec in specs}
    for spec, model in models.items():
        if model.caveat:
            say(f"warning: {spec}: {model.caveat}")
    checkpoints = arguments.checkpoints or cache_dir() / "checkpoints"
    with shard_progress(len(shards)) as advance:
        volume = count_corpus(
            shards,
            models,
            options,
            engine=arguments.engine,
            checkpoints=None if arguments.no_checkpoints else checkpoints,
            scheduler=arguments.scheduler,
            on_progress=advance,
        )
    summary = summarise(
        volume, arguments.baseline or (specs[-1] if len(specs) > 1 else None), unread
    )
    if out:
        Counts(summary).save(out)
    if volume.resumed:
        say(f"{volume.resumed} of {volume.shards} shards came from checkpoints")
    report_omissions(Omissions(**summary["omitted"]))
    for spec, about in summary["tokenizers"].items():
        why = f", because {about['why_not_fast']}" if about["why_not_fast"] else ""
        say(f"{spec}: counted with {about['engine']}{why}")
    # So wide that no figure is ever cut short to fit.
    print(Counts(summary).as_text(10_000))
    abandon(volume)
    return PASS
