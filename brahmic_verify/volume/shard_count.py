"""Counting a shard with several tokenizers in one pass. This is what a worker runs."""

import threading
import zlib
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from brahmic_verify.corpus import Batch, Omissions, ReadOptions, Shard
from brahmic_verify.corpus.batch import Integers, Label
from brahmic_verify.corpus.scheduling import OnProgress, overlapped, quietly
from brahmic_verify.errors import InputError
from brahmic_verify.tokenizer import TokenizerModel, load
from brahmic_verify.volume.engines import (
    FAST,
    REFERENCE,
    DisagreementError,
    Encoded,
    TokenCounter,
)
from brahmic_verify.volume.losses import losses_by_label
from brahmic_verify.volume.screening import word_counts

# Documents are dealt into groups, and the bootstrap resamples groups: sums that shards can add.
GROUPS = 256
SIZES = ("documents", "words", "bytes")
_LONG_DOCUMENT_BYTES = 2**21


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


def count_shard(workshop: Workshop, task: Task) -> dict[str, ShardCount]:
    """Return each tokenizer's count. One whose fast engine is caught wrong is left unfinished."""
    omitted = Omissions()
    counts = {key: ShardCount(REFERENCE, omitted=omitted) for key in task.fast}
    one_at_a_time = threading.Lock()  # A long document takes gigabytes while it is encoded.

    def encode(step: tuple[_Screened, str]) -> Encoded | None:
        (batch, sizes, _), key = step
        is_long = sizes[SIZES.index("bytes")].max() > _LONG_DOCUMENT_BYTES
        with one_at_a_time if is_long else nullcontext():
            return encode_batch(batch, key)

    def encode_batch(batch: Batch, key: str) -> Encoded | None:
        count, counter = counts[key], workshop.counter(key)
        if not task.fast[key] or counter.why_not_fast:
            return counter.by_reference(batch)
        try:
            return None if count.disagreed else counter.by_fast_engine(batch)
        except DisagreementError as error:
            count.disagreed, count.why_not_fast = True, str(error)
            return None

    batches = _screened(task.shard.read(workshop.options, omitted), workshop.on_progress)
    steps = ((screened, key) for screened in batches for key in task.fast)
    for (screened, key), encoded in overlapped(encode, steps):
        if encoded:
            _add(counts[key], workshop.counter(key), screened, encoded)
    for key, count in counts.items():
        if task.fast[key] and not count.disagreed:
            count.why_not_fast = workshop.counter(key).why_not_fast
            count.engine = REFERENCE if count.why_not_fast else FAST
    return counts


class _Screened(NamedTuple):
    batch: Batch
    sizes: list[Integers]  # `SIZES`, for each document.
    groups: Integers


def _screened(batches: Iterator[Batch], on_progress: OnProgress) -> Iterator[_Screened]:
    dealt = None
    for batch in batches:
        if dealt is None:  # Small shards must not all start at the first group.
            dealt = zlib.crc32(batch.texts[0].as_py().encode())
        groups = (dealt + np.arange(len(batch.texts))) % GROUPS
        dealt += len(batch.texts)
        sizes = np.diff(batch.buffers()[0])
        yield _Screened(batch, [np.ones_like(groups), word_counts(batch), sizes], groups)
        on_progress(int(sizes.sum()), 0)


def _add(count: ShardCount, counter: TokenCounter, screened: _Screened, encoded: Encoded) -> None:
    batch = screened.batch
    table = np.zeros((len(batch.labels), len(SIZES) + GROUPS), np.int64)
    for column, values in enumerate(screened.sizes):
        np.add.at(table[:, column], batch.label_index, values)
    np.add.at(table, (batch.label_index, len(SIZES) + screened.groups), encoded.lengths)
    add_rows(count.rows, zip(batch.labels, table, strict=True))
    if counter.can_lose_text:
        losses = losses_by_label(counter.model, encoded)
        add_rows(count.losses, zip(batch.labels, losses, strict=True))


def add_rows(sums: dict[Label, Integers], rows: Iterable[tuple[Label, Integers]]) -> None:
    for label, row in rows:
        sums[label] = sums.get(label, 0) + row
