"""A sample's token IDs. For word counts, only where they are the IDs of the real text."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import Protocol
from unicodedata import normalize

import numpy as np

from brahmic_verify.errors import MissingInputError
from brahmic_verify.measure import word_cuts
from brahmic_verify.measure.sample import CUT, Integers, Sample
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer import TokenizerModel

_TEXTS_AT_ONCE = 8192
_IDS_IN_A_TABLE = 2**22
_WORDS_IN_A_LINE = 32
_PLAIN_WORDS_PER_TRIAL = 32
_WORTH_PACKING = 2000


class Encoder(Protocol):
    def encode_flat(self, texts: Sequence[str]) -> tuple[Integers, Integers]:
        """Return all IDs end to end, and how many each text has."""


class SpansWordsError(MissingInputError):
    """Word counts would give a wrong total for this tokenizer, so it needs the real text."""


@dataclass(frozen=True)
class Encoding:
    model: TokenizerModel
    sample: Sample
    flat: Integers  # All IDs, end to end.
    lengths: Integers  # How many each text of the sample has.

    @classmethod
    def of(cls, model: TokenizerModel, sample: Sample, ids: list[list[int]]) -> "Encoding":
        lengths = np.fromiter(map(len, ids), np.int64, len(ids))
        flat = np.fromiter(chain.from_iterable(ids), np.int64, int(lengths.sum()))
        return cls(model, sample, flat, lengths)

    @cached_property
    def edges(self) -> Integers:
        """Where each text's IDs start in `flat`, and where the last one's end."""
        return np.append(0, np.cumsum(self.lengths))

    @cached_property
    def ids(self) -> list[list[int]]:
        flat = self.flat.tolist()
        return [flat[start:end] for start, end in pairwise(self.edges.tolist())]

    @cached_property
    def distinct(self) -> tuple[Integers, Integers]:
        """The IDs that occur, and for each token the index of its ID among them."""
        if self.flat.max(initial=0) > _IDS_IN_A_TABLE:
            used, index = np.unique(self.flat, return_inverse=True)
            return used, index
        occurs = np.bincount(self.flat) > 0
        return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[self.flat]

    @cached_property
    def added(self) -> list[int]:
        """The texts, by index, in which an added token was matched."""
        model = self.model
        ids = [token.id for token in model.added]
        ids += [model.vocab[literal] for literal in model.added_ids if literal in model.vocab]
        rows = np.repeat(np.arange(len(self.lengths)), self.lengths)
        return list(np.unique(rows[np.isin(self.flat, ids)]).tolist())

    @cached_property
    def _pieces(self) -> list[bytes]:
        return self.model.spell(self.distinct[0].tolist())

    @cached_property
    def widths(self) -> Integers:
        """How many bytes each token spells."""
        return np.fromiter(map(len, self._pieces), np.int64)[self.distinct[1]]

    @cached_property
    def spelled(self) -> list[bytes]:
        """The bytes of each text's tokens, joined."""
        import pyarrow as pa  # Slow to import, and `show` never comes here.

        def column(kind: pa.DataType, length: int, *buffers: object) -> pa.Array:
            return pa.Array.from_buffers(kind, length, [None, *map(pa.py_buffer, buffers)])

        ends = np.append(0, np.cumsum(np.fromiter(map(len, self._pieces), np.int64)))
        pieces = column(pa.large_binary(), len(self._pieces), ends, b"".join(self._pieces))
        _, offsets, data = pieces.take(
            column(pa.int64(), len(self.flat), self.distinct[1])
        ).buffers()
        joined = data.to_pybytes() if data else b""
        edges = np.frombuffer(offsets, np.int64)[self.edges].tolist()
        return [joined[start:end] for start, end in pairwise(edges)]

    @cached_property
    def inexact(self) -> list[int]:
        """The texts, by index, that their tokens do not spell byte for byte."""
        pairs = enumerate(zip(self.spelled, self.sample.utf8, strict=True))
        return [row for row, (spelled, text) in pairs if spelled != text]


def encoded(model: TokenizerModel, texts: Sequence[str]) -> Iterator[tuple[str, list[int]]]:
    """Each text with its IDs, a batch at a time."""
    for start in range(0, len(texts), _TEXTS_AT_ONCE):
        batch = texts[start : start + _TEXTS_AT_ONCE]
        yield from zip(batch, model.encode_batch(batch), strict=True)


def encode(model: TokenizerModel, sample: Sample, encoder: Encoder | None = None) -> Encoding:
    """Encode each text alone. `encoder` is a faster way to the model's own IDs.

    Word counts raise SpansWordsError unless each word has the IDs that it has in a sentence.
    """
    if sample.is_whole:
        return _encode_each(model, sample, encoder)
    alphabet = sample.alphabet
    if model.steps("normalizer"):
        alphabet += model.normalize(alphabet)
    if obstacle := word_cuts.spanning_step(model, alphabet):
        raise _refusal(obstacle)
    encoding, trial, every = _encode_counted(model, sample, encoder)
    words = map(str.encode, sample.texts)  # Not `sample.utf8`, which would stay in memory.
    if token := word_cuts.spanning_token(model, lambda: [*trial.spelled, *words]):
        raise _refusal(f"the token {show(token)} spans a space")
    if line := _line_that_differs(trial, every):
        raise _refusal(f"the words of {show(line)} have other IDs together than apart")
    return encoding


def _encode_each(model: TokenizerModel, sample: Sample, encoder: Encoder | None) -> Encoding:
    if encoder:
        return Encoding(model, sample, *encoder.encode_flat(sample.texts))
    return Encoding.of(model, sample, [ids for _, ids in encoded(model, sample.texts)])


def _encode_words(model: TokenizerModel, sample: Sample, encoder: Encoder | None) -> Encoding:
    """Encode later words as they are after another, where no prefix space is added or removed."""
    anchor, alone, together = model.encode_batch(["a", " b", "a b"])
    if anchor + alone == together:
        return _encode_each(model, sample, encoder)
    first, later = sample.texts[: sample.openers], sample.texts[sample.openers :]
    ids = _encode_each(model, Sample([*first, *(f"a{word}" for word in later)]), encoder).ids
    ids[len(first) :] = (each[len(anchor) :] for each in ids[len(first) :])
    return Encoding.of(model, sample, ids)


def _encode_counted(
    model: TokenizerModel, sample: Sample, encoder: Encoder | None
) -> tuple[Encoding, Encoding, int]:
    """Encode word counts, in lines if the tokenizer spells the words as they are.

    Also returns the words to try in other company, and one in how many of the plain ones to try.
    """
    if len(sample.texts) >= _WORTH_PACKING:
        some = sample.thinned(_PLAIN_WORDS_PER_TRIAL)
        if _spells_all(_encode_words(model, some.thinned(8), None)):
            lines = _encode_words(model, sample.packed, encoder)
            if _spells_all(lines):
                odd = sorted({*lines.inexact, *lines.added})
                later = (lines.sample.texts[row] for row in odd if row >= sample.openers)
                words = [*some.texts, *(word for line in later for word in CUT.split(line))]
                first = [sample.texts[row] for row in odd if row < sample.openers]
                tried = Sample(
                    [*first, *words], [1] * len(first + words), len(first) + some.openers
                )
                return lines, _encode_words(model, tried, encoder), 1
    encoding = _encode_words(model, sample, encoder)
    return encoding, encoding, _PLAIN_WORDS_PER_TRIAL


def _spells_all(encoding: Encoding) -> bool:
    """Whether no text is changed, but for its canonical form and an opener's prefix space."""
    sample = encoding.sample

    def is_spelled(row: int) -> bool:
        spelled = normalize("NFC", encoding.spelled[row].decode(errors="replace"))
        text = normalize("NFC", sample.texts[row])
        return spelled == text or (row < sample.openers and spelled == f" {text}")

    return all(map(is_spelled, encoding.inexact))


def _refusal(cause: str) -> SpansWordsError:
    return SpansWordsError(f"{cause}, so word counts cannot stand for the text")


def _line_that_differs(encoding: Encoding, every: int) -> str | None:
    """Join words into lines, and find one whose IDs are not those of its words in a row.

    Every word that the tokenizer changes, or that holds an added token, is tried: it may change
    the space after it too. The plain words all behave alike, so a share of them is enough.
    """
    sample = encoding.sample
    tried = {*encoding.inexact, *encoding.added, *range(0, len(sample.texts), every)}
    lines = list(_lines(sample, sorted(tried)))
    texts = ["".join(sample.texts[row] for row in line) for line in lines]
    for line, (text, ids) in zip(lines, encoded(encoding.model, texts), strict=True):
        if ids != [id_ for row in line for id_ in encoding.ids[row]]:
            return text
    return None


def _lines(sample: Sample, rows: list[int]) -> Iterator[list[int]]:
    """Deal the rows into lines that `CUT` would cut into these very words."""

    def can_go_on(row: int) -> bool:
        return bool(sample.texts[row][-1:].strip())

    openers = [row for row in range(sample.openers) if can_go_on(row)]
    later = [row for row in range(sample.openers, len(sample.texts)) if can_go_on(row)]
    if not openers:
        return
    line = [openers[0]]
    for row in rows:
        if row < sample.openers:
            yield [row, *later[:1]] if can_go_on(row) else [row]
            continue
        line.append(row)
        if not can_go_on(row) or len(line) == _WORDS_IN_A_LINE:
            yield [*line, later[0]] if can_go_on(row) else line
            line = [openers[0]]
    yield [*line, *later[:1]]
