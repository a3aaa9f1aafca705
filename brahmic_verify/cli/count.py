"""`brahmic-verify count`."""

import argparse
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from brahmic_verify.assets import Store
from brahmic_verify.cli.exits import PASS, say
from brahmic_verify.cli.reading import read_options, report_omissions, shard_progress
from brahmic_verify.corpus import Omissions, plan
from brahmic_verify.errors import InputError
from brahmic_verify.files import pretty_json, require_writable, write_atomically
from brahmic_verify.locations import cache_dir
from brahmic_verify.text.display import printable
from brahmic_verify.text.languages import language_name
from brahmic_verify.volume.count import count_corpus
from brahmic_verify.volume.shard_count import SIZES
from brahmic_verify.volume.summary import Row, as_csv, summarise
from brahmic_verify.workspace.specs import resolve


def run(arguments: argparse.Namespace) -> int:
    out: Path | None = arguments.out
    if out:
        if out.suffix.lower() not in (".json", ".csv"):
            raise InputError(f"cannot tell how to write {out}; end its name in .json or .csv")
        require_writable(out)
    options = read_options(arguments)
    shards = plan(arguments.corpus, options)
    specs = list(dict.fromkeys([*arguments.tokenizer, *filter(None, [arguments.baseline])]))
    store = Store(arguments.data, download=arguments.download)
    models = {spec: resolve(spec, store) for spec in specs}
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
    summary = summarise(volume, arguments.baseline or (specs[-1] if len(specs) > 1 else None))
    if out:
        write_atomically(
            out, as_csv(summary) if out.suffix.lower() == ".csv" else pretty_json(summary)
        )
    if volume.resumed:
        say(f"{volume.resumed} of {volume.shards} shards came from checkpoints")
    report_omissions(Omissions(**summary["omitted"]))
    for spec, about in summary["tokenizers"].items():
        why = f", because {about['why_not_fast']}" if about["why_not_fast"] else ""
        say(f"{spec}: counted with {about['engine']}{why}")
    # So wide that no figure is ever cut short to fit.
    Console(width=10_000).print(_table(summary))
    return PASS


def _table(summary: Row) -> Table:
    table = Table("language", box=None)
    compared = [name for name in summary["tokenizers"] if name in summary["total"]["savings"]]
    titles = [*SIZES, *summary["tokenizers"]]
    titles += [f"saving of {name}" if compared[1:] else "saving" for name in compared]
    for title in titles:
        table.add_column(Text(printable(title)), justify="right")
    for row in [*summary["languages"], summary["total"]]:
        counts = [*(row[size] for size in SIZES), *row["tokens"].values()]
        table.add_row(
            Text(printable(language_name(row.get("language", "total")))),
            *(f"{count:,}" for count in counts),
            *(_saving(row["savings"].get(name)) for name in compared),
        )
    return table


def _saving(saving: Row | None) -> str:
    if saving is None:
        return ""
    interval = "" if saving["low"] is None else f" ({saving['low']:.2f} to {saving['high']:.2f})"
    return f"{saving['percent']:.2f}%{interval}"
