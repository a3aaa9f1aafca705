"""Counting one shard with several tokenizers in one pass. This is what a worker runs."""

import threading
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from brahmic_verify.corpus import Batch, Omissions, ReadOptions, Shard
from brahmic_verify.corpus.batch import Integers, Label
from brahmic_verify.corpus.scheduling import OnProgress, quietly, read_ahead
from brahmic_verify.errors import InputError
from brahmic_verify.tokenizer import TokenizerModel, load
from brahmic_verify.volume.engines import FAST, REFERENCE, DisagreementError, TokenCounter
from brahmic_verify.volume.losses import losses_by_label
from brahmic_verify.volume.screening import novel_rows, word_counts

# Documents are dealt into groups, and the bootstrap resamples groups: sums that shards can add.
GROUPS = 256
SIZES = ("documents", "words", "bytes")


@dataclass
class ShardCount:
    """One tokenizer on one shard. Each label has `SIZES`, then the tokens in each group."""

    engine: str
    why_not_fast: str | None = None
    disagreed: bool = False
    rows: dict[Label, Integers] = field(default_factory=dict)
    omitted: Omissions = field(default_factory=Omissions)
    # `LOSSES`, if the tokenizer can lose text.
    losses: dict[Label, Integers] = field(default_factory=dict)


@dataclass(frozen=True)
class Task:
    shard: Shard
    fast: dict[str, bool]  # By tokenizer key: may the fast engine be tried?


class Workshop:
    """The tokenizers of a run. Pickled, it carries their paths, and a worker loads each once."""

    def __init__(
        self, models: dict[str, TokenizerModel], options: ReadOptions, on_progress: OnProgress
    ) -> None:
        self.options, self.on_progress = options, on_progress
        self._files = {key: (model.path, model.sha256) for key, model in models.items()}
        self._counters = {key: TokenCounter(model) for key, model in models.items()}
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {"options": self.options, "_files": self._files}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, on_progress=quietly, _counters={}, _lock=threading.Lock())

    def counter(self, key: str) -> TokenCounter:
        with self._lock:
            if key not in self._counters:
                self._counters[key] = TokenCounter(_load_same(*self._files[key]))
            return self._counters[key]


def _load_same(path: Path, sha256: str) -> TokenizerModel:
    model = load(path)
    if model.sha256 != sha256:
        raise InputError(f"{path} is another file on a worker; give all of them the same one")
    return model


class Screened(NamedTuple):
    batch: Batch
    sizes: list[Integers]  # `SIZES`, for each document.
    groups: Integers
    novel: Integers


def _screened(batches: Iterable[Batch]) -> Iterator[Screened]:
    dealt = None
    for batch in batches:
        if dealt is None:  # Small shards must not all start at the first group.
            dealt = zlib.crc32(batch.texts[0].as_py().encode())
        groups = (dealt + np.arange(len(batch.texts))) % GROUPS
        dealt += len(batch.texts)
        sizes = [np.ones_like(groups), word_counts(batch), np.diff(batch.buffers()[0])]
        yield Screened(batch, sizes, groups, novel_rows(batch))


def count_shard(workshop: Workshop, task: Task) -> dict[str, ShardCount]:
    omitted = Omissions()
    with read_ahead(_screened(task.shard.read(workshop.options, omitted))) as batches:
        counters = {key: workshop.counter(key) for key in task.fast}
        counts = {}
        for key, counter in counters.items():
            why = counter.why_not_fast if task.fast[key] else None
            engine = FAST if task.fast[key] and not why else REFERENCE
            counts[key] = ShardCount(engine, why, omitted=omitted)
        for screened in batches:
            for key, count in counts.items():
                if not count.disagreed:
                    _count_batch(counters[key], count, screened)
            workshop.on_progress(int(screened.sizes[SIZES.index("bytes")].sum()), 0)
    return counts


def _count_batch(counter: TokenCounter, count: ShardCount, screened: Screened) -> None:
    batch, sizes, groups, novel = screened
    try:
        if count.engine == FAST:
            encoded = counter.by_fast_engine(batch, novel)
        else:
            encoded = counter.by_reference(batch.texts)
    except DisagreementError as error:
        count.disagreed, count.why_not_fast = True, str(error)
        return
    _add(count, batch, sizes, groups, encoded[1])
    if counter.can_lose_text:
        table = losses_by_label(counter.model, batch, encoded)
        for label, row in zip(batch.labels, table, strict=True):
            count.losses[label] = count.losses.get(label, 0) + row


def _add(
    count: ShardCount, batch: Batch, sizes: list[Integers], groups: Integers, tokens: Integers
) -> None:
    table = np.zeros((len(batch.labels), len(SIZES) + GROUPS), np.int64)
    for column, values in enumerate(sizes):
        np.add.at(table[:, column], batch.label_index, values)
    np.add.at(table, (batch.label_index, len(SIZES) + groups), tokens)
    for label, row in zip(batch.labels, table, strict=True):
        count.rows[label] = count.rows.get(label, 0) + row
