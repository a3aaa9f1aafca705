"""The values in an embedding, read a slice at a time and without PyTorch."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brahmic_verify.files import read_errors
from brahmic_verify.tokenizer import weights

_STORED_AS = {"F64": "<f8", "F32": "<f4", "F16": "<f2", "BF16": "<u2"}
_SLICE_BYTES = 4 * 2**20
Decode = Callable[[bytes], NDArray[Any]]


@dataclass(frozen=True)
class Table:
    """A tensor in a file. Most have a row for each token."""

    path: Path
    name: str
    dtype: str
    count: int  # Of rows.
    span: range  # Its bytes in the file.
    decode: Decode | None  # None for a type that we cannot read.


def tables_in_safetensors(path: Path) -> list[Table]:
    """Return the tables of a file. Raises InputError if it is damaged."""
    tensors, _ = weights.read_header(path)
    tables = [as_table(path, tensor) for tensor in tensors if tensor.token_axis == 0]
    return [table for table in tables if table.span]


def as_table(path: Path, tensor: weights.Tensor) -> Table:
    """Return any tensor of a safetensors file as rows. A single number is one row."""
    decode = _float_decoder(tensor.dtype) if tensor.dtype in _STORED_AS else None
    count = tensor.shape[0] if tensor.shape else 1
    return Table(path, tensor.name, tensor.dtype, count, range(tensor.start, tensor.end), decode)


def _float_decoder(dtype: str) -> Decode:
    def decode(data: bytes) -> NDArray[Any]:
        values = np.frombuffer(data, _STORED_AS[dtype])
        if dtype == "BF16":  # NumPy lacks it, but it is the upper half of a float32.
            values = (values.astype("<u4") << 16).view("<f4")
        return values

    return decode


def tables_in_gguf(path: Path) -> list[Table]:
    """Return the tables of a GGUF file, quantised or not, but for any that is cut short."""
    from brahmic_verify.tokenizer.gguf_header import read_header  # Importing `gguf` takes a while.

    tables = []
    for name, tensor in read_header(path).tensors.items():
        if weights.is_by_token(name) and tensor.span.stop <= path.stat().st_size and tensor.rows:
            dtype, decode = _gguf_decoder(tensor.kind)
            tables.append(Table(path, name, dtype, tensor.rows, tensor.span, decode))
    return tables


def _gguf_decoder(number: int) -> tuple[str, Decode | None]:
    """Return a type's name, and the `gguf` package's function that reads it, if there is one."""
    import gguf

    try:
        kind = gguf.GGMLQuantizationType(number)
    except ValueError:
        return f"type {number}", None

    def decode(data: bytes) -> NDArray[Any]:
        return gguf.dequantize(np.frombuffer(data, np.uint8), kind)

    try:
        decode(bytes(gguf.GGML_QUANT_SIZES[kind][1]))
    except NotImplementedError:
        return kind.name, None
    return kind.name, decode


def largest_in_each_row(table: Table) -> NDArray[np.float64]:
    """Return each row's largest absolute value. It is not finite if any of the row's is not."""
    assert table.decode is not None
    row_bytes = len(table.span) // table.count
    rows_in_a_slice = max(1, _SLICE_BYTES // row_bytes)
    largest = np.empty(table.count)
    with read_errors(table.path), table.path.open("rb") as stream, np.errstate(all="ignore"):
        stream.seek(table.span.start)
        for first in range(0, table.count, rows_in_a_slice):
            size = min(rows_in_a_slice, table.count - first)
            values = table.decode(stream.read(size * row_bytes))
            largest[first : first + size] = np.abs(values.reshape(size, -1)).max(axis=1)
    return largest


def stored_rows(table: Table, ids: Iterable[int]) -> dict[int, bytes]:
    """Return the bytes of some rows."""
    row_bytes = len(table.span) // table.count
    found = {}
    with read_errors(table.path), table.path.open("rb") as stream:
        for id_ in ids:
            stream.seek(table.span.start + id_ * row_bytes)
            found[id_] = stream.read(row_bytes)
    return found
