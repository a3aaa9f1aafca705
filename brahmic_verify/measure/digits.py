"""How a tokenizer cuts numbers."""

import random
from collections import Counter
from itertools import pairwise
from statistics import fmean

from brahmic_verify.measure.boundaries import cuts_by_text
from brahmic_verify.measure.encoding import encode
from brahmic_verify.measure.sample import Sample
from brahmic_verify.tokenizer import TokenizerModel

Shape = tuple[int, ...]  # The digits in each token: 123|4 is (3, 1).
_LENGTHS = range(2, 8)
_NUMBERS_OF_A_LENGTH = 200
_BEFORE = "a "  # As in a sentence.


def figures(model: TokenizerModel) -> dict[str, float | str]:
    """Group size, direction and consistency. Empty if digits are unknown to the tokenizer."""
    usual, shares = [], []
    for length in _LENGTHS:
        numbers = range(10 ** (length - 1), 10**length)
        drawn = random.Random(0).sample(numbers, min(len(numbers), _NUMBERS_OF_A_LENGTH))
        if not (shapes := _shapes(model, drawn, length)):
            return {}
        ((shape, times),) = shapes.most_common(1)
        usual.append(shape)
        shares.append(100 * times / shapes.total())
    return {
        "digit group": max(map(max, usual)),
        "digit direction": direction(usual),
        "digit consistency %": fmean(shares),
    }


def _shapes(model: TokenizerModel, numbers: list[int], length: int) -> Counter[Shape]:
    encoding = encode(model, Sample([f"{_BEFORE}{number}" for number in numbers]))
    start, end, shapes = len(_BEFORE), len(_BEFORE) + length, Counter[Shape]()
    for ids, cuts in zip(encoding.ids, cuts_by_text(encoding), strict=True):
        if ids and model.unknown_id not in ids[-length:][1:] + ids[-1:]:
            edges = [start, *sorted(cut for cut in cuts if start < cut < end), end]
            shapes[tuple(right - left for left, right in pairwise(edges))] += 1
    return shapes


def direction(shapes: list[Shape]) -> str:
    """
    >>> direction([(3, 1), (3, 2)]), direction([(1, 3), (2, 3)]), direction([(2, 2), (3, 2)])
    ('left', 'right', 'no rule')
    """
    group = max(map(max, shapes))
    from_left = all(set(shape[:-1]) <= {group} for shape in shapes)
    from_right = all(set(shape[1:]) <= {group} for shape in shapes)
    if from_left and from_right:
        return "either"
    return "left" if from_left else "right" if from_right else "no rule"
