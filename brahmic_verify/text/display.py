"""Showing text that came from a tokenizer or a corpus."""

import unicodedata
from collections.abc import Iterable, Sequence

_INVISIBLE = {" ": "␣", "\u200c": "<ZWNJ>", "\u200d": "<ZWJ>"}


def printable(text: str) -> str:
    r"""One line with nothing that a terminal obeys, XML forbids or the eye cannot see.

    >>> printable("a\x1b[0m\u202e\n")
    'a\\x1b[0m\\u202e\\n'
    """
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def token_text(token: bytes | str) -> str:
    r"""
    >>> token_text(b" \xe0\xa4\xa8\xe0\xa4")
    ' न\\xe0\\xa4'
    """
    return printable(token if isinstance(token, str) else token.decode("utf-8", "backslashreplace"))


def show(token: bytes | str, *, width: int = 48) -> str:
    """A token or a short text in quotes, cut to `width` characters.

    >>> show(b" " * 40)
    "' '×40"
    """
    if len(token) > 8 and len(set(token)) == 1:
        return f"{show(token[:1])}×{len(token):,}"
    text = token_text(token)
    return f"'{text}'" if len(text) <= width else f"'{text[:width]}'…"


def some(items: Iterable[str], *, most: int = 5) -> str:
    """
    >>> some("abc", most=2)
    'a, b and 1 more'
    """
    every = list(items)
    rest = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(every[:most]) + rest


def listed(items: Iterable[str]) -> str:
    """Return all of the items, joined as in a sentence.

    >>> listed("abc")
    'a, b and c'
    """
    every = list(items)
    if len(every) < 2:
        return "".join(every)
    return f"{', '.join(every[:-1])} and {every[-1]}"


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "token"), counted(1200, "token")
    ('1 token', '1,200 tokens')
    """
    return f"{count:,} {noun}{'s' * (count != 1)}"


def show_tokens(tokens: Iterable[bytes | str], *, most: int = 5) -> str:
    return some(map(show, tokens), most=most)


def code_point(character: str) -> str:
    """
    >>> code_point("़")
    'U+093C DEVANAGARI SIGN NUKTA'
    """
    return f"U+{ord(character):04X} {unicodedata.name(character, '')}".rstrip()


def spreadsheet_text(cell: str) -> str:
    """Quote a cell that starts like a formula, which a spreadsheet would run."""
    cell = printable(cell)
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@")) else cell


def readable_piece(token: bytes) -> str:
    r"""Show a token by itself: a space as ␣, a joiner by name, and a leading mark on ◌.

    >>> [readable_piece(token) for token in (b" a\n", "ि\u200d".encode(), b"\xe0\xa4")]
    ['␣a\\n', '◌ि<ZWJ>', '<E0><A4>']
    """
    shown, has_base = "", False
    for character in token.decode(errors="surrogateescape"):
        if "\udc80" <= character <= "\udcff":
            part = f"<{ord(character) - 0xDC00:02X}>"
        else:
            part = _INVISIBLE.get(character) or printable(character)
        is_mark = unicodedata.category(character).startswith("M")
        shown += f"◌{part}" if is_mark and not has_base else part
        has_base = part == character
    return shown


def first_difference(first: Sequence[object], second: Sequence[object]) -> int:
    """Return the position at which two sequences part, which may be the end of the shorter.

    >>> first_difference("abc", "abd"), first_difference([1], [1, 2])
    (2, 1)
    """
    for at, (one, other) in enumerate(zip(first, second, strict=False)):
        if one != other:
            return at
    return min(len(first), len(second))
