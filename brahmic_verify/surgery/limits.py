"""Finding the weights under which each language keeps its limit on tokens per word."""

from collections.abc import Callable, Collection, Mapping

from brahmic_verify.surgery.recipe import Recipe
from brahmic_verify.text.languages import language_name

Weights = dict[str, float]
# Prunes with some weights, and returns the tokens per word of some languages on held-out text.
Measure = Callable[[Weights, Collection[str]], dict[str, float]]

_ROUNDS = 40
_SMALLEST_STEP, _LARGEST_STEP = 1.05, 3.0
_STEP_FOR_EACH_PERCENT = 0.15  # Doubling a weight saves a language about 5% of its tokens.
_ABOVE_ALL_OTHERS = 1e9


def solve(recipe: Recipe, weights: Mapping[str, float], measure: Measure) -> Weights:
    """Raise the weight of each language that is over its limit, until none is.

    Raises InputError, with the best that each language could have, if that does not come about.
    """
    solved = dict(weights)
    if not recipe.limits:
        return solved

    def alone(code: str) -> float:
        return measure(dict(weights) | {code: weights[code] * _ABOVE_ALL_OTHERS}, [code])[code]

    best: dict[str, float] = {}
    for _ in range(_ROUNDS):
        found = measure(solved, recipe.limits)
        over = [code for code, limit in recipe.limits.items() if found[code] > limit]
        if not over:
            return solved
        for code in over:
            if code not in best:
                best[code] = alone(code)
            percent_over = 100 * (found[code] / recipe.limits[code] - 1)
            step = _SMALLEST_STEP + _STEP_FOR_EACH_PERCENT * percent_over
            solved[code] *= min(step, _LARGEST_STEP)
        if any(best[code] > recipe.limits[code] for code in over):
            break

    parts = []
    for code, limit in recipe.limits.items():
        least = best.get(code) or alone(code)
        parts.append(f"{language_name(code)} could have {least:.3f} (its limit is {limit:g})")
    raise recipe.error(
        f"the limits cannot all be kept. With every other language giving way, {', '.join(parts)} "
        "tokens per word on held-out text; raise the limits, or the size of the vocabulary"
    )
