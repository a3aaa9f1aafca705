"""Runs of words: the pattern that keeps one whole, and the short phrases inside it."""

from collections.abc import Collection, Iterator
from itertools import pairwise

import regex

# The letters and marks of each script: its block, less digits, punctuation and symbols. They are
# spelled out, since regex engines and their versions differ in their Unicode tables.
LETTERS = {
    "Devanagari": "\u0900-\u0963\u0971-\u097f",
    "Bengali": "\u0980-\u09e3\u09f0\u09f1",
    "Gurmukhi": "\u0a01-\u0a5e\u0a70-\u0a75",
    "Gujarati": "\u0a81-\u0ae3\u0af9-\u0aff",
    "Oriya": "\u0b01-\u0b63\u0b71",
    "Tamil": "\u0b82-\u0bd7",
    "Telugu": "\u0c00-\u0c63",
    "Kannada": "\u0c80-\u0c83\u0c85-\u0ce3\u0cf1-\u0cf3",
    "Malayalam": "\u0d00-\u0d4e\u0d54-\u0d57\u0d5f-\u0d63\u0d7a-\u0d7f",
    "Sinhala": "\u0d81-\u0ddf\u0df2\u0df3",
    # Sindhi writes two common words with the symbols U+06FD and U+06FE.
    "Arabic": "\u0620-\u065f\u066e-\u06d3\u06d5\u06ee\u06ef\u06fa-\u06ff",
    "Ol Chiki": "\u1c5a-\u1c7d",
}
_SHARED_MARKS = "।.,"
_OWN_MARKS = {"Arabic": "۔،", "Ol Chiki": "᱾"}
CLOSING_MARKS = _SHARED_MARKS + "".join(_OWN_MARKS.values())
# Lower-case ASCII words, after another or a comma. It ends only where o200k_base's words end.
_LATIN_RUN = r"(?:,| [a-z]+)(?: [a-z]+){1,32}(?![\p{L}\p{M}'])"
_JOINERS = "\u200c\u200d"
_PAST_A_WORD = regex.compile(rf"[\p{{L}}\p{{M}}][ {CLOSING_MARKS}{_JOINERS}]|[,\p{{So}}] \S")


def run_pattern(scripts: Collection[str] = LETTERS, *, latin: bool = False) -> str:
    """Return a pattern for words in these scripts, with single spaces and one closing mark.

    >>> regex.findall(run_pattern([], latin=True), "He said, in the end it's 2 of them")
    [', in the end', ' of them']
    """
    letters = "".join(LETTERS.get(script, "") for script in scripts)
    marks = _SHARED_MARKS + "".join(_OWN_MARKS.get(script, "") for script in scripts)
    alternatives = []
    if letters:
        word = f"[{letters}][{letters}{_JOINERS}]*"
        alternatives.append(f" ?{word}(?: {word})*[{marks}]?")
    if latin:
        alternatives.append(_LATIN_RUN)
    return "|".join(alternatives)


def phrases_in(pre_tokens: list[str]) -> Iterator[str]:
    """Yield each pair of neighbours in a run. The last pair comes with the closing mark too.

    >>> list(phrases_in(["a", " b", " c", "."]))
    ['a b', ' b c.', ' c.']
    """
    pairs = [left + right for left, right in pairwise(pre_tokens)]
    if len(pairs) > 1 and pre_tokens[-1] in CLOSING_MARKS:
        pairs[-2] += pre_tokens[-1]
    return iter(pairs)


def is_superword(token: bytes) -> bool:
    """Return whether a token reaches across a space or a joiner, or to a closing mark."""
    return bool(_PAST_A_WORD.search(token.decode(errors="replace"))) and not token.endswith(b" ")
