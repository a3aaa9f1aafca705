"""Counting tokens fast without changing a result. `tokenizers` is the reference."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from itertools import chain, pairwise
from typing import Literal, Protocol

import numpy as np
import numpy.typing as npt
import pyarrow as pa

from brahmic_verify.corpus.batch import Batch, Integers, unlabelled_batches
from brahmic_verify.errors import InputError, first_line, panics_as_errors
from brahmic_verify.files import collector_paused
from brahmic_verify.measure.encoding import Encoder, encoded
from brahmic_verify.measure.loss import keeps_all_text
from brahmic_verify.probes import all_probes
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.volume.referee import Referee
from brahmic_verify.volume.screening import novel_rows

Encoded = tuple[npt.NDArray[np.uint32], Integers]  # All IDs end to end, and each document's count.
Engine = Literal["auto", "reference"]
REFERENCE, FAST = "tokenizers", "gigatoken"
SAMPLE_DOCUMENTS = 48  # Of every batch, so at least this many of every shard.
SAMPLE_BYTES = 2**15
# Unicode 17 letters, which the two engines' regex tables class differently.
_NOVEL_PROBE = "a\u0c5cb \u0cdc\u0cdc1 \u088f's"


class FastEngine(Protocol):
    def __call__(self, batch: Batch) -> Encoded: ...


class DisagreementError(Exception):
    """The fast engine failed, or gave other IDs than the reference."""


@panics_as_errors()
def load_gigatoken(model: TokenizerModel) -> FastEngine:
    import awkward as ak
    import gigatoken

    tokenizer = gigatoken.Tokenizer.from_json(model.counting_json())

    @panics_as_errors()
    def encode(batch: Batch) -> Encoded:
        offsets, data = batch.buffers()
        characters = ak.contents.NumpyArray(data, parameters={"__array__": "char"})
        strings = ak.contents.ListOffsetArray(
            ak.index.Index64(offsets), characters, parameters={"__array__": "string"}
        )
        rows = tokenizer.encode_batch(ak.Array(strings)).layout
        return np.asarray(rows.content.data), np.diff(np.asarray(rows.offsets.data))

    return encode


class TokenCounter:
    def __init__(self, model: TokenizerModel) -> None:
        self.model, self.can_lose_text = model, not keeps_all_text(model)
        self._lock = threading.Lock()  # A Dask worker may have several threads.

    def by_reference(self, texts: pa.LargeStringArray) -> Encoded:
        try:
            return _flattened([ids for _, ids in encoded(self.model, texts.to_pylist())])
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{self.model.path} cannot encode the corpus ({first_line(error)}); "
                "`pytest -m health` names the fault"
            ) from None

    @cached_property
    def _referee(self) -> Encoder:
        with suppress(InputError):
            if self.model.library == REFERENCE and not self.model.is_loaded:
                return Referee(self.model)
        return self.model

    @cached_property
    def _fast(self) -> FastEngine | str:
        """The fast engine, or why it cannot be used."""
        texts = [*all_probes(), _NOVEL_PROBE]
        texts += [f"a {token.content} b{token.content}\n" for token in self.model.added[:2000]]
        try:
            _ = self._referee
            with collector_paused():
                engine = load_gigatoken(self.model)
            for batch in unlabelled_batches(texts):
                self._verified(engine, batch, novel_rows(batch), np.arange(len(batch.texts)))
        except DisagreementError as error:
            return f"{error}, a probe"
        except Exception as error:
            return f"{FAST} cannot load it ({first_line(error)})"
        return engine

    @property
    def why_not_fast(self) -> str | None:
        with self._lock:
            return self._fast if isinstance(self._fast, str) else None

    def by_fast_engine(self, batch: Batch, novel: Integers) -> Encoded:
        """Encode a batch, leaving its `novel` rows to the reference. Raises DisagreementError."""
        assert not isinstance(self._fast, str)
        with self._lock:
            ids, lengths = self._verified(self._fast, batch, novel, _sample(batch))
        if not len(novel):
            return ids, lengths
        ends = np.cumsum(lengths)[novel]
        parts = np.split(ids, np.column_stack([ends - lengths[novel], ends]).ravel())
        redone = self._referee.encode_batch(_texts(batch, novel))
        parts[1::2] = [np.array(each, np.uint32) for each in redone]
        lengths[novel] = list(map(len, redone))
        return np.concatenate(parts), lengths

    def encode_flat(self, texts: Sequence[str]) -> tuple[Integers, Integers]:
        """The model's IDs, by the fast engine for as long as it agrees."""
        parts: list[Encoded] = [(np.zeros(0, np.uint32), np.zeros(0, np.int64))]
        for batch in unlabelled_batches(texts):
            try:
                if not self.why_not_fast:
                    parts.append(self.by_fast_engine(batch, novel_rows(batch)))
                    continue
            except DisagreementError as error:
                self._fast = str(error)
            parts = [_flattened([ids for _, ids in encoded(self.model, texts)])]
            break
        ids, lengths = zip(*parts, strict=True)
        return np.concatenate(ids).astype(np.int64), np.concatenate(lengths)

    def encode_batch(self, texts: Sequence[str]) -> list[list[int]]:
        ids, lengths = self.encode_flat(texts)
        flat, edges = ids.tolist(), [0, *np.cumsum(lengths).tolist()]
        with collector_paused():
            return [flat[start:end] for start, end in pairwise(edges)]

    def _verified(
        self, engine: FastEngine, batch: Batch, novel: Integers, sample: Integers
    ) -> Encoded:
        """The engine's output. That for the `novel` rows is unchecked, and must not be used."""
        rows = np.setdiff1d(sample, novel)
        texts = _texts(batch, rows)
        with ThreadPoolExecutor(1) as meanwhile:
            reference = meanwhile.submit(self._referee.encode_batch, texts)
            try:
                ids, lengths = engine(batch)
            except Exception as error:
                raise DisagreementError(f"{FAST} failed ({first_line(error)})") from None
        ends = np.cumsum(lengths)
        for row, text, expected in zip(rows, texts, reference.result(), strict=True):
            if ids[ends[row] - lengths[row] : ends[row]].tolist() != expected:
                raise DisagreementError(f"{FAST} disagrees with {REFERENCE} on {show(text)}")
        return ids, lengths


def _flattened(encodings: list[list[int]]) -> Encoded:
    lengths = np.fromiter(map(len, encodings), np.int64, len(encodings))
    return np.fromiter(chain.from_iterable(encodings), np.uint32), lengths


def _texts(batch: Batch, rows: Integers) -> list[str]:
    return [batch.texts[row].as_py() for row in rows.tolist()]


def _sample(batch: Batch) -> Integers:
    """Documents spread over the batch, and the first of each language and source."""
    sizes = np.diff(batch.buffers()[0])
    spread = np.unique(np.linspace(0, len(sizes) - 1, SAMPLE_DOCUMENTS).astype(np.int64))
    spread = spread[np.argsort(sizes[spread], kind="stable")]
    affordable = spread[: max(1, np.searchsorted(np.cumsum(sizes[spread]), SAMPLE_BYTES))]
    firsts = np.unique(batch.label_index, return_index=True)[1][:SAMPLE_DOCUMENTS]
    return np.union1d(affordable, firsts)
