"""Where the words and grapheme clusters of some texts lie, in bytes of the texts end to end."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
import regex

Integers = npt.NDArray[np.int64]
_LETTER = regex.compile(r"[\p{L}\p{M}\u200c\u200d]")
_GRAPHEME = regex.compile(r"\X")
# A character that may share a cluster with a neighbour.
_JOINS = regex.compile(r"[^\p{GCB=Other}\p{GCB=Control}\p{GCB=LF}]")
_SEPARATOR = "\0"  # No word or grapheme cluster runs across it.


@dataclass(frozen=True)
class Spans:
    starts: Integers
    ends: Integers
    weights: Integers

    def cut_by(self, cuts_before: Integers) -> int:
        """Weigh the spans that have a cut strictly inside, given the cuts before each byte."""
        return int(self.weights[cuts_before[self.ends] > cuts_before[self.starts + 1]].sum())


class Layout:
    """A word here is a run of letters, marks and joiners."""

    def __init__(self, texts: Sequence[str], weights: Integers) -> None:
        joined = _SEPARATOR.join(texts) + _SEPARATOR
        points = np.frombuffer(joined.encode("utf-32-le"), np.uint32)
        utf8 = np.frombuffer(joined.encode(), np.uint8)
        byte_of = np.flatnonzero(np.append(utf8, 0) & 0xC0 != 0x80)  # For each code point.
        lengths = np.fromiter(map(len, texts), np.int64) + len(_SEPARATOR)
        weight_of = np.repeat(weights, lengths)
        weight_of[(np.cumsum(lengths) - 1)[: len(texts)]] = 0
        self.starts, self.size = byte_of[np.cumsum(lengths) - lengths], len(utf8)

        def narrowed(values: Integers) -> Integers:
            return values.astype(np.min_scalar_type(values.max(initial=0) + 1))

        def spans(starts: Integers, ends: Integers) -> Spans:
            return Spans(
                *(narrowed(a) for a in (byte_of[starts], byte_of[ends], weight_of[starts]))
            )

        edges = np.flatnonzero(np.diff(_matching(_LETTER, points), prepend=False))
        self.words = spans(edges[::2], edges[1::2])
        starts = _cluster_starts(points[: len(weight_of)])
        self.graphemes = spans(starts, np.append(starts, len(weight_of))[1:])


def _matching(pattern: regex.Pattern[str], points: npt.NDArray[np.uint32]) -> npt.NDArray[np.bool_]:
    """Test each distinct character once."""
    table = np.bincount(points) > 0
    present = np.flatnonzero(table)
    table[present] = [bool(pattern.match(chr(point))) for point in present.tolist()]
    return table[points]


def _cluster_starts(points: npt.NDArray[np.uint32]) -> Integers:
    """Run the slow pattern only around the characters that can join others."""
    joins = _matching(_JOINS, points)
    near = np.flatnonzero(joins | np.roll(joins, 1) | np.roll(joins, -1))
    clusters = _GRAPHEME.findall(points[near].tobytes().decode("utf-32-le"))
    lengths = np.fromiter(map(len, clusters), np.int64, len(clusters))
    is_start = np.ones(len(points), np.bool_)
    is_start[near] = False
    is_start[near[np.cumsum(lengths) - lengths]] = True
    return np.flatnonzero(is_start)
