"""How a ranked vocabulary segments the profile's words."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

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
        """How often each token is in the final segmentation."""
        counts = [0] * len(self._ranked)
        for word, count in words.items():
            for rank in self._encode(word.decode()):
                counts[rank] += count
        return defaultdict(int, zip(self._ranked, counts, strict=True))
