"""What it costs when a pre-tokenizer cuts words at their combining marks."""

from dataclasses import dataclass

import regex

from brahmic_verify.tokenizer import TokenizerModel

_WORD = regex.compile(r"\p{L}[\p{L}\p{M}]*")
_MARK = regex.compile(r"\p{M}")


@dataclass(frozen=True)
class VowelSignCost:
    pieces_per_word: float  # A floor on fertility that no vocabulary can get under.
    example: str


def vowel_sign_cost(model: TokenizerModel, text: str) -> VowelSignCost | None:
    """Return what the cuts cost, or None if no word with a combining mark is cut."""
    words = _WORD.findall(text)
    pieces = {word: len(model.pre_tokenize(word)) for word in set(words)}
    cut = sorted(word for word, count in pieces.items() if count > 1 and _MARK.search(word))
    if not cut:
        return None
    return VowelSignCost(sum(pieces[word] for word in words) / len(words), min(cut, key=len))
