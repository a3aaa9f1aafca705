"""The tokenizer that surgery starts from, as a ranked list, and the profile as it would see it."""

from collections import defaultdict
from collections.abc import Callable, Mapping

import regex

from brahmic_verify.surgery.phrases import CLOSING_MARKS, run_pattern
from brahmic_verify.surgery.profile import Profile
from brahmic_verify.surgery.recipe import Recipe
from brahmic_verify.text.display import show
from brahmic_verify.text.scripts import scripts_in
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.rank_formats import RankTokenizer

BILLION = 10**9
BYTES = [bytes([byte]) for byte in range(256)]
Words = dict[bytes, int]  # Pre-token to occurrences per billion words, summed over languages.


def ranked_tokens(base: TokenizerModel, recipe: Recipe) -> list[bytes]:
    """The base's tokens in the order in which they merge, with all 256 bytes."""
    if base.kind != "BPE" or not base.byte_level:
        raise recipe.error(
            f"`base` must be a byte-level BPE, and {base.path.name} is not one; try `extend`"
        )
    added = {token.id for token in base.added}
    tokens = [token for id_, token in base.tokens.items() if id_ not in added]
    if not isinstance(base, RankTokenizer):
        # IDs may have been sorted; the merges still hold the order.
        known = set(tokens)
        merged = (base.bytes_of(left + right) for left, right in base.merges)
        tokens = [*(t for t in tokens if len(t) == 1), *(t for t in merged if t in known), *tokens]
    return list(dict.fromkeys([*(t for t in tokens if len(t) == 1), *BYTES, *tokens]))


class Usage:
    """The profile's words, split as the base splits them and weighted as the recipe says."""

    def __init__(self, profile: Profile, base: TokenizerModel, recipe: Recipe) -> None:
        if absent := sorted(set(recipe.weights) - set(profile.languages)):
            raise recipe.error(
                f"`weights.{absent[0]}` names a language that the profile lacks; count text in it "
                "with `brahmic-verify profile` and add the file to `profiles`"
            )
        split, self._profile, self._recipe = _splitter(profile, base, recipe), profile, recipe
        self._weights = {code: recipe.weights.get(code, 1) for code in profile.languages}
        self._totals = {code: each.totals["words"] for code, each in profile.languages.items()}
        self._counts: dict[str, Mapping[bytes, int]] = {}
        for code, language in profile.languages.items():
            if self._weights[code] and self._totals[code]:
                self._counts[code] = counts = defaultdict[bytes, int](int)
                for word, count in language.counts.items():
                    for piece in split(word):
                        counts[piece] += count

    def words(self, *, bonus: float = 0) -> Words:
        """Each language has the same say, whatever its size. Whole numbers keep sums exact."""
        words: defaultdict[bytes, int] = defaultdict(int)
        for code, counts in self._counts.items():
            scale = self._weights[code] * BILLION / self._totals[code]
            for word, count in counts.items():
                words[word] += max(1, round((count + bonus) * scale))
        return dict(words)

    def phrases(self) -> Words:
        """The phrases that the recipe's pattern keeps whole, on the scale of `words`."""
        run, phrases = (
            regex.compile(run_pattern(self._recipe.scripts)),
            defaultdict[bytes, int](int),
        )
        for code, language in self._profile.languages.items():
            weight = self._weights[code] * self._recipe.phrase_weight * BILLION
            counts = {p: n for p, n in language.phrases.items() if weight and run.search(p)}
            for phrase, count in _without_overlap(counts).items():
                phrases[phrase.encode()] += round(
                    (count + self._recipe.word_bonus)
                    * weight
                    / max(language.totals["phrase_words"], 1)
                )
        return {phrase: weight for phrase, weight in phrases.items() if weight > 0}


def _without_overlap(counts: Mapping[str, int]) -> dict[str, int]:
    """A word with its closing mark is counted alone, and also after the word before it.

    >>> _without_overlap({" b.": 5, " a b.": 2})
    {' b.': 3, ' a b.': 2}
    """
    left = dict(counts)
    for phrase, count in counts.items():
        before, space, last = phrase.rpartition(" ")
        if before and phrase[-1] in CLOSING_MARKS and space + last in left:
            left[space + last] -= count
    return left


def _splitter(
    profile: Profile, base: TokenizerModel, recipe: Recipe
) -> Callable[[str], list[bytes]]:
    if base.patterns == [profile.pattern] and not base.steps("normalizer"):
        return lambda word: [word.encode()]
    run = regex.compile(run_pattern(recipe.scripts)) if recipe.superwords else None

    def split(word: str) -> list[bytes]:
        if run and run.fullmatch(word):
            return [base.normalize(word).encode()]
        return [base.bytes_of(piece) for piece in base.pre_tokenize(word)]

    return split


def vowel_sign_warning(profile: Profile, base: TokenizerModel, recipe: Recipe) -> str | None:
    """No merge crosses a pre-token's edge, so a pattern that cuts inside words caps the gain."""
    split = _splitter(profile, base, recipe)
    marked = regex.compile(r"\p{L}+\p{M}[\p{L}\p{M}]*")
    cut: dict[str, str] = {}
    for language in profile.languages.values():
        for pre_token in list(language.counts)[:300]:
            word = pre_token.strip()
            if marked.fullmatch(word) and len(split(word)) > 1:
                for script in scripts_in(word.encode()) & set(recipe.scripts):
                    cut.setdefault(script, word)
    if not cut:
        return None
    return (
        f"the base's pre-tokenizer cuts {', '.join(sorted(cut))} words at their vowel signs, as in "
        f"{show(cut[min(cut)])}, which caps the gain; a base whose pattern has \\p{{M}} does better"
    )
