"""The measures that the tokenizer literature reports."""

import math
from collections.abc import Collection, Sequence

import numpy as np
import numpy.typing as npt

from brahmic_verify.measure.definitions import DEFINITIONS as DEFINITIONS
from brahmic_verify.measure.definitions import RENYI_ORDER
from brahmic_verify.measure.tally import Tally


def gini(values: Collection[float]) -> float:
    """
    >>> gini([1, 1]), gini([0, 1])
    (0.0, 0.5)
    """
    return sum(abs(a - b) for a in values for b in values) / (2 * len(values) * sum(values))


def renyi_efficiency(fires: Collection[int], vocab_size: int) -> float:
    counts = np.fromiter(fires, np.float64, len(fires))
    entropy = math.log(((counts / counts.sum()) ** RENYI_ORDER).sum()) / (1 - RENYI_ORDER)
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
    tokens, fires = tally.tokens, tally.fires.values()
    if not (tokens and tally.words):
        return {"unknown %": 0.0, "lost %": 100 * tally.lost / max(tally.characters, 1)}
    figures = {
        "fertility": tokens / tally.words,
        "bytes per token": tally.utf8_bytes / tokens,
        "characters per token": tally.characters / tokens,
        "Rényi efficiency": renyi_efficiency(fires, vocab_size),
        "Rényi efficiency, observed": renyi_efficiency(fires, len(fires)),
        "unknown %": 100 * tally.unknown / tokens,
        "lost %": 100 * tally.lost / tally.characters,
        "fragments %": 100 * tally.fragments / tokens,
    }
    if (found := tally.splits) and found.words:
        figures["single-token words %"] = 100 * (1 - found.split_words / found.words)
        figures["split graphemes %"] = 100 * found.split_graphemes / found.graphemes
    return figures
