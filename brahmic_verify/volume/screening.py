"""What can be learned of a batch without leaving its Arrow buffer."""

import numpy as np
import pyarrow.compute as pc

from brahmic_verify.corpus.batch import Batch, Integers

_NOVEL = r"[^\pL\pM\pN\pP\pS\pZ\p{Cc}\p{Cf}\p{Co}]"
# What `str.split` takes for whitespace beyond ASCII, by its first byte.
_WIDE_SPACES = "\x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(
    map(chr, range(0x2000, 0x200B))
)
_WIDE_BY_WIDTH = {
    width: [int.from_bytes(utf8) for space in _WIDE_SPACES if len(utf8 := space.encode()) == width]
    for width in (2, 3)
}


def novel_rows(batch: Batch) -> Integers:
    """Documents with a character that is unassigned, or newer than Arrow's Unicode tables.

    Engines with different Unicode versions split such text differently, and it is too rare for
    a sample to find, so it always goes to the reference.
    """
    matches = pc.match_substring_regex(batch.texts, _NOVEL)
    return np.array(pc.indices_nonzero(matches).to_pylist(), np.int64)


def word_counts(batch: Batch) -> Integers:
    """`len(text.split())` for each document."""
    offsets, data = batch.buffers()
    # Unsigned subtraction wraps, so each comparison tests a range.
    low = np.flatnonzero(data <= 0x20)
    spaces = [low[(data[low] - 0x09 < 5) | (data[low] >= 0x1C)]]
    leads = np.flatnonzero((data - 0xE1 < 3) | (data == 0xC2))
    for width, encodings in _WIDE_BY_WIDTH.items():
        at = leads[leads + width <= len(data)]
        value = sum(data[at + i].astype(np.int64) << 8 * (width - 1 - i) for i in range(width))
        spaces += [at[np.isin(value, encodings)] + i for i in range(width)]
    is_space = np.zeros(len(data) + 1, bool)
    is_space[np.concatenate(spaces)] = is_space[-1] = True

    starts_word = np.empty(len(data) + 1, bool)
    np.greater(is_space[:-1], is_space[1:], out=starts_word[1:])
    starts_word[offsets] = ~is_space[offsets]
    return np.diff(np.searchsorted(np.flatnonzero(starts_word), offsets))
