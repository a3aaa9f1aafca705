"""Where token boundaries fall: between words and grapheme clusters, or inside them."""

from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np
import regex

from brahmic_verify.measure.encoding import Encoding
from brahmic_verify.measure.sample import Integers, Sample

_WORD = regex.compile(r"[\p{L}\p{M}][\p{L}\p{M}\u200c\u200d]*")
_GRAPHEME = regex.compile(r"\X")
_SEPARATOR = "\0"  # No word or grapheme cluster runs across it.


@dataclass(frozen=True)
class Splits:
    """How many words (runs of letters and marks) and clusters there are, and how many are cut."""

    words: int = 0
    split_words: int = 0
    graphemes: int = 0
    split_graphemes: int = 0


@dataclass(frozen=True)
class _Spans:
    starts: Integers
    ends: Integers
    weights: Integers

    def cut_by(self, cuts: Integers) -> int:
        """The weight of the spans that have one of the sorted cuts strictly inside."""
        inside = np.searchsorted(cuts, self.ends) - np.searchsorted(cuts, self.starts, "right")
        return int(self.weights[inside > 0].sum())


class Layout:
    """Where a sample's words and clusters lie, in bytes of its texts laid end to end."""

    def __init__(self, sample: Sample) -> None:
        joined = _SEPARATOR.join(sample.texts)
        utf8 = np.frombuffer(f"{joined}{_SEPARATOR}".encode(), np.uint8)
        byte_of = np.flatnonzero(utf8 & 0xC0 != 0x80)  # For each code point.
        sizes = np.fromiter(map(len, sample.utf8), np.int64) + len(_SEPARATOR)
        self.starts = np.cumsum(sizes) - sizes

        def spans(starts: Integers, ends: Integers) -> _Spans:
            starts, ends = byte_of[starts], byte_of[ends]
            rows = np.searchsorted(self.starts, starts, "right") - 1
            is_text = starts < (self.starts + sizes - len(_SEPARATOR))[rows]
            return _Spans(starts, ends, sample.weights[rows] * is_text)

        edges = chain.from_iterable(map(regex.Match.span, _WORD.finditer(joined)))
        self.words = spans(*np.fromiter(edges, np.int64).reshape(-1, 2).T)
        lengths = np.fromiter(map(len, _GRAPHEME.findall(joined)), np.int64)
        self.graphemes = spans(np.cumsum(lengths) - lengths, np.cumsum(lengths))


def splits(encoding: Encoding, layout: Layout) -> Splits:
    rows, offsets = cuts(encoding)
    places = np.sort(layout.starts[rows] + offsets, kind="stable")
    return Splits(
        int(layout.words.weights.sum()),
        layout.words.cut_by(places),
        int(layout.graphemes.weights.sum()),
        layout.graphemes.cut_by(places),
    )


def cuts(encoding: Encoding) -> tuple[Integers, Integers]:
    """Where tokens end: for each, the index of its text, and the offset in that text's bytes.

    If "the cat" is `the`, ` c`, `at`, the offsets are 3, 5 and 7. Where the tokens do not spell
    the text, as after lower-casing, the library says where it found them.
    """
    used, index = np.unique(encoding.flat, return_inverse=True)
    spellings = encoding.model.spellings
    widths = np.array([len(spellings[id_]) for id_ in used.tolist()], np.int64)[index]
    ends = np.concatenate([[0], np.cumsum(widths)])
    before = ends[np.cumsum(encoding.lengths) - encoding.lengths]
    spelled, texts, respelled = encoding.spelled, encoding.sample.utf8, []
    for row in encoding.inexact:
        if spelled[row] == b" " + texts[row]:
            before[row] += 1  # A prefix space.
        else:
            respelled.append(row)
    rows = np.repeat(np.arange(len(texts)), encoding.lengths)
    offsets = ends[1:] - before[rows]
    if not respelled:
        return rows, offsets
    kept = ~np.isin(rows, respelled)
    located = np.array(_located(encoding, respelled), np.int64).reshape(-1, 2)
    return np.append(rows[kept], located[:, 0]), np.append(offsets[kept], located[:, 1])


def _located(encoding: Encoding, rows: list[int]) -> list[tuple[int, int]]:
    texts, found = [encoding.sample.texts[row] for row in rows], []
    for row, text, spans in zip(rows, texts, encoding.model.offsets_batch(texts), strict=True):
        pieces = encoding.model.spell(encoding.ids[row])
        if len(pieces) == len(spans):  # A lone prefix space is given the first letter's place.
            spans = [span for span, piece in zip(spans, pieces, strict=True) if piece.strip()]
        for (_, end), (start, _) in pairwise(spans):
            # Two tokens that share a character cut it somewhere inside.
            found.append((row, len(text[:start].encode()) + (start < end)))
    return found
