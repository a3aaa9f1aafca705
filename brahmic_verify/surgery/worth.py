"""What each token saves in each language, so that all tokens can be pruned at one price."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from brahmic_verify.surgery.base import Usage
from brahmic_verify.surgery.dead_slots import MergeGraph, with_uses_as_a_part
from brahmic_verify.surgery.recipe import Recipe
from brahmic_verify.surgery.segment import Segmenter


class Worth:
    """The tokens that each token saves in a billion words of each language, at a weight of 1."""

    def __init__(
        self,
        ranked: Sequence[bytes],
        graph: MergeGraph,
        usage: Usage,
        recipe: Recipe,
        *,
        learned: Collection[bytes],
        superwords: Collection[bytes],
    ) -> None:
        self._ranked, self._graph = ranked, graph
        self._languages = usage.languages
        self._segmenter = Segmenter(ranked)
        words = [usage.counts(code) for code in self._languages]
        uses = self._uses(words, recipe.word_bonus)
        scales = np.array([[usage.scale(code)] for code in self._languages])
        scales = np.repeat(scales, len(ranked), axis=1)
        if superwords:
            # Phrases overlap, so they count for superwords alone, and words for all the rest.
            is_a_superword = np.array([token in superwords for token in ranked])
            phrases = [usage.phrase_counts(code) for code in self._languages]
            uses[:, is_a_superword] = self._uses(phrases, recipe.word_bonus)[:, is_a_superword]
            scales[:, is_a_superword] = [[usage.phrase_scale(code)] for code in self._languages]
        # A corpus flatters the tokens that were learned from its own rare words.
        is_learned = np.array([token in learned for token in ranked])
        self._savings = np.maximum(uses - recipe.discount * is_learned, 0) * scales
        self._prior = np.zeros(len(ranked))

    def _uses(self, by_language: Sequence[Mapping[bytes, int]], bonus: float) -> np.ndarray:
        """Return each token's uses, alone or as a part, with a row for each language."""
        own = np.array([self._segmenter.uses(words, bonus) for words in by_language])
        totals = with_uses_as_a_part(self._graph, dict(zip(self._ranked, own.T, strict=True)))
        return np.array(list(totals.values())).T

    def set_prior(self, uses: Mapping[bytes, float]) -> None:
        """Count the uses that some tokens are expected to have in text unlike the profile's."""
        self._prior = np.array([uses.get(token, 0.0) for token in self._ranked])

    def weighted(self, weights: Mapping[str, float]) -> dict[bytes, float]:
        """Return each token's worth when the languages have these weights."""
        total = self._prior.copy()
        # A matrix product would add in an order that depends on the processor.
        for code, savings in zip(self._languages, self._savings, strict=True):
            total += weights[code] * savings
        return dict(zip(self._ranked, total.tolist(), strict=True))
