"""The measures that the tokenizer literature reports."""

import math
from bisect import bisect
from collections.abc import Collection, Sequence
from itertools import accumulate, pairwise

import regex

from brahmic_verify.measure.tally import Tally, encoded
from brahmic_verify.text.debris import CONTINUATION_BYTES
from brahmic_verify.tokenizer import TokenizerModel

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
_WORD = regex.compile(r"[\p{L}\p{M}][\p{L}\p{M}\u200c\u200d]*")
_GRAPHEME = regex.compile(r"\X")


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


def divergence(first: Tally, second: Tally) -> float:
    """Jensen-Shannon divergence of two token distributions, in bits: 0 if equal, 1 if disjoint."""
    totals, bits = (first.tokens, second.tokens), 0.0
    for id_ in sorted(first.fires.keys() | second.fires.keys()):
        p, q = first.fires[id_] / totals[0], second.fires[id_] / totals[1]
        bits += sum(x * math.log2(2 * x / (p + q)) for x in (p, q) if x) / 2
    return bits


def of_tally(tally: Tally, vocab_size: int) -> dict[str, float]:
    return {
        "fertility": tally.tokens_per_word,
        "bytes per token": tally.bytes_per_token,
        "characters per token": 1 / tally.tokens_per_character,
        "Rényi efficiency": renyi_efficiency(tally.fires.values(), vocab_size),
        "unknown %": 100 * tally.unknown / tally.tokens,
        "fragments %": tally.fragment_percent,
    }


def of_boundaries(model: TokenizerModel, documents: Sequence[str]) -> dict[str, float]:
    words = split_words = graphemes = split_graphemes = 0
    for text, ids in encoded(model, documents):
        cuts = _cuts(model, text, ids)
        if cuts is None:
            continue
        word_edges = [2 * edge for match in _WORD.finditer(text) for edge in match.span()]
        words += len(word_edges) // 2
        split_words += sum(gap % 2 for gap in _gaps_cut(word_edges, cuts))
        grapheme_edges = list(accumulate((2 * len(g) for g in _GRAPHEME.findall(text)), initial=0))
        graphemes += len(grapheme_edges) - 1
        split_graphemes += len(_gaps_cut(grapheme_edges, cuts))
    if not words:
        return {}
    return {
        "single-token words %": 100 * (1 - split_words / words),
        "split graphemes %": 100 * split_graphemes / graphemes,
    }


def _gaps_cut(edges: list[int], cuts: set[int]) -> set[int]:
    """The stretches between edges, by number, that have a cut strictly inside."""
    return {bisect(edges, cut) for cut in cuts.difference(edges)}


def _cuts(model: TokenizerModel, text: str, ids: list[int]) -> set[int] | None:
    """2i if a token starts at character i, and 2i+1 if one starts inside it."""
    pieces = model.spell(ids)
    if pieces and b"".join(pieces) == b" " + text.encode():
        pieces[0] = pieces[0][1:]
    if b"".join(pieces) == text.encode():
        cuts, seen = set(), 0
        for piece in filter(None, pieces):
            cuts.add(2 * seen - (piece[0] in CONTINUATION_BYTES))
            seen += len(piece.translate(None, CONTINUATION_BYTES))
        return cuts
    if model.format == "sentencepiece":
        return None
    # The pieces do not spell the text, so ask the library where it found them.
    offsets = model.backend.encode(text, add_special_tokens=False).offsets
    return {2 * start + (start < end) for (_, end), (start, _) in pairwise(offsets)}
