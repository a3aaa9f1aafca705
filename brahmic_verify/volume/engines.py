"""Counting tokens fast without changing a result. The format's own library is the reference."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Literal

import numpy as np

from brahmic_verify.corpus.batch import Batch, Integers, unlabelled_batches
from brahmic_verify.errors import encoding_errors, first_line
from brahmic_verify.measure.encoding import encoded
from brahmic_verify.measure.loss import keeps_all_text
from brahmic_verify.memory import return_free_memory
from brahmic_verify.probes import all_probes
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.volume.fast_engine import FastEngine, Ids, load_gigatoken
from brahmic_verify.volume.screening import novel_rows

Engine = Literal["auto", "reference"]
REFERENCE, FAST = "tokenizers", "gigatoken"
SAMPLE_DOCUMENTS = 48  # Of every batch, so at least this many of every shard.
SAMPLE_BYTES = 2**15
RELOAD_BYTES = 2**28  # The engine never forgets a long word, so it is loaded anew after these.
# Unicode 17 letters, which the two engines' regex tables class differently.
_NOVEL_PROBE = "a\u0c5cb \u0cdc\u0cdc1 \u088f's"


class DisagreementError(Exception):
    """The fast engine failed, or gave other IDs than the reference."""


@dataclass(frozen=True)
class Encoded:
    """The IDs of a batch."""

    batch: Batch
    ids: Ids  # Of all documents, end to end.
    lengths: Integers  # How many each has.

    @cached_property
    def edges(self) -> Integers:
        return np.append(0, np.cumsum(self.lengths))

    def document(self, row: int) -> list[int]:
        return list(self.ids[self.edges[row] : self.edges[row + 1]].tolist())

    def replacing(self, rows: Integers, encodings: Sequence[list[int]]) -> "Encoded":
        """Return a copy with other IDs for these documents."""
        bounds = np.column_stack([self.edges[rows], self.edges[rows + 1]]).ravel()
        stretches, lengths = np.split(self.ids, bounds), self.lengths.copy()
        stretches[1::2] = [np.array(each, np.uint32) for each in encodings]
        lengths[rows] = list(map(len, encodings))
        return Encoded(self.batch, np.concatenate(stretches), lengths)


class TokenCounter:
    """One tokenizer's fast engine, and the reference that checks it. Threads may share it."""

    def __init__(self, model: TokenizerModel) -> None:
        self.model, self.can_lose_text = model, not keeps_all_text(model)
        self._lock, self._bytes_since_load = threading.Lock(), 0

    def by_reference(self, batch: Batch) -> Encoded:
        with encoding_errors(self.model.path):
            each = [ids for _, ids in encoded(self.model, batch.texts.to_pylist())]
        lengths = np.fromiter(map(len, each), np.int64, len(each))
        return Encoded(batch, np.fromiter(chain.from_iterable(each), np.uint32), lengths)

    @cached_property
    def _engine(self) -> FastEngine:
        return load_gigatoken(self.model)

    @cached_property
    def _objection(self) -> str | None:
        texts = [*all_probes(), _NOVEL_PROBE]
        texts += [f"a {token.content} b{token.content}\n" for token in self.model.added[:2000]]
        try:
            self._verified(self._engine, next(unlabelled_batches(texts)), np.arange(len(texts)))
        except DisagreementError as error:
            return f"{error}, a probe"
        except Exception as error:
            return f"{FAST} cannot load it ({first_line(error)})"
        return None

    @property
    def why_not_fast(self) -> str | None:
        """None if the fast engine loads the tokenizer and agrees on the probes."""
        with self._lock:
            return self._objection

    def by_fast_engine(self, batch: Batch) -> Encoded:
        """Encode a batch, and raise DisagreementError unless the reference agrees on a sample."""
        with self._lock:
            if self._bytes_since_load > RELOAD_BYTES:
                self._bytes_since_load = 0
                del self._engine
                return_free_memory()
            engine = self._engine
            self._bytes_since_load += batch.texts.nbytes
        return self._verified(engine, batch, _sample(batch))

    def encode_flat(self, texts: Sequence[str]) -> tuple[Integers, Integers]:
        """Return all IDs and each text's length, by the fast engine for as long as it agrees."""
        encode = self.by_reference if self.why_not_fast else self.by_fast_engine
        try:
            done = list(map(encode, unlabelled_batches(texts)))
        except DisagreementError as error:
            self._objection = str(error)
            return self.encode_flat(texts)
        none = np.zeros(0, np.int64)
        return (
            np.concatenate([none, *(each.ids for each in done)]),
            np.concatenate([none, *(each.lengths for each in done)]),
        )

    def _verified(self, engine: FastEngine, batch: Batch, sample: Integers) -> Encoded:
        """Encode a batch, its novel texts by the reference, and check the sampled documents."""
        try:
            found = Encoded(batch, *engine(batch.texts))
        except Exception as error:
            raise DisagreementError(f"{FAST} failed ({first_line(error)})") from None
        if len(novel := novel_rows(batch.texts)):
            found = found.replacing(novel, self.model.encode_batch(batch.documents(novel)))
        texts = batch.documents(sample)
        for row, text, ids in zip(sample, texts, self.model.encode_batch(texts), strict=True):
            if found.document(row) != ids:
                raise DisagreementError(f"{FAST} disagrees with {REFERENCE} on {show(text)}")
        return found


def _sample(batch: Batch) -> Integers:
    """Return documents spread over the batch, and the first of each language and source."""
    sizes = np.diff(batch.buffers()[0])
    spread = np.unique(np.linspace(0, len(sizes) - 1, SAMPLE_DOCUMENTS).astype(np.int64))
    spread = spread[np.argsort(sizes[spread], kind="stable")]
    affordable = spread[: max(1, np.searchsorted(np.cumsum(sizes[spread]), SAMPLE_BYTES))]
    firsts = np.unique(batch.label_index, return_index=True)[1][:SAMPLE_DOCUMENTS]
    return np.union1d(affordable, firsts)
