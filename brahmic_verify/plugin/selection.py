"""What the user selected: the gate or the paper, and the whole of it or a part."""

from pathlib import Path

import pytest

from brahmic_verify.gate.table import CHECKS
from brahmic_verify.plugin.items import claim_of, is_check, names_of_item, row_of
from brahmic_verify.runs.results import GATE_SUITE


def is_left_out(folder: Path, config: pytest.Config) -> bool:
    """Return whether a suite need not be collected.

    The timings run only when asked for, and `-m health` has no use for the paper's suites.
    """
    suite, marks = folder.name, config.option.markexpr
    for argument in config.args:
        if suite in Path(argument.partition("::")[0]).parts[-2:]:
            return False
    if suite == "speed":
        return "speed" not in marks
    return marks == GATE_SUITE and suite != GATE_SUITE


def reviews_the_paper(items: list[pytest.Item]) -> bool:
    """Return whether any of the items is a check, and not one of the gate's."""
    return any(is_check(item.path) and row_of(item) is None for item in items)


class Selection:
    """The checks that this process has collected. xdist's controller collects none, so is told."""

    def __init__(self) -> None:
        self._deselected: list[str] = []

    def pytest_deselected(self, items: list[pytest.Item]) -> None:
        self._deselected += [names_of_item(item).id for item in items if is_check(item.path)]

    def describe(self, session: pytest.Session) -> dict[str, object]:
        """Return the selection as plain values, which xdist can send."""
        checks = [item for item in session.items if is_check(item.path)]
        has_the_gate = sum(row_of(item) is not None for item in checks) == len(CHECKS)
        if reviews_the_paper(checks):
            from brahmic_verify.review.ledger import ledger

            claims = sum(claim_of(item) is not None for item in checks)
            is_whole = has_the_gate and claims >= len(ledger().claims) and not self._deselected
            existing = [*ledger().claims, *(row.id for row in CHECKS)]
        else:
            is_whole = has_the_gate
            existing = [row.id for row in CHECKS]
        return {
            "ids": {item.nodeid: names_of_item(item).id for item in checks},
            "is_partial": bool(checks) and not is_whole,
            "reviews_the_paper": reviews_the_paper(checks),
            "existing": existing + self._deselected,
        }
