"""Freeing slots: prune the least useful leaves of the merge graph."""

import heapq
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from brahmic_verify.surgery.crop import Removals
from brahmic_verify.surgery.prior import expected_uses
from brahmic_verify.surgery.recipe import Recipe
from brahmic_verify.text.scripts import blocks_in, scripts_in
from brahmic_verify.tokenizer.ranks import merge_down, rank_table

MergeGraph = dict[bytes, list[bytes]]


def merge_graph(ranked: Sequence[bytes]) -> MergeGraph:
    """The two parts of each token that merges can reach.

    BPE builds a token the same way in every context, so its other splits are never used, and
    removing a token that is nobody's part changes how no other token is made.
    """
    ranks = rank_table(ranked)
    last_steps = ((token, merge_down(token, ranks, until=2)) for token in ranked)
    return {token: parts for token, parts in last_steps if len(parts) == 2}


def prune(
    ranked: Sequence[bytes],
    graph: MergeGraph,
    fires: Mapping[bytes, int],
    *,
    count: int,
    recipe: Recipe,
    base_ranks: Mapping[bytes, int],
    protected: Collection[bytes],
) -> Removals:
    """Remove `count` tokens. A pruned token's uses fall to its parts, which may then be leaves."""
    uses = {token: fires[token] for token in ranked}
    prior = expected_uses(ranked, fires, base_ranks) if recipe.rank_prior else {}
    dependents = Counter(part for parts in graph.values() for part in parts)
    scripts, retired = set(recipe.scripts), set(recipe.retire_blocks)
    leaves: list[tuple[bool, float, int, bytes]] = []

    def offer(token: bytes) -> None:
        if dependents[token] or len(token) == 1 or token in protected:
            return
        if not scripts_in(token) & scripts:  # A small corpus is no reason to lose these.
            rank = base_ranks[token]
            worth = uses[token] + recipe.rank_prior * prior.get(token, 0)
            heapq.heappush(leaves, (not blocks_in(token) & retired, worth, -rank, token))

    for token in ranked:
        offer(token)
    removed: Removals = {}
    while len(removed) < count:
        if not leaves:
            raise recipe.error(
                f"{count:,} tokens must go to make room, but only {len(removed):,} can; "
                "lower `slots` or raise `vocab_size`"
            )
        in_scope, _, _, token = heapq.heappop(leaves)
        removed[token] = "retired" if not in_scope else "least-used" if uses[token] else "dead"
        for part in graph.get(token, ()):
            uses[part] += uses[token]
            dependents[part] -= 1
            offer(part)
    return removed
