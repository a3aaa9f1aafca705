"""The best allocation according to an independent solver, which checks the greedy one."""

from collections.abc import Sequence
from itertools import chain, pairwise


def best_saving(curves: Sequence[Sequence[int]], budget: int) -> int:
    """Choose `budget` candidates, each only with those before it in its script.

    Unlike the greedy rule, this does not assume that the curves are concave.
    """
    import highspy
    import numpy as np

    gains = np.fromiter(chain.from_iterable(curves), np.float64)
    size = len(gains)
    columns = np.arange(size, dtype=np.int32)
    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("mip_rel_gap", 0.0)
    solver.setOptionValue("presolve", "off")
    # A column for each candidate says whether it is chosen. The solver minimises.
    solver.addVars(size, np.zeros(size), np.ones(size))
    solver.changeColsCost(size, columns, -gains)
    solver.addRow(budget, budget, size, columns, np.ones(size))
    followers = _followers(curves)
    for follower in followers:
        pair = np.array([follower - 1, follower], np.int32)
        solver.addRow(-highspy.kHighsInf, 0, 2, pair, np.array([-1.0, 1.0]))
    if followers:  # Without those rows, the best fractional choice is already a whole one.
        whole = np.full(size, int(highspy.HighsVarType.kInteger), np.uint8)
        solver.changeColsIntegrality(size, columns, whole)
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise ValueError(f"HiGHS found no allocation of {budget:,} slots")
    return round(-solver.getObjectiveValue())


def _followers(curves: Sequence[Sequence[int]]) -> list[int]:
    """Return the columns that may be chosen only together with the column before them."""
    followers: list[int] = []
    start = 0
    for curve in curves:
        # A candidate worth no more than the one before it is never preferred to it, so only a
        # curve that rises somewhere needs its order enforced. That keeps the usual problem small.
        if any(earlier < later for earlier, later in pairwise(curve)):
            followers += range(start + 1, start + len(curve))
        start += len(curve)
    return followers
