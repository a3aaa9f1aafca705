"""Rewriting a safetensors file with new rows for the tokens, a few megabytes at a time."""

import math
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import numpy.typing as npt
import orjson

from brahmic_verify.tokenizer.weights import Tensor, read_header

# How each is stored. NumPy has no bfloat16, which is the upper half of a float32.
FLOATS = {"F64": "<f8", "F32": "<f4", "F16": "<f2", "BF16": "<u2"}
_CHUNK_BYTES = 2**23
Array = npt.NDArray[Any]


def rewrite(
    source: Path, target: Path, sources: Sequence[list[int]], vocab_size: int
) -> list[Tensor]:
    """Copy a file, making each row of a tensor by token from the old rows in `sources`.

    A row with one source is copied bit for bit, and one with several is their mean. One with none
    is the mean of the first `vocab_size`, which leaves out padding. Returns the new tensors.
    """
    tensors, metadata = read_header(source)
    with source.open("rb") as reading, target.open("wb") as writing:
        _write_header(writing, tensors, metadata, len(sources))
        for tensor in tensors:
            reading.seek(tensor.start)
            if tensor.token_axis is None:
                for at in range(tensor.start, tensor.end, _CHUNK_BYTES):
                    writing.write(reading.read(min(_CHUNK_BYTES, tensor.end - at)))
                continue
            stored = np.frombuffer(reading.read(tensor.end - tensor.start), FLOATS[tensor.dtype])
            rows = stored.reshape(tensor.shape[tensor.token_axis], -1)
            writing.writelines(_new_rows(rows, tensor.dtype, sources, vocab_size))
            del stored, rows  # Or two tables would be in memory while the next is read.
    return read_header(target)[0]


def _write_header(stream: IO[bytes], tensors: list[Tensor], metadata: Any, rows: int) -> None:
    """Write the header of the same tensors with so many rows for tokens."""
    header = {"__metadata__": metadata} if metadata else {}
    at = 0
    for tensor in tensors:
        shape, size = list(tensor.shape), tensor.end - tensor.start
        if tensor.token_axis is not None:
            shape[tensor.token_axis] = rows
            size = math.prod(shape) * np.dtype(FLOATS[tensor.dtype]).itemsize
        header[tensor.name] = {
            "dtype": tensor.dtype,
            "shape": shape,
            "data_offsets": [at, at + size],
        }
        at += size
    written = orjson.dumps(header)
    written += b" " * (-len(written) % 8)  # The data starts at a multiple of eight bytes.
    stream.write(struct.pack("<Q", len(written)) + written)


def _new_rows(
    old: Array, dtype: str, sources: Sequence[list[int]], vocab_size: int
) -> Iterator[bytes]:
    """Yield the bytes of the new table, some rows at a time."""
    step = max(1, _CHUNK_BYTES // (8 * old.shape[1]))
    real = old[:vocab_size]
    sums = [
        _as_float64(real[at : at + step], dtype).sum(axis=0) for at in range(0, len(real), step)
    ]
    average = _as_stored(np.sum(sums, axis=0) / len(real), dtype)
    for start in range(0, len(sources), step):
        chunk = sources[start : start + step]
        # Copy every row's first source at once, and then redo the few that have none or several.
        rows = old[[ids[0] if ids else 0 for ids in chunk]]
        for row, ids in enumerate(chunk):
            if not ids:
                rows[row] = average
            elif len(ids) > 1:
                rows[row] = _as_stored(_as_float64(old[ids], dtype).mean(axis=0), dtype)
        yield rows.tobytes()


def _as_float64(values: Array, dtype: str) -> Array:
    """Return stored values as float64."""
    if dtype == "BF16":
        values = (values.astype(np.uint32) << 16).view(np.float32)
    return values.astype(np.float64)


def _as_stored(values: Array, dtype: str) -> Array:
    """Return float64 values as they are stored."""
    if dtype != "BF16":
        return values.astype(FLOATS[dtype])
    bits = values.astype(np.float32).view(np.uint32)
    return ((bits + 0x7FFF + (bits >> 16 & 1)) >> 16).astype(np.uint16)  # To nearest, ties to even.
