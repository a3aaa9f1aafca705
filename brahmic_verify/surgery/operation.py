"""The surgery itself: from the base's ranked tokens to the new ones, step by step."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice

from brahmic_verify.surgery import alphabet, limits, superwords
from brahmic_verify.surgery.allocation import Curve, allocate
from brahmic_verify.surgery.alphabet import Additions
from brahmic_verify.surgery.base import BILLION, Usage, Words
from brahmic_verify.surgery.candidates import PairCounts, learn
from brahmic_verify.surgery.crop import Removals, crop
from brahmic_verify.surgery.dead_slots import (
    MergeGraph,
    merge_graph,
    pruning_order,
    with_uses_as_a_part,
)
from brahmic_verify.surgery.prior import expected_uses
from brahmic_verify.surgery.recipe import Recipe
from brahmic_verify.surgery.segment import Segmenter
from brahmic_verify.surgery.worth import Worth
from brahmic_verify.text.debris import is_fragment
from brahmic_verify.text.scripts import blocks_in, characters, is_cross_script, scripts_in
from brahmic_verify.tokenizer.ranks import rank_table

SUPERWORD = "superword"
_OTHER_SCRIPTS = "other"
_ROOM_BEFORE_SUPERWORDS = 1.1  # Times the final size, so that limits can still shift slots.
_HEAD_START_OF_A_LIMIT = 4  # Times its weight, until the weights are solved.
_MOST_FOR_NUMBERS = 1 / 24  # Of the vocabulary.


@dataclass(frozen=True)
class Vocabulary:
    ranked: list[bytes]
    removed: Removals
    added: Additions
    gains: dict[bytes, int]
    curves: dict[str, Curve]
    allocation: dict[str, int]  # Of the slots that subwords take.
    without_text: Collection[str] = ()  # The scripts that the profile has no word of.
    weights: dict[str, float] = field(default_factory=dict)  # As solved for the limits.


def operate(
    base: list[bytes],
    usage: Usage,
    recipe: Recipe,
    ordinary_size: int,
    announce: Callable[[str], None] = lambda _: None,
) -> Vocabulary:
    """Carry out a recipe. `ordinary_size` is the vocabulary size less the special tokens."""
    surgery = _Surgery(base, usage, recipe, ordinary_size)
    surgery.crop()
    if recipe.relearn:
        surgery.discard_the_target_scripts()
    if recipe.slots == "auto":
        return _learn_and_then_prune(surgery, recipe, ordinary_size, announce)
    return _prune_and_then_learn(surgery, recipe, recipe.slots)


def _prune_and_then_learn(surgery: "_Surgery", recipe: Recipe, slots: int) -> Vocabulary:
    """Free a fixed number of slots, and share them among the recipe's scripts."""
    surgery.free_the_slots(slots)
    surgery.add_the_alphabet()
    if len(surgery.added) > slots:
        raise recipe.error(
            f"the scripts' alphabets alone need {len(surgery.added):,}; raise `slots`"
        )
    surgery.start_learning()
    free = slots - len(surgery.added)
    for_superwords = surgery.slots_won_by_superwords(free) if recipe.superwords else 0
    allocation = allocate(surgery.curves, free - for_superwords, recipe.allocation, recipe.quotas)
    surgery.add_subwords(allocation)
    if for_superwords:
        surgery.add_superwords(slots - len(surgery.added))
    if len(surgery.added) < slots:
        raise recipe.error(
            f"the profile yields only {len(surgery.added):,} new tokens for "
            f"{slots:,} slots; lower `slots` or profile more text"
        )
    return replace(surgery.result(), curves=surgery.curves, allocation=allocation)


def _learn_and_then_prune(
    surgery: "_Surgery", recipe: Recipe, size: int, announce: Callable[[str], None]
) -> Vocabulary:
    """Learn far more tokens than fit, and prune them and the inherited ones at one price."""
    surgery.keep_numbers_even()
    surgery.add_the_alphabet()
    announce("learning subwords")
    surgery.start_learning()
    allocation = allocate(surgery.curves, size, "greedy", {})
    # A language with a limit may come to need more than its first weight would give it.
    for script in surgery.scripts_of(recipe.limits):
        surgery.curves[script].reaches(size // 2)
        allocation[script] = len(surgery.curves[script].gains)
    surgery.add_subwords(allocation)
    surgery.stop_learning()
    if recipe.superwords:
        # They are best learned from the subwords that are likely to stay.
        announce("learning superwords")
        surgery.prune_roughly(round(size * _ROOM_BEFORE_SUPERWORDS))
        surgery.add_superwords(size // 5)
    announce("pruning")
    weights = surgery.prune_within_the_limits()
    return replace(surgery.result(), weights=weights)


class _Surgery:
    """The vocabulary between the steps of `operate`."""

    def __init__(self, base: list[bytes], usage: Usage, recipe: Recipe, ordinary_size: int) -> None:
        self._usage, self._recipe, self._ordinary_size = usage, recipe, ordinary_size
        self._base_ranks = rank_table(base)
        self._words = usage.words()
        self._training_words = usage.words(bonus=recipe.word_bonus, without=recipe.only_inherit)
        self._phrases = usage.phrases() if recipe.superwords else {}
        if recipe.superwords and not self._phrases:
            raise recipe.error(
                "`superwords` needs phrases, and the profile has none in these scripts; "
                "count the text again with `brahmic-verify profile`"
            )
        self._characters = alphabet.target_characters(recipe, self._words)
        self._alphabet = alphabet.infrastructure(recipe, self._characters)
        self._numbers: set[bytes] = set()
        self._candidates: dict[str, list[bytes]] = {}
        self._prior: dict[bytes, float] | None = None
        self.ranked = base
        self.removed: Removals = {}
        self.added: Additions = {}
        self.gains: dict[bytes, int] = {}
        self.curves: dict[str, Curve] = {}

    def crop(self) -> None:
        self.ranked, self.removed = crop(
            self.ranked, self._recipe, self._ordinary_size, self._words
        )

    def discard_the_target_scripts(self) -> None:
        """Replace their tokens by whole characters, ranked first so that no merge can split one."""
        discarded = alphabet.to_relearn(self.ranked, self._recipe, self._characters)
        self.removed |= discarded
        # The base saw far more text than the profile, so its tokens count as words, by Zipf's law.
        for token in discarded:
            weight = round(self._recipe.inherited_prior * BILLION / self._base_ranks[token])
            if weight and not is_fragment(token):
                self._training_words[token] = self._training_words.get(token, 0) + weight
        single_bytes, merged = self.ranked[:256], self.ranked[256:]
        self.added = alphabet.spell_out(self._alphabet, single_bytes)
        rest = [token for token in merged if token not in discarded and token not in self.added]
        self.ranked = [*single_bytes, *self.added, *rest]
        graph = merge_graph(self.ranked)
        self._remove({token: "unreachable" for token in self.ranked[256:] if token not in graph})

    def keep_numbers_even(self) -> None:
        """Protect all tokens of several digits, or in a small vocabulary remove them all."""
        numbers = {token for token in self.ranked if len(token) > 1 and token.isdigit()}
        if len(numbers) <= _MOST_FOR_NUMBERS * self._ordinary_size:
            self._numbers = numbers
        else:
            self._remove(dict.fromkeys(sorted(numbers), "number"))

    def free_the_slots(self, slots: int) -> None:
        """Prune the least-used tokens of other scripts, until this many new ones fit."""
        recipe = self._recipe
        surplus = len(self.ranked) + slots - len(self.added) - self._ordinary_size
        if surplus < 0:
            raise recipe.error(
                f"the crop leaves {slots - surplus:,} IDs free; "
                "raise `slots` to that or lower `vocab_size`"
            )
        graph = merge_graph(self.ranked)
        fires = Segmenter(self.ranked).fires(self._words)
        uses = with_uses_as_a_part(graph, fires)
        prior = self._expected_uses(self.ranked, fires)
        worth = {}
        for token in self._removable():
            # A small corpus is no reason to lose a token of the target scripts.
            if token not in self.added and scripts_in(token).isdisjoint(recipe.scripts):
                worth[token] = uses[token] + prior.get(token, 0)
        retired = self._retired()
        pruned = list(islice(pruning_order(graph, worth, self._base_ranks, retired), surplus))
        if len(pruned) < surplus:
            raise recipe.error(
                f"{surplus:,} tokens must go to make room, but only {len(pruned):,} can; "
                "lower `slots` or raise `vocab_size`"
            )
        self._remove({token: _why_pruned(token, retired, uses) for token in pruned})

    def add_the_alphabet(self) -> None:
        wanted = self._alphabet | alphabet.literals(self._recipe)
        self._append(alphabet.spell_out(wanted, self.ranked))

    def start_learning(self) -> None:
        """Give each script a saturation curve, which learns only as far as it is asked to.

        Each candidate is in one script, so the candidates of two scripts cannot interfere.
        """
        segmenter, ranks = Segmenter(self.ranked), rank_table(self.ranked)

        def gains(script: str, pairs: PairCounts) -> Iterator[int]:
            for token, gain in learn(
                pairs,
                ranks,
                lambda token: self._may_be_learned(token, script),
                max_bytes=self._recipe.max_token_bytes,
            ):
                self._candidates[script].append(token)
                yield gain

        for script, words in self._words_by_script().items():
            segmented, weights = list(map(segmenter.pieces, words)), list(words.values())
            tokens = sum(len(pieces) * n for pieces, n in zip(segmented, weights, strict=True))
            pairs = PairCounts(segmented, weights)
            self._candidates[script] = []
            self.curves[script] = Curve(gains(script, pairs), words=sum(weights), tokens=tokens)

    def stop_learning(self) -> None:
        """Free the memory of the counts behind the curves."""
        self.curves = {script: Curve((), words=0, tokens=0) for script in self.curves}
        self._training_words = {}

    def _words_by_script(self) -> dict[str, Words]:
        """Return the words to learn from. A script without any gets only its alphabet."""
        scripts = self._recipe.scripts
        by_script: dict[str, Words] = {script: {} for script in [*scripts, _OTHER_SCRIPTS]}
        for word, weight in self._training_words.items():
            for script in scripts_in(word).intersection(scripts) or [_OTHER_SCRIPTS]:
                by_script[script][word] = weight
        if self._recipe.slots != "auto":
            del by_script[_OTHER_SCRIPTS]
        found = {script: words for script, words in by_script.items() if words}
        if not found:
            raise self._recipe.error(
                f"the profile has no {' or '.join(scripts)} text; count some with "
                "`brahmic-verify profile` and add the file to `profiles`"
            )
        return found

    def _may_be_learned(self, token: bytes, script: str) -> bool:
        if script != _OTHER_SCRIPTS:
            return scripts_in(token) == {script}
        if is_cross_script(token) or any(map(str.isdigit, characters(token))):
            return False
        return blocks_in(token).isdisjoint([*self._recipe.drop_blocks, *self._recipe.retire_blocks])

    def scripts_of(self, languages: Collection[str]) -> set[str]:
        """Return the curves that these languages' commonest words are learned on."""
        found = set()
        for code in languages:
            counts = self._usage.counts(code)
            for word in sorted(counts, key=counts.__getitem__)[-20:]:
                for script in scripts_in(word):
                    found.add(script if script in self._recipe.scripts else _OTHER_SCRIPTS)
        return found & self.curves.keys()

    def slots_won_by_superwords(self, slots: int) -> int:
        """Let superwords compete by gain, as they would be if subwords took every slot."""
        subwords = self._subwords(allocate(self.curves, slots, "greedy", {}))
        found = superwords.candidates([*self.ranked, *subwords], self._phrases, self._recipe)
        curves = self.curves | {SUPERWORD: Curve((gain for _, gain in found), words=0, tokens=0)}
        return allocate(curves, slots, "greedy", {})[SUPERWORD]

    def add_subwords(self, allocation: Mapping[str, int]) -> None:
        self.gains = self._subwords(allocation)
        self._append(dict.fromkeys(self.gains, "learned"))

    def add_superwords(self, most: int) -> None:
        """Learn them from the subwords that are really there."""
        found = superwords.candidates(self.ranked, self._phrases, self._recipe)
        gains = dict(islice(found, most))
        self.gains |= gains
        self._append(dict.fromkeys(gains, SUPERWORD))

    def prune_roughly(self, size: int) -> None:
        weights = dict(self._usage.weights)
        for code in self._recipe.limits:
            weights[code] *= _HEAD_START_OF_A_LIMIT
        if size < len(self.ranked):
            self._remove(self._pruner(size)(weights))

    def prune_within_the_limits(self) -> limits.Weights:
        """Prune to the final size, and return the weights with which that was done."""
        if len(self.ranked) < self._ordinary_size:
            raise self._recipe.error(
                f"the base and the profile yield only {len(self.ranked):,} ordinary tokens; "
                "lower `vocab_size` or profile more text"
            )
        pruned_with = self._pruner(self._ordinary_size)

        def measure(weights: limits.Weights, codes: Collection[str]) -> dict[str, float]:
            pruned = pruned_with(weights)
            segmenter = Segmenter([token for token in self.ranked if token not in pruned])
            return {code: self._usage.held_out_fertility(code, segmenter) for code in codes}

        weights = limits.solve(self._recipe, self._usage.weights, measure)
        self._remove(pruned_with(weights))
        return weights

    def result(self) -> Vocabulary:
        without_text = set(self._recipe.scripts) - self.curves.keys()
        return Vocabulary(self.ranked, self.removed, self.added, self.gains, {}, {}, without_text)

    def _pruner(self, size: int) -> Callable[[limits.Weights], Removals]:
        """Return a function that says which tokens go, if the languages have some weights."""
        graph = merge_graph(self.ranked)
        worth = self._worth(graph)
        ranks, removable, retired = rank_table(self.ranked), self._removable(), self._retired()
        surplus = len(self.ranked) - size

        def pruned_with(weights: limits.Weights) -> Removals:
            of_all = worth.weighted(weights)
            order = pruning_order(graph, {t: of_all[t] for t in removable}, ranks, retired)
            pruned = list(islice(order, surplus))
            if len(pruned) < surplus:
                raise self._recipe.error(
                    "the bytes and the scripts' alphabets alone need "
                    f"{len(self.ranked) - len(pruned):,} tokens; raise `vocab_size`"
                )
            return {token: _why_pruned(token, retired, of_all) for token in pruned}

        return pruned_with

    def _worth(self, graph: MergeGraph) -> Worth:
        spanning = {token for token, reason in self.added.items() if reason == SUPERWORD}
        worth = Worth(
            self.ranked, graph, self._usage, self._recipe, learned=self.gains, superwords=spanning
        )
        if self._prior is None:  # It learns from the unused tokens, so ask before those are gone.
            of_the_base = [token for token in self.ranked if token in self._base_ranks]
            self._prior = self._expected_uses(of_the_base, worth.weighted(self._usage.weights))
        worth.set_prior(self._prior)
        return worth

    def _expected_uses(
        self, tokens: list[bytes], fires: Mapping[bytes, float]
    ) -> dict[bytes, float]:
        """Return the uses that the base's tokens are expected to have beyond the profile."""
        recipe = self._recipe
        if not (recipe.rank_prior or recipe.inherited_prior):
            return {}
        expected = expected_uses(tokens, fires, self._base_ranks)
        for token in expected:
            expected[token] *= recipe.inherited_prior if token in self.added else recipe.rank_prior
        return expected

    def _removable(self) -> list[bytes]:
        protected = {*self._alphabet, *alphabet.literals(self._recipe), *self._numbers}
        return [token for token in self.ranked if len(token) > 1 and token not in protected]

    def _retired(self) -> set[bytes]:
        blocks = self._recipe.retire_blocks
        return {token for token in self.ranked if not blocks_in(token).isdisjoint(blocks)}

    def _subwords(self, allocation: Mapping[str, int]) -> dict[bytes, int]:
        """Return the candidates that an allocation takes, and their gains."""
        gains: dict[bytes, int] = {}
        for script, slots in allocation.items():
            taken = self._candidates[script][:slots]
            gains.update(zip(taken, self.curves[script].gains, strict=False))
        return gains

    def _append(self, tokens: Additions) -> None:
        self.ranked = [*self.ranked, *tokens]
        self.added |= tokens

    def _remove(self, tokens: Removals) -> None:
        self.ranked = [token for token in self.ranked if token not in tokens]
        for token, reason in tokens.items():
            if self.added.pop(token, None) is None:  # The others were never the base's to lose.
                self.removed[token] = reason


def _why_pruned(token: bytes, retired: Collection[bytes], uses: Mapping[bytes, float]) -> str:
    if token in retired:
        return "retired"
    if uses[token]:
        return "least-used"
    return "dead"
