"""The tokenizer that surgery starts from, as a ranked list, and the profile as it would see it."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping

import regex

from brahmic_verify.surgery.phrases import CLOSING_MARKS
from brahmic_verify.surgery.profile import LanguageProfile, Profile
from brahmic_verify.surgery.recipe import Recipe
from brahmic_verify.surgery.segment import Segmenter
from brahmic_verify.text.display import show
from brahmic_verify.text.scripts import scripts_in
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.rank_formats import RankTokenizer

BILLION = 10**9
BYTES = [bytes([byte]) for byte in range(256)]
Words = dict[bytes, int]  # Pre-token to occurrences per billion words, summed over languages.


def ranked_tokens(base: TokenizerModel, recipe: Recipe) -> list[bytes]:
    """Return the base's tokens in the order in which they merge, with all 256 bytes."""
    if base.kind != "BPE" or not base.byte_level:
        raise recipe.error(
            f"`base` must be a byte-level BPE, and {base.path.name} is not one; try `extend`"
        )
    added = {token.id for token in base.added}
    tokens = [token for id_, token in base.tokens.items() if id_ not in added]
    single_bytes = [token for token in tokens if len(token) == 1]
    in_merge_order = []
    if not isinstance(base, RankTokenizer):
        # IDs may have been sorted; the merges still hold the order.
        known = set(tokens)
        merged = (base.bytes_of(left + right) for left, right in base.merges)
        in_merge_order = [token for token in merged if token in known]
    # A token keeps its first place, so the last list adds only those that no merge makes.
    return list(dict.fromkeys(single_bytes + BYTES + in_merge_order + tokens))


class Usage:
    """The profile's words, split as the base splits them and weighted as the recipe says.

    With `slots = "auto"`, the held-out lines are taken out of them.
    """

    def __init__(self, profile: Profile, base: TokenizerModel, recipe: Recipe) -> None:
        self._profile, self._recipe = profile, recipe
        self._split = _splitter(profile, base, recipe)
        _require_the_languages(profile, recipe)
        self.weights: dict[str, float] = {}
        self._counts: dict[str, Words] = {}
        self._totals: dict[str, int] = {}
        self._phrase_counts: dict[str, Words] = {}
        for code, language in profile.languages.items():
            counts, words = language.counts, language.totals["words"]
            if recipe.slots == "auto":
                counts = _without_the_held_out(language, profile.pattern)
                words -= language.totals["held_out_words"]
            if recipe.weights.get(code, 1) and words > 0:
                self.weights[code] = recipe.weights.get(code, 1)
                self._counts[code], self._totals[code] = self._as_the_base_splits(counts), words
        for code in recipe.limits.keys() - self.weights.keys():
            raise recipe.error(f"`limits.{code}` is for a language with no weight or no text")

    @property
    def languages(self) -> list[str]:
        return list(self._counts)

    def counts(self, code: str) -> Words:
        """Return a language's pre-tokens, as often as its text has them."""
        return self._counts[code]

    def scale(self, code: str) -> float:
        """Return the factor that turns a language's counts into counts in a billion words."""
        return BILLION / self._totals[code]

    def words(self, *, bonus: float = 0, without: Collection[str] = ()) -> Words:
        """Return each pre-token's count, scaled so that every language has the same total.

        Each total is then multiplied by its weight. Whole numbers keep sums exact.
        """
        words: defaultdict[bytes, int] = defaultdict(int)
        for code, counts in self._counts.items():
            if code in without:
                continue
            scale = self.weights[code] * BILLION / self._totals[code]
            for word, count in counts.items():
                words[word] += max(1, round((count + bonus) * scale))
        return dict(words)

    def phrase_counts(self, code: str) -> Words:
        """Return those of a language's phrases that the recipe's pattern keeps whole."""
        if code not in self._phrase_counts:
            run = regex.compile(self._recipe.run_pattern)
            phrases = self._profile.languages[code].phrases
            counts = {phrase: count for phrase, count in phrases.items() if run.search(phrase)}
            self._phrase_counts[code] = {
                phrase.encode(): count for phrase, count in _without_overlap(counts).items()
            }
        return self._phrase_counts[code]

    def phrase_scale(self, code: str) -> float:
        """Return the same factor as `scale`, for the counts of phrases."""
        return self._recipe.phrase_weight * BILLION / self._phrase_words(code)

    def _phrase_words(self, code: str) -> int:
        return max(self._profile.languages[code].totals["phrase_words"], 1)

    def phrases(self) -> Words:
        """Return the phrases of all languages, on the scale of `words`."""
        phrases: defaultdict[bytes, int] = defaultdict(int)
        for code in self._profile.languages:
            weight = self._recipe.weights.get(code, 1) * self._recipe.phrase_weight * BILLION
            words = self._phrase_words(code)
            for phrase, count in self.phrase_counts(code).items():
                phrases[phrase] += round((count + self._recipe.word_bonus) * weight / words)
        return {phrase: weight for phrase, weight in phrases.items() if weight > 0}

    def held_out_fertility(self, code: str, segmenter: Segmenter) -> float:
        """Return a language's tokens per word on the lines that were held out."""
        language = self._profile.languages[code]
        pieces = language.held_out
        if not self._recipe.superwords:  # The profile may have kept runs of words whole.
            pieces = _split_again(pieces, self._profile.pattern)
        tokens = segmenter.uses(self._as_the_base_splits(pieces)).sum()
        return float(tokens) / language.totals["held_out_words"]

    def _as_the_base_splits(self, counts: Mapping[str, int]) -> Words:
        pieces: defaultdict[bytes, int] = defaultdict(int)
        for word, count in counts.items():
            for piece in self._split(word):
                pieces[piece] += count
        return pieces


def _require_the_languages(profile: Profile, recipe: Recipe) -> None:
    for key in "weights", "limits", "only_inherit":
        for code in sorted(set(getattr(recipe, key)) - profile.languages.keys()):
            raise recipe.error(
                f"`{key}.{code}` names a language that the profile lacks; count text in it "
                "with `brahmic-verify profile` and add the file to `profiles`"
            )
    for code in recipe.limits:
        if not profile.languages[code].totals["held_out_words"]:
            raise recipe.error(
                f"the profile has no held-out text on which to measure the limit of {code}; "
                "count some hundreds of lines in it with `brahmic-verify profile`"
            )


def _split_again(pieces: Mapping[str, int], pattern: str) -> dict[str, int]:
    """Return counts in which each run of words has been cut into its pre-tokens."""
    pre_token = regex.compile(pattern)
    counts: defaultdict[str, int] = defaultdict(int)
    for piece, count in pieces.items():
        for match in pre_token.finditer(piece):
            counts[match[0]] += count
    return counts


def _without_the_held_out(language: LanguageProfile, pattern: str) -> dict[str, int]:
    held_out = _split_again(language.held_out, pattern)
    left = {word: count - held_out.get(word, 0) for word, count in language.counts.items()}
    return {word: count for word, count in left.items() if count > 0}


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
    run = regex.compile(recipe.run_pattern) if recipe.superwords else None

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
