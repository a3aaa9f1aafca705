"""Freeing slots: prune the least useful leaves of the merge graph."""

import heapq
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TypeVar

from brahmic_verify.tokenizer.ranks import merge_down, rank_table

MergeGraph = dict[bytes, list[bytes]]
Uses = TypeVar("Uses")  # A number, or an array with one for each language.


def merge_graph(ranked: Sequence[bytes]) -> MergeGraph:
    """Return the two parts of each token that merges can reach.

    BPE builds a token the same way in every context, so its other splits are never used, and
    removing a token that is nobody's part changes how no other token is made.
    """
    ranks = rank_table(ranked)
    last_steps = ((token, merge_down(token, ranks, until=2)) for token in ranked)
    return {token: parts for token, parts in last_steps if len(parts) == 2}


def with_uses_as_a_part(graph: MergeGraph, uses: Mapping[bytes, Uses]) -> dict[bytes, Uses]:
    """Return how often each token is used once all tokens that are made of it have been pruned.

    >>> with_uses_as_a_part({b"ab": [b"a", b"b"]}, {b"a": 1, b"b": 0, b"ab": 3})
    {b'a': 4, b'b': 3, b'ab': 3}
    """
    totals = dict(uses)
    for token in sorted(graph, key=len, reverse=True):
        for part in graph[token]:
            totals[part] = totals[part] + totals[token]  # type: ignore[operator]
    return totals


def pruning_order(
    graph: MergeGraph,
    worth: Mapping[bytes, float],
    ranks: Mapping[bytes, int],
    first: Collection[bytes],
) -> Iterator[bytes]:
    """Yield the tokens of `worth` as they are given up: at each step, the leaf of least worth.

    The tokens in `first` go before any other leaf, and among equals the highest rank goes.
    """
    dependents = Counter(part for parts in graph.values() for part in parts)

    def in_line(token: bytes) -> tuple[bool, float, int, bytes]:
        return token not in first, worth[token], -ranks[token], token

    leaves = [in_line(token) for token in worth if not dependents[token]]
    heapq.heapify(leaves)
    while leaves:
        token = heapq.heappop(leaves)[-1]
        yield token
        for part in graph.get(token, ()):
            dependents[part] -= 1
            if not dependents[part] and part in worth:
                heapq.heappush(leaves, in_line(part))
