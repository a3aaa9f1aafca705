"""Where token boundaries fall: between words and grapheme clusters, or inside them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from brahmic_verify.measure.encoding import Encoding
from brahmic_verify.measure.layout import Integers


@dataclass(frozen=True)
class Splits:
    """How many words (runs of letters and marks) and clusters there are, and how many are cut."""

    words: int = 0
    split_words: int = 0
    graphemes: int = 0
    split_graphemes: int = 0


def splits(encoding: Encoding) -> Splits:
    layout, (rows, offsets) = encoding.sample.layout, cuts(encoding)
    is_cut = np.zeros(layout.size + 1, np.int64)
    is_cut[np.clip(layout.starts[rows] + offsets, 0, layout.size)] = 1
    cuts_before = np.cumsum(is_cut) - is_cut
    return Splits(
        int(layout.words.weights.sum()),
        layout.words.cut_by(cuts_before),
        int(layout.graphemes.weights.sum()),
        layout.graphemes.cut_by(cuts_before),
    )


def cuts_by_text(encoding: Encoding) -> list[set[int]]:
    """The offsets of `cuts`, for each text."""
    found: list[set[int]] = [set() for _ in encoding.lengths]
    for row, offset in zip(*(part.tolist() for part in cuts(encoding)), strict=True):
        found[row].add(offset)
    return found


def cuts(encoding: Encoding) -> tuple[Integers, Integers]:
    """Where tokens end: for each, the index of its text, and the offset in that text's bytes.

    If "the cat" is `the`, ` c`, `at`, the offsets are 3, 5 and 7. Where the tokens do not spell
    the text, as after lower-casing, the library says where it found them.
    """
    ends = np.append(0, np.cumsum(encoding.widths))
    before = ends[encoding.edges[:-1]]
    spelled, texts, respelled = encoding.spelled, encoding.sample.utf8, []
    for row in encoding.inexact:
        if spelled[row] == b" " + texts[row]:
            before[row] += 1  # A prefix space.
        elif spelled[row].lower() == (bare := texts[row].removeprefix(b" ")).lower():
            before[row] -= len(texts[row]) - len(bare)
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
