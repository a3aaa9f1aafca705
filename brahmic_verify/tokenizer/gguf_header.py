"""The header of a GGUF file: its settings, vocabulary and the shapes of its tensors."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from gguf import GGUFReader, GGUFValueType, ReaderField

from brahmic_verify.errors import InputError, first_line
from brahmic_verify.files import read_errors, sha256


@dataclass(frozen=True)
class Header:
    values: dict[str, Any]
    rows: dict[str, int]  # Of each tensor.
    sha256: str  # Of the header alone, since the weights may take minutes to read.


class _HeaderReader(GGUFReader):
    """Leaves the tensors' data alone, and reads a long array at once, which is 50 times as fast."""

    def __init__(self, path: Path) -> None:
        self.arrays: dict[int, list[Any]] = {}  # By the identity of their one part.
        self.rows: dict[str, int] = {}
        super().__init__(path)

    def _build_tensors(self, start_offs: int, fields: list[ReaderField]) -> None:
        self.rows = {field.name: int(field.parts[3][-1]) for field in fields}

    def _get_field_parts(self, orig_offs: int, raw_type: int) -> Any:
        if raw_type != GGUFValueType.ARRAY or self.byte_order == "S":
            return super()._get_field_parts(orig_offs, raw_type)
        data = memoryview(self.data)  # type: ignore[arg-type]
        kind, length = struct.unpack_from("=IQ", data, orig_offs)
        at, values = orig_offs + 12, []
        if kind == GGUFValueType.STRING:
            for _ in range(length):
                (size,) = struct.unpack_from("=Q", data, at)
                values.append(str(data[at + 8 : at + 8 + size], "utf-8", "replace"))
                at += 8 + size
        elif scalar := self.gguf_scalar_to_np.get(kind):
            array = np.frombuffer(data, scalar, length, at)
            at, values = at + array.nbytes, array.tolist()
        else:
            return super()._get_field_parts(orig_offs, raw_type)
        part = self.data[orig_offs:at]
        self.arrays[id(part)] = values
        return at - orig_offs, [part], [0], [GGUFValueType.ARRAY, GGUFValueType(kind)]

    def value_of(self, field: ReaderField) -> Any:
        key = id(field.parts[-1])
        return self.arrays[key] if key in self.arrays else field.contents()


def read_header(path: Path) -> Header:
    with read_errors(path):
        try:
            reader = _HeaderReader(path)
            values = {name: reader.value_of(field) for name, field in reader.fields.items()}
        except (ValueError, IndexError, KeyError, OverflowError, struct.error) as error:
            raise InputError(_refusal(path, error)) from None
    return Header(values, reader.rows, sha256(reader.data[: reader.data_offset].tobytes()))


def _refusal(path: Path, error: Exception) -> str:
    with path.open("rb") as stream:
        head = stream.read(2**22)
    text = head.decode(errors="ignore")
    # Lengths and scores are binary, so a whole file is never valid UTF-8 for long.
    if "\ufffd" in text and len(text.encode()) >= len(head) - 3:
        return (
            f"{path} was saved as text, which turned some of its bytes into U+FFFD, so no GGUF "
            "reader can load it; copy it again as a binary file"
        )
    return (
        f"`gguf` cannot read the header of {path} ({first_line(error)}); copy or convert it again"
    )
