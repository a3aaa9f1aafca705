"""Tokens that reach past one word, learned from the profile's phrases after the subwords."""

from collections.abc import Iterator, Sequence

from brahmic_verify.surgery.base import Words
from brahmic_verify.surgery.candidates import Candidate, PairCounts, learn
from brahmic_verify.surgery.phrases import LETTERS, is_superword
from brahmic_verify.surgery.recipe import Recipe
from brahmic_verify.surgery.segment import Segmenter
from brahmic_verify.text.scripts import scripts_in
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.model import Json
from brahmic_verify.tokenizer.ranks import byte_level_settings, rank_table


def candidates(ranked: Sequence[bytes], phrases: Words, recipe: Recipe) -> Iterator[Candidate]:
    """Yield superwords by falling gain. They rank last, so words are first cut as before."""
    scripts = LETTERS.keys() & recipe.scripts
    if recipe.latin_superwords:
        scripts.add("Latin")

    def is_wanted(token: bytes) -> bool:
        found = scripts_in(token)
        return len(found) == 1 and found <= scripts and is_superword(token)

    pairs = PairCounts(list(map(Segmenter(ranked).pieces, phrases)), list(phrases.values()))
    return learn(pairs, rank_table(ranked), is_wanted, max_bytes=recipe.max_token_bytes)


def pattern_of(base: TokenizerModel, recipe: Recipe) -> str:
    """Return the base's one pattern, which with `superwords` comes after that for runs of words."""
    if recipe.superwords:
        return f"{recipe.run_pattern}|{base.patterns[0]}"
    return base.patterns[0]


def pre_tokenizer(base: TokenizerModel, recipe: Recipe) -> Json | None:
    if not recipe.superwords:
        return base.settings.get("pre_tokenizer")
    return dict(byte_level_settings(pattern_of(base, recipe))["pre_tokenizer"])
