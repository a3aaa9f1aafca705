"""How much a token is likely to be used beyond a small profile."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from brahmic_verify.surgery.base import BILLION

_GRAM = 4


def expected_uses(
    ranked: Sequence[bytes], fires: Mapping[bytes, float], base_ranks: Mapping[bytes, int]
) -> dict[bytes, float]:
    """Zipf's law on the base's rank, times the chance that the token is in the profile's languages.

    Rank alone cannot tell a rare English word that the profile misses from a Somali word of the
    same rank. Spelling can: the chance comes from naive Bayes on byte 4-grams, with the tokens
    that fire as one class and those that do not as the other.
    """
    grams = {token: _grams(token) for token in ranked}
    used, unused = Counter[bytes](), Counter[bytes]()
    for token, its_grams in grams.items():
        (used if fires[token] else unused).update(its_grams)
    base_rate = math.log((used.total() + 1) / (unused.total() + 1))

    def chance(token: bytes) -> float:
        # The token itself is left out of its own class.
        mine, theirs = (0, 1) if fires[token] else (1, 0)
        evidence = sum(
            math.log((used[gram] + mine) / (unused[gram] + theirs)) - base_rate
            for gram in grams[token]
        )
        # Neighbouring grams overlap, so each counts as a part of one observation.
        return 1 / (1 + math.exp(-max(-30, min(30, evidence / _GRAM))))

    return {token: chance(token) * BILLION / (base_ranks.get(token, 0) + 1) for token in ranked}


def _grams(token: bytes) -> list[bytes]:
    spelling = b"^" + token.lstrip(b" ").lower()
    return [spelling[i : i + _GRAM] for i in range(max(1, len(spelling) - _GRAM + 1))]
