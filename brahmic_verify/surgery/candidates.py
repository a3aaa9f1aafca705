"""Candidate tokens, found by continuing BPE from the vocabulary's own segmentation."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from brahmic_verify.text.debris import garbage_class, holds_control
from brahmic_verify.tokenizer.ranks import merge_down

Pair = tuple[bytes, bytes]


class Candidate(NamedTuple):
    token: bytes
    gain: int  # Tokens saved per billion words, given the candidates before it.


class PairCounts:
    """Segmented words with the count of each adjacent pair, kept current through merges."""

    def __init__(self, words: list[list[bytes]], weights: list[int]) -> None:
        self._words, self._weights = words, weights
        self._counts: defaultdict[Pair, int] = defaultdict(int)
        self._places: defaultdict[Pair, list[int]] = defaultdict(list)
        for index, (word, weight) in enumerate(zip(words, weights, strict=True)):
            for pair in pairwise(word):
                self._counts[pair] += weight
                self._places[pair].append(index)
        self._heap = [(-count, pair) for pair, count in self._counts.items()]
        heapq.heapify(self._heap)

    def pop_commonest(self) -> tuple[Pair, int] | None:
        """A pair's count only falls once it is on the heap, so stale entries are put back lower."""
        while self._heap:
            negated, pair = heapq.heappop(self._heap)
            count = self._counts[pair]
            if count == -negated:
                return pair, count
            if count > 0:
                heapq.heappush(self._heap, (-count, pair))
        return None

    def merge(self, pair: Pair) -> None:
        """Join this pair in every word, and correct the counts of the pairs on either side."""
        left, right = pair
        token = left + right
        # The words in which each piece stands just before the new token, and just after it.
        before: defaultdict[bytes, list[int]] = defaultdict(list)
        after: defaultdict[bytes, list[int]] = defaultdict(list)
        for index in self._places.pop(pair, ()):
            word = self._words[index]
            at, last = 0, len(word) - 1
            while at < last:
                if word[at] == left and word[at + 1] == right:
                    word[at : at + 2] = [token]
                    last -= 1
                    if at > 0:
                        before[word[at - 1]].append(index)
                    if at < last:
                        after[word[at + 1]].append(index)
                at += 1
        for piece, places in before.items():
            self._move(places, (piece, left), (piece, token))
        for piece, places in after.items():
            self._move(places, (right, piece), (token, piece))
        self._counts[pair] = 0
        for new in {*((piece, token) for piece in before), *((token, piece) for piece in after)}:
            if self._counts[new] > 0:
                heapq.heappush(self._heap, (-self._counts[new], new))

    def _move(self, places: list[int], old: Pair, new: Pair) -> None:
        """Count these words for the new pair, and no longer for the old."""
        weight = sum(map(self._weights.__getitem__, places))
        self._counts[old] -= weight
        self._counts[new] += weight
        self._places[new] += places


def learn(
    pairs: PairCounts,
    ranks: Mapping[bytes, int],
    is_wanted: Callable[[bytes], bool],
    *,
    max_bytes: int,
) -> Iterator[Candidate]:
    """Candidates by falling gain. Each is made of the vocabulary and earlier candidates.

    So any prefix of the sequence holds its own parts.
    """
    ranks = dict(ranks)
    while found := pairs.pop_commonest():
        pair, gain = found
        token = b"".join(pair)
        if token in ranks:  # An inherited token that merges reach only now.
            pairs.merge(pair)
        elif (
            len(token) <= max_bytes
            and is_wanted(token)
            and not (garbage_class(token) or holds_control(token))
            and tuple(merge_down(token, ranks)) == pair
        ):
            ranks[token] = len(ranks)
            pairs.merge(pair)
            yield Candidate(token, gain)
