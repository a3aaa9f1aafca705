"""Reading a regular expression element by element, whichever engine it was written for."""

from collections.abc import Iterator

import regex

_ELEMENT = regex.compile(
    r"""(?P<behind>\(\?<[=!])
    |(?P<ahead>\(\?[=!])
    |(?P<flags>\(\?[a-z-]+\))
    |(?P<open>\((?:\?(?:[a-z-]*:|>|P?<\w+>))?)
    |(?P<close>\))
    |(?P<start>\^|\\[AG])
    |(?P<end>\$|\\[bBzZ])
    |(?P<reference>\\[1-9k])
    |(?P<repeat>[*+?]|\{\d*,?\d*\})(?P<mode>[+?]?)
    |(?P<bar>\|)
    |(?P<atom>(?P<set>\[\^?\]?(?:\\.|(?&set)|[^\]])*\])|\\[pPx]\{[^}]*\}|\\[pP]\w|\\u\w{4}|\\x\w\w|\\?.)
    """,
    regex.VERBOSE | regex.DOTALL,
)


def elements(pattern: str) -> Iterator[regex.Match[str]]:
    """Each match has one of the named groups of `_ELEMENT`. An atom matches one character."""
    return _ELEMENT.finditer(pattern)


def for_oniguruma(pattern: str) -> str:
    r"""Rewrite a pattern of tiktoken's so that `tokenizers` reads it the same way.

    To Oniguruma `{1,3}+` is a repeat of a repeat, and `^` and `$` match at every line.

    >>> for_oniguruma(r"\p{N}{1,3}+|\s++$")
    '(?>\\p{N}{1,3})|\\s++\\z'
    """
    levels: list[list[str]] = [[]]  # What has been read of each open group.
    anchors = {} if regex.search(r"\(\?[a-z]*m", pattern) else {"^": r"\A", "$": r"\z"}
    for element in elements(pattern):
        written = element[0]
        if element["behind"] or element["ahead"] or element["open"]:
            levels.append([written])
        elif element["close"] and len(levels) > 1:
            group = "".join(levels.pop())
            levels[-1].append(group + written)
        elif element["mode"] == "+" and written.startswith("{") and levels[-1]:
            levels[-1][-1] = f"(?>{levels[-1][-1]}{element['repeat']})"
        else:
            levels[-1].append(anchors.get(written, written))
    return "".join(written for level in levels for written in level)
