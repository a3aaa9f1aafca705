"""Tokens per word before and after, on text that no token was learned from."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

from brahmic_verify.errors import MissingInputError
from brahmic_verify.extension.texts import Texts
from brahmic_verify.measure.sample import Sample
from brahmic_verify.measure.tally import count
from brahmic_verify.runs import word_counts
from brahmic_verify.text.languages import corpus_of, language_name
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
        sample, text = _sample_of(code, held_out)
        if sample is None:
            continue
        with suppress(MissingInputError):  # Word counts cannot measure tokens that span words.
            before, after = count(old, sample), count(new, sample)
            found[code] = TokensPerWord(before.tokens_per_word, after.tokens_per_word, text)
    return found


def _sample_of(code: str, held_out: Mapping[str, Sample]) -> tuple[Sample | None, str]:
    """Return the text to measure a language on, if there is any, and its name."""
    if code in held_out:
        return held_out[code], "held-out lines of your corpus"
    corpus = corpus_of(code)
    embedded = word_counts.path_of(corpus, code)
    if not embedded.exists():
        return None, ""
    return word_counts.load(embedded), "FLORES-200" if corpus == "flores200" else "Dakshina"


def on_unknown_tokens(old: TokenizerModel, new: TokenizerModel, texts: Texts) -> list[str]:
    """Return a warning for each language that had many unknown tokens, and so looked cheap."""
    warnings = []
    for code in texts.counts:
        sample, _ = _sample_of(code, texts.held_out)
        if sample is None or old.unknown_id is None:
            continue
        with suppress(MissingInputError):
            before, after = _percent_unknown(old, sample), _percent_unknown(new, sample)
            if before > 1:
                warnings.append(
                    f"{before:.0f}% of the base's tokens for {language_name(code)} were unknown, "
                    f"which makes its figure too low; now {after:.1f}% are"
                )
    return warnings


def _percent_unknown(model: TokenizerModel, sample: Sample) -> float:
    uses = count(model, sample).fires
    return 100 * uses[model.unknown_id or 0] / max(uses.total(), 1)
