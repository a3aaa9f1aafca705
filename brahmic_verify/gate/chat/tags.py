"""Finding the tags of chat formats, in templates and in corpus text."""

from collections import Counter
from collections.abc import Iterable

import regex

from brahmic_verify.tokenizer import TokenizerModel

# The shapes that the well-known chat formats use. Plain HTML and BBCode do not match.
TAG = regex.compile(
    r"[<\u3008\u2329][|｜][^\s<>|｜]{1,40}[|｜][>\u3009\u232a]"
    r"|\[/?(?:INST|SYSTEM_PROMPT|TOOL_CALLS)\]|<</?SYS>>"
    r"|<(?:start|end)_of_(?:turn|image)>|<fim_(?:prefix|middle|suffix)>"
)


def foreign_tags(model: TokenizerModel, texts: Iterable[str]) -> Counter[str]:
    """Count the tags in the texts that are not this tokenizer's."""
    found = Counter[str]()
    for text in texts:
        found.update(tag for tag in TAG.findall(text) if tag not in model.added_ids)
    return found


def own_tags(model: TokenizerModel, texts: Iterable[str]) -> Counter[str]:
    """Count the places in the texts that the tokenizer would turn into a special token."""
    found = Counter[str]()
    literals = [literal for literal in model.special if literal]
    if not literals:
        return found
    pattern = regex.compile(r"\L<literals>", literals=literals)
    first_characters = {literal[0] for literal in literals}
    for text in texts:
        if any(character in text for character in first_characters):  # Far quicker than a search.
            found.update(pattern.findall(text))
    return found
