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
from brahmic_verify.corpus.scheduling import OnProgress, overlapped, quietly, read_ahead
from brahmic_verify.errors import InputError
from brahmic_verify.processes import cores
from brahmic_verify.tokenizer import TokenizerModel, load
from brahmic_verify.volume.engines import (
    FAST,
    REFERENCE,
    DisagreementError,
    TokenCounter,
    load_together,
    parts_for,
)
from brahmic_verify.volume.losses import losses_by_label
from brahmic_verify.volume.parts import Encoded, Parts
from brahmic_verify.volume.screening import word_counts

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
        self._counters = {key: self._counter_for(model) for key, model in models.items()}
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {"options": self.options, "_files": self._files}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, on_progress=quietly, _counters={}, _lock=threading.Lock())

    def counter(self, key: str) -> TokenCounter:
        with self._lock:
            if key not in self._counters:
                self._counters[key] = self._counter_for(_load_same(*self._files[key]))
            return self._counters[key]

    @property
    def core_each(self) -> bool:
        """With enough tokenizers, a core for each wastes less than all cores for each in turn."""
        return len(self._files) >= 2 * cores()

    def _counter_for(self, model: TokenizerModel) -> TokenCounter:
        return TokenCounter(model, one_core=self.core_each)


def _load_same(path: Path, sha256: str) -> TokenizerModel:
    model = load(path)
    if model.sha256 != sha256:
        raise InputError(f"{path} is another file on a worker; give all of them the same one")
    return model


class Screened(NamedTuple):
    batch: Batch
    sizes: list[Integers]  # `SIZES`, for each document.
    groups: Integers
    parts: dict[str, Parts]  # By tokenizer key, for those that may try the fast engine.


def _screened(batches: Iterable[Batch], fast: dict[str, TokenCounter]) -> Iterator[Screened]:
    dealt = None
    for batch in batches:
        if dealt is None:  # Small shards must not all start at the first group.
            dealt = zlib.crc32(batch.texts[0].as_py().encode())
        groups = (dealt + np.arange(len(batch.texts))) % GROUPS
        dealt += len(batch.texts)
        sizes = [np.ones_like(groups), word_counts(batch), np.diff(batch.buffers()[0])]
        parts = dict(zip(fast, parts_for(list(fast.values()), batch), strict=True))
        yield Screened(batch, sizes, groups, parts)


def count_shard(workshop: Workshop, task: Task) -> dict[str, ShardCount]:
    omitted = Omissions()
    counters = {key: workshop.counter(key) for key in task.fast}
    fast = {key: counter for key, counter in counters.items() if task.fast[key]}
    counts = {key: ShardCount(REFERENCE, omitted=omitted) for key in counters}

    def encode(job: tuple[Screened, str]) -> Encoded | None:
        screened, key = job
        if key not in fast or fast[key].why_not_fast:
            return counters[key].by_reference(screened.batch)
        try:
            return counters[key].by_fast_engine(screened.parts[key])
        except DisagreementError as error:
            counts[key].disagreed, counts[key].why_not_fast = True, str(error)
            return None

    with read_ahead(_screened(task.shard.read(workshop.options, omitted), fast)) as batches:
        load_together(fast.values())
        jobs = (
            (screened, key) for screened in batches for key in counts if not counts[key].disagreed
        )
        threads = max(2, cores() if workshop.core_each else 0)
        reported = None
        for (screened, key), encoded in overlapped(encode, jobs, threads, max(3, len(counts))):
            if encoded:
                _add(counts[key], counters[key], screened, encoded)
            if screened is not reported:
                reported = screened
                workshop.on_progress(int(screened.sizes[SIZES.index("bytes")].sum()), 0)
    for key, counter in fast.items():
        counts[key].why_not_fast = counts[key].why_not_fast or counter.why_not_fast
        counts[key].engine = REFERENCE if counter.why_not_fast else FAST
    return counts


def _add(count: ShardCount, counter: TokenCounter, screened: Screened, encoded: Encoded) -> None:
    batch = screened.batch
    table = np.zeros((len(batch.labels), len(SIZES) + GROUPS), np.int64)
    for column, values in enumerate(screened.sizes):
        np.add.at(table[:, column], batch.label_index, values)
    np.add.at(table, (batch.label_index, len(SIZES) + screened.groups), encoded.lengths)
    for label, row in zip(batch.labels, table, strict=True):
        count.rows[label] = count.rows.get(label, 0) + row
    if counter.can_lose_text:
        for label, row in zip(batch.labels, losses_by_label(counter.model, encoded), strict=True):
            count.losses[label] = count.losses.get(label, 0) + row
