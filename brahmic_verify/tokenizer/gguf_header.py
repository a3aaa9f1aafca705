"""The header of a GGUF file: its settings, vocabulary and the shapes of its tensors.

The `gguf` package's reader has no limits, and takes seconds over a vocabulary.
"""

import io
import math
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from gguf import GGML_QUANT_SIZES

from brahmic_verify.errors import InputError
from brahmic_verify.files import MAX_FILE_BYTES, read_errors, sha256

MAX_VALUES = 2**22  # In all. Gemma's header has a quarter of that.
_SCALARS = dict(zip((0, 1, 2, 3, 4, 5, 6, 7, 10, 11, 12), "BbHhIif?Qqd", strict=True))
_STRING, _ARRAY = 8, 9
_VERSIONS, _MAX_DIMENSIONS = (2, 3), 4


class DamagedGgufError(InputError):
    """No reader can load the file, as against one that is only beyond our own reader."""


class _BeyondUsError(ValueError):
    """The file may be sound."""


@dataclass(frozen=True)
class Tensor:
    rows: int
    kind: int  # The number of its `GGMLQuantizationType`.
    span: range  # Its bytes in the file.


@dataclass(frozen=True)
class Header:
    values: dict[str, Any]
    spans: dict[str, slice]  # The bytes of each setting, key and value.
    tensors: dict[str, Tensor]
    end: int  # Where the header stops, before the padding that aligns the tensors.
    sha256: str  # Of the header alone, since the weights may take minutes to read.

    @property
    def rows(self) -> dict[str, int]:
        """How many rows each tensor has."""
        return {name: tensor.rows for name, tensor in self.tensors.items()}

    @property
    def file_size(self) -> int:
        """How many bytes the file needs for its last tensor, or 0 if there is none."""
        return max((tensor.span.stop for tensor in self.tensors.values()), default=0)


def read_header(path: Path) -> Header:
    """Raises InputError for a header that is damaged or over our limits."""
    with read_errors(path), path.open("rb") as stream:
        try:
            return _Reader(stream).header()
        except ValueError as error:
            stream.seek(0)
            kind = InputError if isinstance(error, _BeyondUsError) else DamagedGgufError
            cause, remedy = _refusal(path, stream.read(2**22), error)
            raise kind(cause, remedy=remedy) from None


class _Reader:
    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._values_left = stream, MAX_VALUES
        self._bytes_left = min(stream.seek(0, io.SEEK_END), MAX_FILE_BYTES) - stream.seek(4)

    def header(self) -> Header:
        (version,) = self._numbers("I")
        if int.from_bytes(version.to_bytes(4, "little")) in _VERSIONS:
            raise _BeyondUsError("it is big-endian, and we read only the little-endian form")
        if version not in _VERSIONS:
            raise _BeyondUsError(f"its version is {version}, not 2 or 3")
        tensors, settings = self._count(), self._count()
        values, spans = {}, {}
        for _ in range(settings):
            start = self._stream.tell()
            key = self._string()
            values[key] = self._value(*self._numbers("I"))
            spans[key] = slice(start, self._stream.tell())
        layout = {self._string(): self._tensor() for _ in range(tensors)}
        alignment, end = values.get("general.alignment", 32), self._stream.tell()
        if type(alignment) is not int or not 0 < alignment <= 2**20:
            raise ValueError("its `general.alignment` is out of range")
        self._stream.seek(0)
        data_start = end + -end % alignment
        placed = {}
        for name, tensor in layout.items():
            span = range(data_start + tensor.span.start, data_start + tensor.span.stop)
            placed[name] = Tensor(tensor.rows, tensor.kind, span)
        return Header(values, spans, placed, end, sha256(self._stream.read(data_start)))

    def _bytes(self, size: int) -> bytes:
        self._bytes_left -= size
        if self._bytes_left < 0:
            raise ValueError(f"it is cut short, or over {MAX_FILE_BYTES // 2**20} MiB")
        return self._stream.read(size)

    def _numbers(self, code: str, count: int = 1) -> tuple[Any, ...]:
        return struct.unpack(f"<{count}{code}", self._bytes(count * struct.calcsize(code)))

    def _count(self) -> int:
        count = int.from_bytes(self._bytes(8), "little")
        self._values_left -= count
        if self._values_left < 0:
            raise ValueError(f"it lists {count:,} values, and the limit is {MAX_VALUES:,} in all")
        return count

    def _string(self) -> str:
        return self._bytes(int.from_bytes(self._bytes(8), "little")).decode(errors="replace")

    def _value(self, kind: int) -> Any:
        if kind == _ARRAY:
            return self._values(self._numbers("I")[0], self._count())
        return self._values(kind, 1)[0]

    def _values(self, kind: int, count: int) -> list[Any]:
        if kind == _STRING:
            return [self._string() for _ in range(count)]
        if kind == _ARRAY:
            raise ValueError("it nests arrays, which llama.cpp refuses")
        if kind not in _SCALARS:
            raise ValueError(f"a value has the unknown type {kind}")
        return list(self._numbers(_SCALARS[kind], count))

    def _tensor(self) -> Tensor:
        """Return a tensor, with its bytes counted from the start of the data."""
        (dimensions,) = self._numbers("I")
        if not 0 < dimensions <= _MAX_DIMENSIONS:
            raise ValueError(f"a tensor has {dimensions:,} dimensions")
        shape = self._numbers("Q", dimensions)
        (kind,), (offset,) = self._numbers("I"), self._numbers("Q")
        # Of a type that is newer than the `gguf` package, we know only where it starts.
        values_in_a_block, block_bytes = GGML_QUANT_SIZES.get(kind, (1, 0))
        size = math.prod(shape) // values_in_a_block * block_bytes
        return Tensor(int(shape[-1]), kind, range(offset, offset + size))


def _refusal(path: Path, head: bytes, error: ValueError) -> tuple[str, str]:
    """Return why a file cannot be read, and the remedy."""
    text = head.decode(errors="ignore")
    # Lengths and scores are binary, so a whole file is never valid UTF-8 for long.
    if "\ufffd" in text and len(text.encode()) >= len(head) - 3:
        return (
            f"{path} was saved as text, which turned some of its bytes into U+FFFD, so no GGUF "
            "reader can load it",
            "copy it again as a binary file",
        )
    return f"cannot read the GGUF header of {path}: {error}", "copy or convert it again"
