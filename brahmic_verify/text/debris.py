"""Tokens that are not clean text: byte fragments, and what noisy web pages leave behind."""

import codecs

import regex

CONTINUATION_BYTES = bytes(range(0x80, 0xC0))
GARBAGE_CLASSES = {
    "replacement": regex.compile("\ufffd"),
    # ZWJ and ZWNJ are absent on purpose: Brahmic spelling needs them.
    "invisible": regex.compile("[\u200b\u202a-\u202e\ufeff\u2060]"),
    "private-use": regex.compile(r"\p{Co}"),
    "html-entity": regex.compile(r"&#|&[A-Za-z][A-Za-z0-9]*;"),
}
_ANY_GARBAGE = regex.compile("|".join(rule.pattern for rule in GARBAGE_CLASSES.values()))
_CONTROL = regex.compile(r"[^\P{Cc}\t\n\r]")


def is_fragment(token: bytes) -> bool:
    """Whether a token is not valid UTF-8 by itself."""
    try:
        token.decode()
    except UnicodeDecodeError:
        return True
    return False


def fits_inside_utf8(token: bytes) -> bool:
    """Whether some valid UTF-8 holds these bytes, which may start or end inside a character."""
    rest = token.lstrip(CONTINUATION_BYTES)
    try:
        codecs.getincrementaldecoder("utf-8")().decode(rest, final=False)
    except UnicodeDecodeError:
        return False
    return len(token) - len(rest) <= 3


def garbage_class(token: bytes) -> str | None:
    if is_fragment(token) or not _ANY_GARBAGE.search(text := token.decode()):
        return None
    return next(name for name, rule in GARBAGE_CLASSES.items() if rule.search(text))


def holds_control(token: bytes) -> bool:
    """A control character other than tab, LF and CR, outside the single bytes that BPE needs."""
    return len(token) > 1 and bool(_CONTROL.search(token.decode("utf-8", "ignore")))
