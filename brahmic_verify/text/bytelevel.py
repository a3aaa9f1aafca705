"""GPT-2's alphabet, in which a byte-level tokenizer.json spells each byte as one character."""

import codecs

_PRINTABLE = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
_SHIFTED = [byte for byte in range(256) if byte not in _PRINTABLE]
_TO_SURFACE = {byte: byte for byte in _PRINTABLE} | {
    byte: 256 + index for index, byte in enumerate(_SHIFTED)
}
ALPHABET = "".join(chr(_TO_SURFACE[byte]) for byte in range(256))
_TO_BYTE = {point: byte for byte, point in _TO_SURFACE.items()}

UNUSED_BY_UTF8 = frozenset([0xC0, 0xC1, *range(0xF5, 0x100)])


def to_surface(token: bytes) -> str:
    """
    >>> to_surface(" न".encode())
    'Ġà¤¨'
    """
    return codecs.charmap_decode(token, "strict", ALPHABET)[0]


def from_surface(surface: str) -> bytes | None:
    """The bytes that `surface` spells, or None if it has a character outside the alphabet."""
    try:
        return codecs.charmap_encode(surface, "strict", _TO_BYTE)[0]
    except UnicodeEncodeError:
        return None
