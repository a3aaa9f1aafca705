"""A GGUF header with some settings changed, and every other byte as it was."""

import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gguf import GGUFValueType

from brahmic_verify.files import read_errors
from brahmic_verify.tokenizer.gguf_header import read_header

_COUNT_OF_SETTINGS = slice(16, 24)  # After the magic, the version and the count of tensors.


def read_values(path: Path) -> dict[str, Any]:
    """Return a file's settings by key."""
    return read_header(path).values


def header_with(path: Path, changes: Mapping[str, Any]) -> tuple[bytes, int]:
    """Return the header with these settings, and where the tensors' data starts in the old file.

    The data can follow the new header unchanged, since tensors are placed relative to its start.
    """
    header = read_header(path)
    with read_errors(path), path.open("rb") as stream:
        old = stream.read(header.end)
    settings = {key: old[span] for key, span in header.spans.items()}
    settings |= {key: _string(key) + _typed(value) for key, value in changes.items()}
    end_of_settings = max(span.stop for span in header.spans.values())
    opening = old[: _COUNT_OF_SETTINGS.start] + struct.pack("<Q", len(settings))
    new = opening + b"".join(settings.values()) + old[end_of_settings:]
    alignment = header.values.get("general.alignment", 32)
    return new + bytes(-len(new) % alignment), header.end + -header.end % alignment


def _string(text: str) -> bytes:
    encoded = text.encode()
    return struct.pack("<Q", len(encoded)) + encoded


def _typed(value: str | bool | int | float | list[int]) -> bytes:
    """Return a value after its type, which is the one that llama.cpp expects of such a setting."""
    if isinstance(value, str):
        return struct.pack("<I", GGUFValueType.STRING) + _string(value)
    if isinstance(value, bool):
        return struct.pack("<I?", GGUFValueType.BOOL, value)
    if isinstance(value, int):  # A token's ID.
        return struct.pack("<II", GGUFValueType.UINT32, value)
    if isinstance(value, float):
        return struct.pack("<If", GGUFValueType.FLOAT32, value)
    kinds = (GGUFValueType.ARRAY, GGUFValueType.INT32)  # The tokens' types.
    return struct.pack(f"<IIQ{len(value)}i", *kinds, len(value), *value)
