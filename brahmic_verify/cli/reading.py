"""What `profile` and `count` share: reading options, progress and what was left out."""

import argparse
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from brahmic_verify.cli.exits import say
from brahmic_verify.corpus import Omissions, ReadOptions
from brahmic_verify.corpus.scheduling import OnProgress

_LOG_EVERY_SECONDS = 30


def read_options(arguments: argparse.Namespace) -> ReadOptions:
    return ReadOptions(
        language=arguments.language,
        text_column=arguments.text_column,
        language_column=arguments.language_column,
        source_column=arguments.source_column,
        encoding=arguments.encoding,
        quoting=not arguments.no_quoting,
        skip_bad=arguments.skip_bad_records,
    )


@contextmanager
def shard_progress(shards: int) -> Iterator[OnProgress]:
    """A bar on a terminal, and a line now and then in a log."""
    console = Console(stderr=True)
    start = logged = time.monotonic()
    size = done = 0

    def status() -> str:
        seconds = time.monotonic() - start
        return (
            f"{size / 1e6:,.1f} MB in {seconds:,.1f} s, {size / 1e6 / max(seconds, 1e-3):,.1f} MB/s"
        )

    def advance(more_bytes: int, more_shards: int) -> None:
        nonlocal size, done, logged
        size, done = size + more_bytes, done + more_shards
        bar.update(task, completed=done, description=status())
        if not console.is_terminal and time.monotonic() - logged > _LOG_EVERY_SECONDS:
            logged = time.monotonic()
            say(f"{done} of {shards} shards, {status()}")

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("reading", total=shards)
        yield advance
    say(f"read {status()}")


def report_omissions(omitted: Omissions) -> None:
    for what in omitted.skipped:
        say(f"skipped {what}")
    for warning in omitted.warnings:
        say(f"warning: {warning}")
    if omitted.blank:
        say(f"blank lines, which are not documents: {omitted.blank:,}")
    if omitted.bad:
        say(f"bad records skipped: {omitted.bad:,}")
        for example in omitted.examples:
            say(f"  {example}")
