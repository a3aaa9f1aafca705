"""The surgery itself: from the base's ranked tokens to the new ones, step by step."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from brahmic_verify.surgery import alphabet, superwords
from brahmic_verify.surgery.allocation import Curve, allocate
from brahmic_verify.surgery.alphabet import Additions
from brahmic_verify.surgery.base import BILLION, Usage, Words
from brahmic_verify.surgery.candidates import PairCounts, learn
from brahmic_verify.surgery.crop import Removals, crop
from brahmic_verify.surgery.dead_slots import merge_graph, prune
from brahmic_verify.surgery.recipe import Recipe
from brahmic_verify.surgery.segment import Segmenter
from brahmic_verify.text.debris import is_fragment
from brahmic_verify.text.scripts import scripts_in
from brahmic_verify.tokenizer.ranks import rank_table

SUPERWORD = "superword"


@dataclass(frozen=True)
class Vocabulary:
    ranked: list[bytes]
    removed: Removals
    added: Additions
    gains: dict[bytes, int]
    curves: dict[str, Curve]
    allocation: dict[str, int]  # Of the slots that subwords take.


def operate(base: list[bytes], usage: Usage, recipe: Recipe, ordinary_size: int) -> Vocabulary:
    """Carry out a recipe. `ordinary_size` is the vocabulary size less the special tokens."""
    surgery = _Surgery(base, usage, recipe, ordinary_size)
    surgery.crop()
    if recipe.relearn:
        surgery.discard_the_target_scripts()
    surgery.free_the_slots()
    surgery.add_the_alphabet()
    surgery.learn_candidates()
    for_superwords = surgery.slots_won_by_superwords() if recipe.superwords else 0
    surgery.add_subwords(surgery.free_slots - for_superwords)
    if for_superwords:
        surgery.add_superwords()
    return surgery.result()


class _Surgery:
    """The vocabulary between the steps of `operate`."""

    def __init__(self, base: list[bytes], usage: Usage, recipe: Recipe, ordinary_size: int) -> None:
        self._recipe, self._ordinary_size = recipe, ordinary_size
        self._ranked, self._base_ranks = base, rank_table(base)
        self._words, self._training_words = usage.words(), usage.words(bonus=recipe.word_bonus)
        self._phrases = usage.phrases() if recipe.superwords else {}
        if recipe.superwords and not self._phrases:
            raise recipe.error(
                "`superwords` needs phrases, and the profile has none in these scripts; "
                "count the text again with `brahmic-verify profile`"
            )
        self._characters = alphabet.target_characters(recipe, self._words)
        self._alphabet = alphabet.infrastructure(recipe, self._characters)
        self._removed: Removals = {}
        self._added: Additions = {}
        self._gains: dict[bytes, int] = {}
        self._curves: dict[str, Curve] = {}
        self._candidates: dict[str, list[bytes]] = {script: [] for script in recipe.scripts}
        self._allocation: dict[str, int] = {}

    @property
    def free_slots(self) -> int:
        return self._recipe.slots - len(self._added)

    def crop(self) -> None:
        self._ranked, self._removed = crop(
            self._ranked, self._recipe, self._ordinary_size, self._words
        )

    def discard_the_target_scripts(self) -> None:
        """Replace their tokens by whole characters, ranked first so that no merge can split one."""
        discarded = alphabet.to_relearn(self._ranked, self._recipe, self._characters)
        self._removed |= discarded
        # The base saw far more text than the profile, so its tokens count as words, by Zipf's law.
        for token in discarded:
            weight = round(self._recipe.inherited_prior * BILLION / self._base_ranks[token])
            if weight and not is_fragment(token):
                self._training_words[token] = self._training_words.get(token, 0) + weight
        single_bytes, merged = self._ranked[:256], self._ranked[256:]
        self._added = alphabet.spell_out(self._alphabet, single_bytes)
        rest = (t for t in merged if t not in discarded and t not in self._added)
        self._ranked = [*single_bytes, *self._added, *rest]

    def free_the_slots(self) -> None:
        """Prune the least-used tokens until the recipe's slots fit."""
        recipe, graph = self._recipe, merge_graph(self._ranked)
        if recipe.relearn:
            self._remove({t: "unreachable" for t in self._ranked[256:] if t not in graph})
        self._alphabet |= alphabet.literals(recipe)
        surplus = len(self._ranked) + self.free_slots - self._ordinary_size
        if surplus < 0:
            raise recipe.error(
                f"the crop leaves {recipe.slots - surplus:,} IDs free; "
                "raise `slots` to that or lower `vocab_size`"
            )
        fires = Segmenter(self._ranked).fires(self._words)
        self._remove(
            prune(
                self._ranked,
                graph,
                fires,
                count=surplus,
                recipe=recipe,
                base_ranks=self._base_ranks,
                protected=self._alphabet | self._added,
            )
        )

    def add_the_alphabet(self) -> None:
        self._append(alphabet.spell_out(self._alphabet, self._ranked))
        if self.free_slots < 0:
            raise self._recipe.error(
                f"the scripts' alphabets alone need {len(self._added):,}; raise `slots`"
            )

    def learn_candidates(self) -> None:
        """Give each script a saturation curve, which learns only as far as it is asked to.

        Each candidate is in one script, so the candidates of two scripts cannot interfere.
        """
        segmenter, ranks = Segmenter(self._ranked), rank_table(self._ranked)
        by_script: dict[str, Words] = {script: {} for script in self._recipe.scripts}
        for word, weight in self._training_words.items():
            for script in scripts_in(word) & by_script.keys():
                by_script[script][word] = weight

        def gains(script: str, pairs: PairCounts) -> Iterator[int]:
            ceiling = self._recipe.max_token_bytes
            for token, gain in learn(
                pairs, ranks, lambda t: scripts_in(t) == {script}, max_bytes=ceiling
            ):
                self._candidates[script].append(token)
                yield gain

        for script, words in by_script.items():
            if not words:
                raise self._recipe.error(
                    f"the profile has no {script} text; count some with `brahmic-verify profile` "
                    "and add the file to `profiles`"
                )
            segmented, weights = list(map(segmenter.pieces, words)), list(words.values())
            tokens = sum(len(pieces) * n for pieces, n in zip(segmented, weights, strict=True))
            pairs = PairCounts(segmented, weights)
            self._curves[script] = Curve(gains(script, pairs), words=sum(weights), tokens=tokens)

    def slots_won_by_superwords(self) -> int:
        """Let superwords compete by gain, as they would be if subwords took every slot."""
        subwords = self._subwords(allocate(self._curves, self.free_slots, "greedy", {}))
        found = superwords.candidates([*self._ranked, *subwords], self._phrases, self._recipe)
        curves = self._curves | {SUPERWORD: Curve((gain for _, gain in found), words=0, tokens=0)}
        return allocate(curves, self.free_slots, "greedy", {})[SUPERWORD]

    def add_subwords(self, slots: int) -> None:
        self._allocation = allocate(
            self._curves, slots, self._recipe.allocation, self._recipe.quotas
        )
        self._gains = self._subwords(self._allocation)
        self._append(dict.fromkeys(self._gains, "learned"))

    def add_superwords(self) -> None:
        """Learn them again, now from the subwords that are really there."""
        found = superwords.candidates(self._ranked, self._phrases, self._recipe)
        gains = dict(islice(found, self.free_slots))
        self._gains |= gains
        self._append(dict.fromkeys(gains, SUPERWORD))

    def result(self) -> Vocabulary:
        if self.free_slots:
            raise self._recipe.error(
                f"the profile yields only {len(self._added):,} new tokens for "
                f"{self._recipe.slots:,} slots; lower `slots` or profile more text"
            )
        return Vocabulary(
            self._ranked, self._removed, self._added, self._gains, self._curves, self._allocation
        )

    def _subwords(self, allocation: dict[str, int]) -> dict[bytes, int]:
        """The candidates that an allocation takes, and their gains."""
        return {
            token: gain
            for script, slots in allocation.items()
            for token, gain in zip(
                self._candidates[script][:slots], self._curves[script].gains, strict=False
            )
        }

    def _append(self, tokens: Additions) -> None:
        self._ranked = [*self._ranked, *tokens]
        self._added |= tokens

    def _remove(self, tokens: Removals) -> None:
        self._ranked = [token for token in self._ranked if token not in tokens]
        self._removed |= tokens
