"""Counting shards with several tokenizers in one pass. This is what a worker runs."""

import threading
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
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
        return len(self._files) >= cores()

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


class _Counting:
    """A task under way."""

    def __init__(self, workshop: Workshop, task: Task) -> None:
        self.task, self._options, self._omitted = task, workshop.options, Omissions()
        self._counters = {key: workshop.counter(key) for key in task.fast}
        self._fast = {key: counter for key, counter in self._counters.items() if task.fast[key]}
        self._counts = {key: ShardCount(REFERENCE, omitted=self._omitted) for key in task.fast}

    def batches(self) -> Iterator[Screened]:
        dealt = None
        for batch in self.task.shard.read(self._options, self._omitted):
            if dealt is None:  # Small shards must not all start at the first group.
                dealt = zlib.crc32(batch.texts[0].as_py().encode())
            groups = (dealt + np.arange(len(batch.texts))) % GROUPS
            dealt += len(batch.texts)
            sizes = [np.ones_like(groups), word_counts(batch), np.diff(batch.buffers()[0])]
            parts = parts_for(list(self._fast.values()), batch)
            yield Screened(batch, sizes, groups, dict(zip(self._fast, parts, strict=True)))

    def encode(self, screened: Screened, key: str) -> Encoded | None:
        """None once the fast engine has been caught wrong."""
        count, counter = self._counts[key], self._counters[key]
        if key not in self._fast or counter.why_not_fast:
            return counter.by_reference(screened.batch)
        try:
            return None if count.disagreed else counter.by_fast_engine(screened.parts[key])
        except DisagreementError as error:
            count.disagreed, count.why_not_fast = True, str(error)
            return None

    def add(self, screened: Screened, key: str, encoded: Encoded) -> None:
        count, counter, batch = self._counts[key], self._counters[key], screened.batch
        table = np.zeros((len(batch.labels), len(SIZES) + GROUPS), np.int64)
        for column, values in enumerate(screened.sizes):
            np.add.at(table[:, column], batch.label_index, values)
        np.add.at(table, (batch.label_index, len(SIZES) + screened.groups), encoded.lengths)
        for label, row in zip(batch.labels, table, strict=True):
            count.rows[label] = count.rows.get(label, 0) + row
        if counter.can_lose_text:
            losses = losses_by_label(counter.model, encoded)
            for label, row in zip(batch.labels, losses, strict=True):
                count.losses[label] = count.losses.get(label, 0) + row

    def finished(self) -> dict[str, ShardCount]:
        for key, counter in self._fast.items():
            count = self._counts[key]
            count.why_not_fast = count.why_not_fast or counter.why_not_fast
            count.engine = REFERENCE if counter.why_not_fast else FAST
        return self._counts


class _Step(NamedTuple):
    """One tokenizer on one batch. Without a batch, the end of a shard, or why it has none."""

    counting: _Counting
    screened: Screened | None = None
    key: str = ""
    error: InputError | None = None


def _steps_by_batch(workshop: Workshop, tasks: Sequence[Task]) -> Iterator[list[_Step]]:
    for task in tasks:
        counting = _Counting(workshop, task)
        try:
            for screened in counting.batches():
                yield [_Step(counting, screened, key) for key in task.fast]
        except InputError as error:  # Raised in its turn, so that earlier shards are saved.
            yield [_Step(counting, error=error)]
            return
        yield [_Step(counting)]


def count_shards(
    workshop: Workshop, tasks: Sequence[Task]
) -> Iterator[tuple[Task, dict[str, ShardCount]]]:
    """Each task with its counts. A shard is read while the one before it is encoded."""

    def encode(step: _Step) -> Encoded | None:
        return step.screened and step.counting.encode(step.screened, step.key)

    fast = dict.fromkeys(key for task in tasks for key, may_try in task.fast.items() if may_try)
    threads, reported = max(2, cores() if workshop.core_each else 0), None
    with read_ahead(_steps_by_batch(workshop, tasks)) as batches:
        load_together(list(map(workshop.counter, fast)))
        steps = chain.from_iterable(batches)
        for step, encoded in overlapped(encode, steps, threads, 2 + max(threads, len(fast))):
            if step.error:
                raise step.error
            if step.screened is None:
                yield step.counting.task, step.counting.finished()
                continue
            if encoded:
                step.counting.add(step.screened, step.key, encoded)
            if step.screened is not reported:
                reported = step.screened
                workshop.on_progress(int(reported.sizes[SIZES.index("bytes")].sum()), 0)


def count_shard(workshop: Workshop, task: Task) -> dict[str, ShardCount]:
    ((_, counts),) = count_shards(workshop, [task])
    return counts
