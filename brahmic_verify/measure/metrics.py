"""The measures that the tokenizer literature reports."""

import math
from collections.abc import Collection, Sequence

import numpy as np
import numpy.typing as npt

from brahmic_verify.measure.tally import Tally

RENYI_ORDER = 2.5
DEFINITIONS = {
    "fertility": "Tokens per whitespace-separated word.",
    "bytes per token": "UTF-8 bytes over tokens.",
    "characters per token": "Code points over tokens.",
    "parity": "Tokens over the tokens of the same sentences in English. Parallel text only.",
    "Rényi efficiency": f"Rényi entropy of order {RENYI_ORDER} of the token distribution, "
    "over the logarithm of the vocabulary size.",
    "single-token words %": "Runs of letters and marks with no token boundary inside.",
    "unknown %": "Tokens that are the unknown token.",
    "fragments %": "Tokens that are not valid UTF-8 by themselves.",
    "split graphemes %": "Extended grapheme clusters with a token boundary inside.",
    "Gini": "Inequality across languages: 0 if all cost the same. Of tokens for the same "
    "sentences in parallel text, and of tokens per byte otherwise.",
}


def gini(values: Collection[float]) -> float:
    """
    >>> gini([1, 1]), gini([0, 1])
    (0.0, 0.5)
    """
    return sum(abs(a - b) for a in values for b in values) / (2 * len(values) * sum(values))


def renyi_efficiency(fires: Collection[int], vocab_size: int) -> float:
    total = sum(fires)
    entropy = math.log(sum((n / total) ** RENYI_ORDER for n in fires)) / (1 - RENYI_ORDER)
    return entropy / math.log(max(vocab_size, 2))


def rank_correlation(first: Sequence[float], second: Sequence[float]) -> float:
    """Spearman's coefficient, with equal values sharing their ranks. 0 if either is constant.

    >>> round(rank_correlation([1, 2, 3], [30, 20, 10]))
    -1
    """

    def centred_ranks(values: Sequence[float]) -> npt.NDArray[np.float64]:
        _, index, ties = np.unique(values, return_inverse=True, return_counts=True)
        return np.asarray((np.cumsum(ties) - ties / 2)[index] - len(values) / 2)

    a, b = centred_ranks(first), centred_ranks(second)
    return float(a @ b / (math.sqrt((a @ a) * (b @ b)) or 1))


def divergence(first: Tally, second: Tally) -> float:
    """Jensen-Shannon divergence of two token distributions, in bits: 0 if equal, 1 if disjoint."""
    totals, bits = (first.tokens, second.tokens), 0.0
    for id_ in sorted(first.fires.keys() | second.fires.keys()):
        p, q = first.fires[id_] / totals[0], second.fires[id_] / totals[1]
        bits += sum(x * math.log2(2 * x / (p + q)) for x in (p, q) if x) / 2
    return bits


def of_tally(tally: Tally, vocab_size: int) -> dict[str, float]:
    """The metrics of one language, under their names in `DEFINITIONS`."""
    figures = {
        "fertility": tally.tokens_per_word,
        "bytes per token": tally.bytes_per_token,
        "characters per token": 1 / tally.tokens_per_character,
        "Rényi efficiency": renyi_efficiency(tally.fires.values(), vocab_size),
        "unknown %": 100 * tally.unknown / tally.tokens,
        "fragments %": tally.fragment_percent,
    }
    if (found := tally.splits) and found.words:
        figures["single-token words %"] = 100 * (1 - found.split_words / found.words)
        figures["split graphemes %"] = 100 * found.split_graphemes / found.graphemes
    return figures
