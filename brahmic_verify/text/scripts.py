"""Which writing systems a token draws on. Only whole characters count; partial UTF-8 does not."""

from functools import cache

from fontTools import unicodedata as ucd
from fontTools.unicodedata import Blocks, Scripts

BRAHMIC = (
    "Devanagari",
    "Bengali",
    "Gurmukhi",
    "Gujarati",
    "Oriya",
    "Tamil",
    "Telugu",
    "Kannada",
    "Malayalam",
)
_NO_SCRIPT = {"Zyyy", "Zinh", "Zzzz"}  # Common, Inherited, Unknown
_WRITTEN_WITH_HAN = {"Hiragana", "Katakana", "Hangul"}
_LATIN, _NONE = frozenset(["Latin"]), frozenset[str]()


@cache
def script_of(character: str) -> str | None:
    """The Unicode script, or None for the punctuation, digits and marks that scripts share."""
    code = ucd.script(character)
    return None if code in _NO_SCRIPT else str(ucd.script_name(code))


@cache
def block_of(character: str) -> str:
    return str(ucd.block(character))


def characters(token: bytes) -> str:
    return token.decode("utf-8", "ignore")


def scripts_in(token: bytes) -> frozenset[str]:
    """
    >>> sorted(scripts_in(" μm.".encode()))
    ['Greek', 'Latin']
    """
    if token.isascii():
        return _NONE if token.lower() == token.upper() else _LATIN
    return frozenset(filter(None, map(script_of, characters(token))))


@cache
def _system_of(character: str) -> str | None:
    script = script_of(character)
    return "Han" if script in _WRITTEN_WITH_HAN else script


@cache
def _system_by_block(character: str) -> str | None:
    return block if (block := block_of(character)) in BRAHMIC else _system_of(character)


def writing_systems(token: bytes) -> set[str]:
    """The scripts of a token, with Han, kana and Hangul as one."""
    return set(filter(None, map(_system_of, characters(token))))


def is_cross_script(token: bytes) -> bool:
    return not token.isascii() and len(writing_systems(token)) > 1


def is_cross_block(token: bytes) -> bool:
    """Cross-script as the authors' scripts have it: all of a Brahmic block is of that script.

    >>> is_cross_script("ਹੈ।".encode()), is_cross_block("ਹੈ।".encode())  # The danda is shared.
    (False, True)
    """
    if token.isascii():
        return False
    return len(set(filter(None, map(_system_by_block, characters(token))))) > 1


def blocks_in(token: bytes) -> set[str]:
    return {"Basic Latin"} if token.isascii() else set(map(block_of, characters(token)))


def is_script(name: str) -> bool:
    return name in {ucd.script_name(code) for code in Scripts.NAMES if code not in _NO_SCRIPT}


def is_block(name: str) -> bool:
    return name in Blocks.VALUES


def block_characters(name: str) -> list[str]:
    """The assigned characters of a Unicode block, in order."""
    index = Blocks.VALUES.index(name)
    span = map(chr, range(Blocks.RANGES[index], Blocks.RANGES[index + 1]))
    return [character for character in span if ucd.script(character) != "Zzzz"]
