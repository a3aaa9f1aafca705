"""Spellings that Unicode holds to be the same text."""

import re
import unicodedata

# These letters were encoded late. Older text spells each as a consonant, a virama and a joiner,
# which no normalization form undoes: Malayalam's six chillus, and Bengali's khanda ta.
_OLDER_SPELLINGS = {
    **{new: f"{old}\u0d4d\u200d" for new, old in zip("ൺൻർൽൾൿ", "ണനരലളക", strict=True)},
    "ৎ": "ত\u09cd\u200d",
}
_LATE_LETTERS = re.compile(f"[{''.join(_OLDER_SPELLINGS)}]")


def decomposed(text: str) -> str:
    """Return one form for all equivalent spellings: NFD, with late letters spelled the older way.

    >>> decomposed("ൽ") == decomposed("ല\\u0d4d\\u200d")
    True
    """
    older = _LATE_LETTERS.sub(lambda letter: _OLDER_SPELLINGS[letter[0]], text)
    return unicodedata.normalize("NFD", older)
