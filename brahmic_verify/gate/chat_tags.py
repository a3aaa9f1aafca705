"""Control tags in chat templates and in corpus text."""

from collections import Counter
from collections.abc import Iterable

import regex

from brahmic_verify.tokenizer import TokenizerModel

# The shapes that the well-known chat formats use. Plain HTML and BBCode do not match.
TAG = regex.compile(
    r"[<〈\u2329][|｜][^\s<>|｜]{1,40}[|｜][>〉\u232a]|\[/?(?:INST|SYSTEM_PROMPT|TOOL_CALLS)\]|<</?SYS>>"
    r"|<(?:start|end)_of_(?:turn|image)>|<fim_(?:prefix|middle|suffix)>"
)


def foreign_tags(model: TokenizerModel, texts: Iterable[str]) -> Counter[str]:
    own = {token.content for token in model.added}
    return Counter(tag for text in texts for tag in TAG.findall(text) if tag not in own)


def own_tags(model: TokenizerModel, texts: Iterable[str]) -> Counter[str]:
    """Literals that the tokenizer would turn into a control token."""
    if not (literals := [literal for literal in model.special if literal]):
        return Counter()
    find = regex.compile(r"\L<literals>", literals=literals).findall
    starts = {literal[0] for literal in literals}
    return Counter(tag for text in texts if any(s in text for s in starts) for tag in find(text))
