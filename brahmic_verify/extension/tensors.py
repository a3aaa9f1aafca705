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
            if tensor.token_axis is None:
                reading.seek(tensor.start)
                for at in range(tensor.start, tensor.end, _CHUNK_BYTES):
                    writing.write(reading.read(min(_CHUNK_BYTES, tensor.end - at)))
            else:
                reading.seek(tensor.start)
                stored = np.frombuffer(
                    reading.read(tensor.end - tensor.start), FLOATS[tensor.dtype]
                )
                rows = stored.reshape(tensor.shape[tensor.token_axis], -1)
                writing.writelines(_new_rows(rows, tensor.dtype, sources, vocab_size))
                del stored, rows
    return read_header(target)[0]


def _write_header(stream: IO[bytes], tensors: list[Tensor], metadata: Any, rows: int) -> None:
    header, at = {"__metadata__": metadata} if metadata else {}, 0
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
    written += b" " * (-len(written) % 8)
    stream.write(struct.pack("<Q", len(written)) + written)


def _new_rows(
    old: Array, dtype: str, sources: Sequence[list[int]], vocab_size: int
) -> Iterator[bytes]:
    step, real = max(1, _CHUNK_BYTES // (8 * old.shape[1])), old[:vocab_size]
    sums = (_widened(real[at : at + step], dtype).sum(axis=0) for at in range(0, len(real), step))
    average = _narrowed(np.sum(list(sums), axis=0) / len(real), dtype)
    for start in range(0, len(sources), step):
        chunk = sources[start : start + step]
        rows = old[[ids[0] if ids else 0 for ids in chunk]]
        for row, ids in enumerate(chunk):
            if len(ids) != 1:
                rows[row] = (
                    _narrowed(_widened(old[ids], dtype).mean(axis=0), dtype) if ids else average
                )
        yield rows.tobytes()


def _widened(values: Array, dtype: str) -> Array:
    floats = (values.astype(np.uint32) << 16).view(np.float32) if dtype == "BF16" else values
    return floats.astype(np.float64)


def _narrowed(values: Array, dtype: str) -> Array:
    if dtype != "BF16":
        return values.astype(FLOATS[dtype])
    bits = values.astype(np.float32).view(np.uint32)
    return ((bits + 0x7FFF + (bits >> 16 & 1)) >> 16).astype(np.uint16)  # To nearest, ties to even.
