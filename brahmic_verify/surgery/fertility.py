"""Each language's tokens per word under a build and its base, on the profile's own counts."""

from collections.abc import Mapping
from typing import NamedTuple

from brahmic_verify.surgery.profile import LanguageProfile, load_profile, merge_profiles
from brahmic_verify.surgery.recipe import Recipe
from brahmic_verify.tokenizer import TokenizerModel


class Fertility(NamedTuple):
    """One language's tokens per word, and the text on which they were counted."""

    base: float
    built: float
    counted_on: str


def fertilities(
    recipe: Recipe, base: TokenizerModel, built: TokenizerModel
) -> dict[str, Fertility]:
    """Return the figures of each language in the recipe's profiles, from the real tokenizers."""
    profile = merge_profiles(map(load_profile, recipe.word_count_paths))
    found = {}
    for code, language in sorted(profile.languages.items()):
        pieces, words = _sample(language)
        if not language.totals["words"] or not pieces:
            continue
        is_held_out = recipe.slots == "auto" and language.held_out
        counted_on = "held-out text" if is_held_out else "text that it learned from"
        if recipe.superwords and not any(" " in piece.strip() for piece in pieces):
            counted_on += ", word by word"  # So the superwords save nothing here.
        found[code] = Fertility(
            _tokens(base, pieces) / words, _tokens(built, pieces) / words, counted_on
        )
    return found


def _sample(language: LanguageProfile) -> tuple[Mapping[str, int], float]:
    """Return counts of pre-tokens, and the number of words that they stand for."""
    if language.held_out and language.totals["held_out_words"]:
        return language.held_out, language.totals["held_out_words"]
    # The rare pre-tokens are missing from these counts, and so is their share of the words.
    size = sum(len(piece.encode()) * count for piece, count in language.counts.items())
    return language.counts, language.totals["words"] * size / max(language.totals["bytes"], 1)


def _tokens(model: TokenizerModel, pieces: Mapping[str, int]) -> int:
    lengths = map(len, model.encode_batch(list(pieces)))
    return sum(length * count for length, count in zip(lengths, pieces.values(), strict=True))
