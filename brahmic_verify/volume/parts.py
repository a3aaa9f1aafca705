"""A batch in the parts that an engine encodes: whole documents, or each distinct word once.

`gigatoken` remembers short words itself, but merges long ones slowly, and Brahmic words are long
in bytes. One table of a batch's words serves every tokenizer that never reads across a space.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import pyarrow.compute as pc

from brahmic_verify.corpus.batch import Batch, Integers, texts_in
from brahmic_verify.measure.loss import keeps_all_text
from brahmic_verify.measure.word_cuts import spanning_step
from brahmic_verify.probes import all_probes
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.model import Json
from brahmic_verify.volume.screening import WIDE_SPACES, novel_rows, positions_ending

Ids = npt.NDArray[np.uint32]
LONG_WORD = 12  # Bytes to a space, above which the table saves more than it costs.
_SPACE, _SPACE_MARK = 0x20, "▁"
_BYTE_BEFORE_A_SPACE = re.compile(rb"<0x..>(?: |\xe2\x96\x81)")
_BEFORE_A_SPACE = re.compile(rb"[^\0- ](?<!\xe2\x96\x81)(?= |\xe2\x96\x81)")


@dataclass(frozen=True)
class Parts:
    """Document `i` is the `texts` that `index[edges[i] : edges[i + 1]]` lists, joined."""

    batch: Batch
    texts: pa.LargeStringArray
    index: Integers
    edges: Integers
    novel: Integers  # The `texts` that only the reference may encode.

    @cached_property
    def long_word_bytes(self) -> int:
        """About how much an engine keeps after encoding them."""
        return int(self.texts.nbytes) if has_long_words(self.batch) else 0


def documents_of(batch: Batch) -> Parts:
    edges = np.arange(len(batch.texts) + 1)
    return Parts(batch, batch.texts, edges[:-1], edges, novel_rows(batch.texts))


def words_of(batch: Batch, binding: Collection[int] = (), *, in_order: bool = False) -> Parts:
    """Cut before each space, unless it follows whitespace, a `▁` or one of the `binding` bytes.

    Words `in_order` encode faster: neighbours take the same merges, from the processor's cache.
    """
    offsets, data = batch.buffers()
    binds = np.isin(np.arange(256), [*range(_SPACE + 1), *binding])
    spaces = np.flatnonzero(data == _SPACE)
    spaces = spaces[~binds[data[spaces - 1]]]
    spaces = np.delete(spaces, positions_ending(data, spaces, WIDE_SPACES + _SPACE_MARK))
    cuts = np.sort(np.concatenate([offsets, spaces]), kind="stable")
    cuts = cuts[np.diff(cuts, prepend=-1) > 0]
    table = pc.dictionary_encode(texts_in(cuts, data))
    words, places = table.dictionary, table.indices
    if in_order:
        order = pc.sort_indices(words)
        words = words.take(order)
        places = pc.inverse_permutation(order.cast(pa.int32())).take(places)
    index = np.from_dlpack(places).astype(np.int64)
    return Parts(batch, words, index, np.searchsorted(cuts, offsets), novel_rows(words))


def has_long_words(batch: Batch) -> bool:
    data = batch.buffers()[1]
    return bool(len(data) > LONG_WORD * np.count_nonzero(data == _SPACE))


def binding_bytes(model: TokenizerModel) -> set[int] | None:
    """The bytes after which a token may take a space with it, such as the `>` of Gemma's `> </`.

    None if a word can have other IDs alone than in its text for any further reason.
    """
    normalizer = model.steps("normalizer")
    if not all(map(_works_within_words, normalizer + model.steps("pre_tokenizer"))):
        return None
    if model.kind != "BPE" or spanning_step(model, "".join(set("".join(all_probes())))):
        return None
    spanning = [t.content + " " * t.rstrip for t in model.added if model.matches_added_tokens]
    # Each pattern that `gigatoken` knows for byte-level BPE ends a pre-token at every cut.
    if not model.byte_level:
        if model.settings["model"].get("ignore_merges") or not keeps_all_text(model):
            return None  # Whole words are looked up, or unknown tokens may fuse.
        spanning += model.vocab
    written = "\0".join(spanning).encode()
    if _BYTE_BEFORE_A_SPACE.search(written):
        return None
    binding = {found[0] for found in _BEFORE_A_SPACE.findall(written)}
    # Composing can change the byte before a space.
    return None if binding and any(step["type"] == "NFC" for step in normalizer) else binding


def _works_within_words(step: Json) -> bool:
    if step.get("type") == "Replace":
        return step.get("pattern") == {"String": " "} and step.get("content") == _SPACE_MARK
    if step.get("type") == "Metaspace":
        return str(step.get("replacement", _SPACE_MARK)) == _SPACE_MARK
    return step.get("type") in ("NFC", "ByteLevel", "Split")


@dataclass(frozen=True)
class Encoded:
    """The IDs of a batch, held once for each of its parts."""

    parts: Parts
    ids: Ids  # Of all `parts.texts`, end to end.
    sizes: Integers  # How many each has.

    @classmethod
    def of(cls, parts: Parts, encodings: Sequence[list[int]]) -> "Encoded":
        sizes = np.fromiter(map(len, encodings), np.int64, len(encodings))
        return cls(parts, np.fromiter(chain.from_iterable(encodings), np.uint32), sizes)

    @cached_property
    def _starts(self) -> Integers:
        return np.append(0, np.cumsum(self.sizes))

    def replacing(self, chosen: Integers, encodings: Sequence[list[int]]) -> "Encoded":
        """The same, with other IDs for the chosen parts."""
        bounds = np.column_stack([self._starts[chosen], self._starts[chosen + 1]]).ravel()
        stretches, sizes = np.split(self.ids, bounds), self.sizes.copy()
        stretches[1::2] = [np.array(each, np.uint32) for each in encodings]
        sizes[chosen] = list(map(len, encodings))
        return Encoded(self.parts, np.concatenate(stretches), sizes)

    @property
    def lengths(self) -> Integers:
        """How many tokens each document has."""
        return self._by_document(self.sizes)

    def times(self, id_: int) -> Integers:
        """How often an ID occurs in each document."""
        within = np.searchsorted(self._starts, np.flatnonzero(self.ids == id_), "right") - 1
        return self._by_document(np.bincount(within, minlength=len(self.sizes)))

    def _by_document(self, of_parts: Integers) -> Integers:
        edges, sums = self.parts.edges, np.zeros(len(self.parts.edges) - 1, np.int64)
        filled = np.flatnonzero(np.diff(edges))  # `reduceat` cannot sum nothing.
        sums[filled] = np.add.reduceat(of_parts.take(self.parts.index), edges[filled])
        return sums

    def document(self, row: int) -> list[int]:
        index = self.parts.index[self.parts.edges[row] : self.parts.edges[row + 1]]
        sizes = self.sizes[index]
        shifts = self._starts[index] - (np.cumsum(sizes) - sizes)
        return list(self.ids[np.repeat(shifts, sizes) + np.arange(sizes.sum())].tolist())

    def fires(self, documents: npt.NDArray[np.bool_]) -> dict[int, int]:
        """How often each ID occurs in the chosen documents."""
        index = self.parts.index[np.repeat(documents, np.diff(self.parts.edges))]
        weights = np.bincount(index, minlength=len(self.sizes))
        chosen = np.repeat(weights > 0, self.sizes)
        times = np.bincount(self.ids[chosen], np.repeat(weights, self.sizes * (weights > 0)))
        used = np.flatnonzero(times)
        return dict(zip(used.tolist(), times[used].astype(np.int64).tolist(), strict=True))
