"""The surgery itself: from the base's ranked tokens to the new ones, step by step."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from brahmic_verify.surgery import alphabet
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


@dataclass(frozen=True)
class Vocabulary:
    ranked: list[bytes]
    removed: Removals
    added: Additions
    gains: dict[bytes, int]
    curves: dict[str, Curve]
    allocation: dict[str, int]


def operate(base: list[bytes], usage: Usage, recipe: Recipe, room: int) -> Vocabulary:
    """`room` is the vocabulary size less the special tokens."""
    words, base_ranks = usage.words(), rank_table(base)
    characters = alphabet.target_characters(recipe, words)
    wanted = alphabet.infrastructure(recipe, characters)
    ranked, removed = crop(base, recipe, room, words)

    added: Additions = {}
    lessons = usage.words(bonus=recipe.word_bonus) if recipe.word_bonus else dict(words)
    if recipe.relearn:
        relearned = alphabet.to_relearn(ranked, recipe, characters)
        removed |= relearned
        _add_inherited_words(lessons, relearned, base_ranks, recipe)
        # Characters rank first, so each is whole before any other merge can split it.
        added = alphabet.spell_out(wanted, ranked[:256])
        rest = (t for t in ranked[256:] if t not in relearned and t not in added)
        ranked = [*ranked[:256], *added, *rest]
    graph = merge_graph(ranked)
    if recipe.relearn:
        removed |= {token: "unreachable" for token in ranked[256:] if token not in graph}
        ranked = ranked[:256] + [token for token in ranked[256:] if token in graph]

    wanted |= alphabet.literals(recipe)
    surplus = len(ranked) - len(added) - (room - recipe.slots)
    if surplus < 0:
        raise recipe.error(
            f"the crop leaves {recipe.slots - surplus:,} IDs free; "
            "raise `slots` to that or lower `vocab_size`"
        )
    fires = Segmenter(ranked).fires(words)
    pruned = prune(
        ranked,
        graph,
        fires,
        count=surplus,
        recipe=recipe,
        base_ranks=base_ranks,
        protected=wanted | added,
    )
    removed |= pruned
    ranked = [token for token in ranked if token not in pruned]

    appended = alphabet.spell_out(wanted, ranked)
    ranked += appended
    added |= appended
    budget = recipe.slots - len(added)
    if budget < 0:
        raise recipe.error(f"the scripts' alphabets alone need {len(added):,}; raise `slots`")

    candidates: dict[str, list[bytes]] = {script: [] for script in recipe.scripts}
    curves = _curves(ranked, lessons, recipe, candidates)
    allocation = allocate(curves, budget, recipe.allocation, recipe.quotas)
    if (found := sum(allocation.values())) < budget:
        raise recipe.error(
            f"the profile yields only {found + len(added):,} new tokens for {recipe.slots:,} "
            "slots; lower `slots` or profile more text"
        )
    gains: dict[bytes, int] = {}
    for script, slots in allocation.items():
        gains.update(zip(candidates[script][:slots], curves[script].gains, strict=False))
    added |= dict.fromkeys(gains, "learned")
    return Vocabulary([*ranked, *gains], removed, added, gains, curves, allocation)


def _add_inherited_words(
    lessons: Words, relearned: Removals, base_ranks: Mapping[bytes, int], recipe: Recipe
) -> None:
    """The base saw far more text than the profile: let its tokens count as words, by Zipf's law."""
    for token in relearned:
        weight = round(recipe.inherited_prior * BILLION / base_ranks[token])
        if weight and not is_fragment(token):
            lessons[token] = lessons.get(token, 0) + weight


def _curves(
    ranked: list[bytes], lessons: Words, recipe: Recipe, candidates: dict[str, list[bytes]]
) -> dict[str, Curve]:
    """A lazy curve for each script. The tokens behind its gains are appended to `candidates`."""
    segmenter, ranks = Segmenter(ranked), rank_table(ranked)
    by_script: dict[str, Words] = {script: {} for script in recipe.scripts}
    for word, weight in lessons.items():
        for script in scripts_in(word) & by_script.keys():
            by_script[script][word] = weight

    def gains(script: str, pairs: PairCounts) -> Iterator[int]:
        for token, gain in learn(pairs, ranks, script=script, max_bytes=recipe.max_token_bytes):
            candidates[script].append(token)
            yield gain

    curves = {}
    for script, words in by_script.items():
        if not words:
            raise recipe.error(
                f"the profile has no {script} text; count some with `brahmic-verify profile` "
                "and add the file to `profiles`"
            )
        segmented, weights = list(map(segmenter.pieces, words)), list(words.values())
        tokens = sum(
            len(pieces) * weight for pieces, weight in zip(segmented, weights, strict=True)
        )
        pairs = PairCounts(segmented, weights)
        curves[script] = Curve(gains(script, pairs), words=sum(weights), tokens=tokens)
    return curves
