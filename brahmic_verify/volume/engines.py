"""Counting tokens fast without changing a result. `tokenizers` is the reference."""

import threading
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from typing import Literal, cast

import numpy as np

from brahmic_verify.corpus.batch import Batch, Integers, unlabelled_batches
from brahmic_verify.errors import InputError, first_line
from brahmic_verify.files import collector_paused
from brahmic_verify.measure.encoding import Encoder, encoded
from brahmic_verify.measure.loss import keeps_all_text
from brahmic_verify.probes import all_probes
from brahmic_verify.processes import return_free_memory
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.volume.fast_engine import FastEngine, load_gigatoken
from brahmic_verify.volume.parts import (
    Encoded,
    Parts,
    binding_bytes,
    documents_of,
    has_long_words,
    words_of,
)
from brahmic_verify.volume.referee import Referee

Engine = Literal["auto", "reference"]
REFERENCE, FAST = "tokenizers", "gigatoken"
SAMPLE_DOCUMENTS = 48  # Of every batch, so at least this many of every shard.
SAMPLE_BYTES = 2**15
# The engine never forgets a long word, so after this many bytes of them it is loaded anew.
LONG_WORD_BYTES = 2**26
_SORTING_PAYS = 3  # Tokenizers that share the words.
# Unicode 17 letters, which the two engines' regex tables class differently.
_NOVEL_PROBE = "a\u0c5cb \u0cdc\u0cdc1 \u088f's"


class DisagreementError(Exception):
    """The fast engine failed, or gave other IDs than the reference."""


class TokenCounter:
    """One tokenizer's fast engine, and the reference that checks it. Threads may share it."""

    def __init__(self, model: TokenizerModel, *, one_core: bool = False) -> None:
        self.model, self.can_lose_text = model, not keeps_all_text(model)
        self.one_core, self._lock = one_core, threading.Lock()
        self._long_word_bytes = 0

    @cached_property
    def binding(self) -> set[int] | None:
        return binding_bytes(self.model)

    def by_reference(self, batch: Batch) -> Encoded:
        try:
            encodings = [ids for _, ids in encoded(self.model, batch.texts.to_pylist())]
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{self.model.path} cannot encode the corpus ({first_line(error)}); "
                "`pytest -m health` names the fault"
            ) from None
        return Encoded.of(documents_of(batch), encodings)

    @cached_property
    def _referee(self) -> Encoder:
        with suppress(InputError):
            if self.model.library == REFERENCE and not self.model.is_loaded:
                return Referee(self.model)
        return self.model

    @cached_property
    def _engine(self) -> FastEngine | str:
        """The fast engine, or why it does not load."""
        try:
            return load_gigatoken(self.model, one_core=self.one_core)
        except Exception as error:
            return f"{FAST} cannot load it ({first_line(error)})"

    def start_referee(self) -> None:
        with self._lock:
            _ = self._referee

    def load_engine(self) -> None:
        with self._lock:
            _ = self._engine

    @cached_property
    def _objection(self) -> str | None:
        _ = self._referee
        if isinstance(engine := self._engine, str):
            return engine
        texts = [*all_probes(), _NOVEL_PROBE]
        texts += [f"a {token.content} b{token.content}\n" for token in self.model.added[:2000]]
        (batch,) = unlabelled_batches(texts)
        ways = [documents_of(batch)]
        ways += [] if self.binding is None else [words_of(batch, self.binding)]
        try:
            for parts in ways:
                self._verified(engine, parts, np.arange(len(texts)))
        except DisagreementError as error:
            return f"{error}, a probe"
        except Exception as error:
            return f"{FAST} cannot load it ({first_line(error)})"
        return None

    @property
    def why_not_fast(self) -> str | None:
        with self._lock:
            return self._objection

    def by_fast_engine(self, parts: Parts) -> Encoded:
        """Raises DisagreementError."""
        with self._lock:
            if self._long_word_bytes > LONG_WORD_BYTES:
                self._long_word_bytes = LONG_WORD_BYTES * 3 // 8  # Not all its memory comes back.
                del self._engine
                return_free_memory()  # Another thread may load it, from another arena.
            engine = self._engine
            self._long_word_bytes += parts.long_word_bytes
        if isinstance(engine, str):
            raise DisagreementError(engine)
        return self._verified(engine, parts, _sample(parts.batch))

    def encode_flat(self, texts: Sequence[str]) -> tuple[Integers, Integers]:
        """The model's IDs, by the fast engine for as long as it agrees."""

        def encode(batch: Batch) -> Encoded:
            if self.why_not_fast:
                return self.by_reference(batch)
            return self.by_fast_engine(documents_of(batch))

        try:
            done = list(map(encode, unlabelled_batches(texts)))
        except DisagreementError as error:
            self._objection = str(error)
            return self.encode_flat(texts)
        none = np.zeros(0, np.int64)
        return (
            np.concatenate([none, *(each.ids for each in done)]),
            np.concatenate([none, *(each.sizes for each in done)]),
        )

    def encode_batch(self, texts: Sequence[str]) -> list[list[int]]:
        ids, lengths = self.encode_flat(texts)
        flat, edges = ids.tolist(), [0, *np.cumsum(lengths).tolist()]
        with collector_paused():
            return [flat[start:end] for start, end in pairwise(edges)]

    def _verified(self, engine: FastEngine, parts: Parts, sample: Integers) -> Encoded:
        """Encode the parts, the novel ones by the reference, and check the sampled documents."""
        documents = [parts.batch.texts[row].as_py() for row in sample.tolist()]
        novel = [parts.texts[row].as_py() for row in parts.novel.tolist()]
        with ThreadPoolExecutor(1) as meanwhile:
            reference = meanwhile.submit(self._referee.encode_batch, documents + novel)
            try:
                found = Encoded(parts, *engine(parts.texts))
            except Exception as error:
                raise DisagreementError(f"{FAST} failed ({first_line(error)})") from None
        expected = reference.result()
        if novel:
            found = found.replacing(parts.novel, expected[len(documents) :])
        for row, text, ids in zip(sample.tolist(), documents, expected, strict=False):
            if found.document(row) != ids:
                raise DisagreementError(f"{FAST} disagrees with {REFERENCE} on {show(text)}")
        return found


def load_together(counters: Collection[TokenCounter]) -> None:
    """Start every referee, and load the engines while those load."""
    for counter in counters:
        counter.start_referee()
    for counter in counters:
        counter.load_engine()


def parts_for(counters: Sequence[TokenCounter], batch: Batch) -> list[Parts]:
    """For each counter the parts that it should encode. Counters share them."""
    pays = has_long_words(batch)
    by_words = [each for each in counters if pays and each.binding is not None]
    binding = {byte for each in by_words for byte in each.binding or ()}
    words = words_of(batch, binding, in_order=len(by_words) >= _SORTING_PAYS) if by_words else None
    documents = documents_of(batch) if len(by_words) < len(counters) else None
    return [cast(Parts, words if each in by_words else documents) for each in counters]


def _sample(batch: Batch) -> Integers:
    """Documents spread over the batch, and the first of each language and source."""
    sizes = np.diff(batch.buffers()[0])
    spread = np.unique(np.linspace(0, len(sizes) - 1, SAMPLE_DOCUMENTS).astype(np.int64))
    spread = spread[np.argsort(sizes[spread], kind="stable")]
    affordable = spread[: max(1, np.searchsorted(np.cumsum(sizes[spread]), SAMPLE_BYTES))]
    firsts = np.unique(batch.label_index, return_index=True)[1][:SAMPLE_DOCUMENTS]
    return np.union1d(affordable, firsts)
