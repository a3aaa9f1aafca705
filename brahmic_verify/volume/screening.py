"""What can be learned of a batch without leaving its Arrow buffer."""

import numpy as np
import numpy.typing as npt
import pyarrow.compute as pc

from brahmic_verify.corpus.batch import Batch, Integers

_NOVEL = r"[^\pL\pM\pN\pP\pS\pZ\p{Cc}\p{Cf}\p{Co}]"
# What `str.split` takes for whitespace.
_IS_ASCII_SPACE = np.array([chr(byte).isspace() for byte in range(0x21)])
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


def sizes_of(batch: Batch) -> dict[str, Integers]:
    """The size of each document, by unit."""
    return {
        "documents": np.ones(len(batch.texts), np.int64),
        "words": word_counts(batch),
        "characters": np.from_dlpack(pc.utf8_length(batch.texts)),
        "bytes": np.diff(batch.buffers()[0]),
    }


def word_counts(batch: Batch) -> Integers:
    """`len(text.split())` for each document: count the words' ends."""
    offsets, data = batch.buffers()
    spaces = _whitespace_bytes(data)
    # Each document's start is a boundary too, placed just before its first byte.
    firsts = np.searchsorted(spaces, offsets)
    boundaries = np.insert(spaces, firsts, offsets)
    widths = np.insert(np.ones(len(spaces), np.int8), firsts, 0)
    word_follows = np.diff(boundaries) > widths[:-1]
    return np.diff(np.searchsorted(np.flatnonzero(word_follows), firsts + np.arange(len(offsets))))


def _whitespace_bytes(data: npt.NDArray[np.uint8]) -> Integers:
    """The positions, in order, of every byte of every whitespace character."""
    low = np.flatnonzero(data <= 0x20)
    found = [low[_IS_ASCII_SPACE[data[low]]]]
    leads = np.concatenate([np.flatnonzero(data > 0xE0), np.flatnonzero(data == 0xC2)])
    for width, encodings in _WIDE_BY_WIDTH.items():
        at = leads[leads + width <= len(data)]
        value = sum(data[at + i].astype(np.int64) << 8 * (width - 1 - i) for i in range(width))
        found += [at[np.isin(value, encodings)] + i for i in range(width)]
    return np.sort(np.concatenate(found), kind="stable")
