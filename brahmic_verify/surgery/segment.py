"""How a ranked vocabulary segments the profile's words."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np
import tiktoken

from brahmic_verify.tokenizer.ranks import rank_table


class Segmenter:
    def __init__(self, ranked: Sequence[bytes]) -> None:
        self._ranked = list(ranked)
        # The words are pre-tokens already, so the pattern takes each one whole.
        self._encode = tiktoken.Encoding(
            "surgery", pat_str=r"(?s).+", mergeable_ranks=rank_table(ranked), special_tokens={}
        ).encode_ordinary

    def pieces(self, word: bytes) -> list[bytes]:
        return [self._ranked[rank] for rank in self._encode(word.decode())]

    def fires(self, words: Mapping[bytes, int]) -> defaultdict[bytes, int]:
        """Return how often each token is in the final segmentation."""
        counts = [0] * len(self._ranked)
        for word, count in words.items():
            for rank in self._encode(word.decode()):
                counts[rank] += count
        return defaultdict(int, zip(self._ranked, counts, strict=True))

    def uses(self, words: Mapping[bytes, int], bonus: float = 0) -> np.ndarray:
        """Return the same in the order of rank, with `bonus` added to the count of each word."""
        encoded = [self._encode(word.decode()) for word in words]
        counts = np.array(list(words.values()), dtype=float) + bonus
        ranks = np.fromiter(chain.from_iterable(encoded), dtype=np.int64)
        of_each_use = np.repeat(counts, np.array(list(map(len, encoded)), dtype=np.int64))
        return np.bincount(ranks, of_each_use, minlength=len(self._ranked)).astype(float)
