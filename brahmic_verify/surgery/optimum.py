"""The best allocation according to an independent solver, which checks the greedy one."""

from collections.abc import Sequence
from itertools import chain, pairwise


def best_saving(curves: Sequence[Sequence[int]], budget: int) -> int:
    """Choose `budget` candidates, each only with those before it in its script.

    Unlike the greedy rule, this does not assume that the curves are concave.
    """
    import numpy as np
    from scipy import optimize, sparse

    gains = np.fromiter(chain.from_iterable(curves), np.int64)
    # A candidate worth no more than the one before it is never preferred to it, so only a curve
    # that rises somewhere needs its order enforced. That keeps the usual problem small.
    starts = np.cumsum([0, *map(len, curves)])
    followers = np.array(
        [
            start + i
            for start, curve in zip(starts, curves, strict=False)
            if any(a < b for a, b in pairwise(curve))
            for i in range(1, len(curve))
        ],
        np.int64,
    )
    identity = sparse.identity(len(gains), format="csr")
    in_order = optimize.LinearConstraint(identity[followers] - identity[followers - 1], ub=0)
    whole_budget = optimize.LinearConstraint(np.ones((1, len(gains))), budget, budget)
    result = optimize.milp(
        -gains,
        constraints=[whole_budget, in_order] if len(followers) else [whole_budget],
        integrality=bool(len(followers)),
        bounds=optimize.Bounds(0, 1),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    return round(-float(result.fun))
