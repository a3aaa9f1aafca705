"""Tokens per word before and after, on text that no token was learned from."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

from brahmic_verify.errors import MissingInputError
from brahmic_verify.measure.sample import Sample
from brahmic_verify.measure.tally import count
from brahmic_verify.runs import word_counts
from brahmic_verify.text.languages import corpus_of
from brahmic_verify.tokenizer import TokenizerModel


class TokensPerWord(NamedTuple):
    before: float
    after: float
    text: str  # What they were counted on.

    @property
    def percent(self) -> float:
        return 100 * (self.after / self.before - 1)


def measure(
    old: TokenizerModel,
    new: TokenizerModel,
    languages: Iterable[str],
    held_out: Mapping[str, Sample],
) -> dict[str, TokensPerWord]:
    """Count each language on its held-out lines, or else on an embedded evaluation set."""
    found = {}
    for code in dict.fromkeys(languages):
        corpus = corpus_of(code)
        embedded = word_counts.path_of(corpus, code)
        if code in held_out:
            sample = held_out[code]
            text = "held-out lines of your corpus"
        elif embedded.exists():
            sample = word_counts.load(embedded)
            text = "FLORES-200" if corpus == "flores200" else "Dakshina"
        else:
            continue
        with suppress(MissingInputError):  # Word counts cannot measure tokens that span words.
            before, after = count(old, sample), count(new, sample)
            found[code] = TokensPerWord(before.tokens_per_word, after.tokens_per_word, text)
    return found
