"""What can be learned of a batch without leaving its Arrow buffer."""

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import pyarrow.compute as pc

from brahmic_verify.corpus.batch import Batch, Integers

_NOVEL = r"[^\pL\pM\pN\pP\pS\pZ\p{Cc}\p{Cf}\p{Co}]"
# What `str.split` takes for whitespace.
_IS_ASCII_SPACE = np.array([chr(byte).isspace() for byte in range(0x21)])
_WIDE_SPACES = "\x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(
    map(chr, range(0x2000, 0x200B))
)


def novel_rows(texts: pa.LargeStringArray) -> Integers:
    """The texts with a character that is unassigned, or newer than Arrow's Unicode tables.

    Engines with different Unicode versions split such text differently, and it is too rare for
    a sample to find, so it always goes to the reference.
    """
    matches = pc.match_substring_regex(texts, _NOVEL)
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
    ends = leads + 2 + (data[leads] > 0xE0)
    wide = _positions_ending(data, ends, _WIDE_SPACES)
    found += [leads[wide], leads[wide] + 1, (leads[wide] + 2)[data[leads[wide]] > 0xE0]]
    return np.sort(np.concatenate(found), kind="stable")


def _positions_ending(data: npt.NDArray[np.uint8], ends: Integers, characters: str) -> Integers:
    """Which of `ends` come straight after one of these characters, of two or three bytes each."""
    found = []
    for width in (2, 3):
        wanted = [utf8 for utf8 in map(str.encode, characters) if len(utf8) == width]
        leads = np.isin(np.arange(256), [utf8[0] for utf8 in wanted])
        at = np.flatnonzero(leads[data.take(ends - width, mode="clip")] & (ends >= width))
        value = sum(data[ends[at] - 1 - i].astype(np.int64) << 8 * i for i in range(width))
        found.append(at[np.isin(value, list(map(int.from_bytes, wanted)))])
    return np.concatenate(found)
