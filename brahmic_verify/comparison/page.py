"""A comparison as one page that needs no network."""

import math
from collections.abc import Collection
from itertools import accumulate

from brahmic_verify.comparison.measuring import Measurements
from brahmic_verify.comparison.ranking import Ranking
from brahmic_verify.measure.definitions import DEFINITIONS, METRICS
from brahmic_verify.runs.reports import pages
from brahmic_verify.runs.reports.tables import LOSSY, Cell

_HOTTEST = 4  # Times as bad as the best of its row.


def render(measurements: Measurements, ranking: Ranking, notes: list[str]) -> str:
    """Return the page."""
    tokenizers, fertility = measurements.tokenizers, ranking.by_language("fertility")
    values = [cell.value for row in fertility.rows for cell in row if isinstance(cell.value, float)]
    texts = next(iter(tokenizers.values())).examples
    return pages.fill(
        "comparison/templates/comparison.html",
        tokenizers=tokenizers,
        notes=notes,
        tables=list(ranking.tables()),
        fertility=fertility,
        longest_bar=max(values, default=1),
        heat=heat,
        curves={
            name: lorenz_curve(measured.figures.costs.values())
            for name, measured in tokenizers.items()
            if "Gini" in measured.figures.general
        },
        examples={t: {name: e.examples[t] for name, e in tokenizers.items()} for t in texts},
        definitions=DEFINITIONS,
    )


def heat(metric: str, cell: Cell, row: list[Cell]) -> float:
    """Return how far a value is behind the best of its row, from 0 to 1 on a logarithmic scale."""
    better = METRICS[metric].better if metric in METRICS else None
    rivals = [c.value for c in row if isinstance(c.value, float) and c.mark != LOSSY]
    if not better or cell.mark == LOSSY or not isinstance(cell.value, float):
        return 0
    floor = 1 if metric.endswith("%") else 1e-9  # Tenths of a percent are no large difference.
    best = min(rivals) if better == "lower" else max(rivals)
    return min(abs(math.log(max(cell.value, floor) / max(best, floor), _HOTTEST)), 1)


def lorenz_curve(costs: Collection[float]) -> list[tuple[float, float]]:
    """Return the share of all cost that each share of the languages bears, cheapest first.

    >>> lorenz_curve([3, 1])
    [(0.0, 0.0), (0.5, 0.25), (1.0, 1.0)]
    """
    totals = accumulate(sorted(costs), initial=0)
    return [(n / len(costs), total / sum(costs)) for n, total in enumerate(totals)]
