"""Checks run grouped by comparator, since loading one costs more than measuring it."""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any

import pytest

from brahmic_verify.assets import CROP, RELEASED, registry
from brahmic_verify.plugin.records import check_id
from brahmic_verify.workspace.ahead import SLOW_CHECKS

# Parts of the node ids of checks that need the same thing loaded. The longest to run come first.
SHARING = {
    "tekken": ("test_token_volume.py",),
    "o200k_base": ("test_stage_one.py", "::test_against_o200k_base", "::test_ids_kept"),
    CROP: (CROP, "test_regression.py", "test_agreement.py", "_authors_audit.py", "_dead_slots"),
    "profile": ("::test_13_", "::test_new_merge_utilisation", "::test_ids_follow_frequency"),
    "transformers": ("::test_auto_tokenizer_agrees", "::test_20_", "::test_23_"),
}
# Of checks on several comparators, whose measurements the checks on each of them make.
DERIVED = ("/rank]", "test_unseen_text.py", "::test_saving_against_tekken", "::test_european_gap")
LONG_TESTS = ("::test_flores", "::test_metrics_on_flores", "::test_long_run")


def _has(nodeid: str, parts: Iterable[str]) -> bool:
    return any(part in nodeid for part in parts)


def _comparator_of(nodeid: str) -> str | None:
    parts = re.split(r"[/\]]", nodeid.partition("[")[2])
    named = next((part for part in parts if part in registry().tokenizers), None)
    return None if named in (RELEASED, CROP) or _has(nodeid, DERIVED) else named


def running_order(item: pytest.Item) -> tuple[int, str]:
    """Last come the checks whose measurements are made by other checks, or by a helper.

    Workers have no helper, and do better to begin with the slow checks.
    """
    if (id_ := check_id(item)) in SLOW_CHECKS:
        return -1 if hasattr(item.config, "workerinput") else 2 + SLOW_CHECKS.index(id_), ""
    return _has(item.nodeid, DERIVED), _comparator_of(item.nodeid) or ""


@cache  # xdist asks again after every check.
def _scope_of(nodeid: str) -> str:
    test = nodeid.partition("[")[0]
    shared = (name for name, parts in SHARING.items() if _has(nodeid, parts))
    return test if _has(nodeid, DERIVED) else _comparator_of(nodeid) or next(shared, test)


def _urgency(scope: str, nodeids: Iterable[str]) -> int:
    """Long work must not be left to the end, and a rank should find its comparators measured."""
    first = ["tekken", *registry().tokenizers, *SHARING]
    if scope in first:
        return first.index(scope)
    if scope.endswith(LONG_TESTS):
        return len(first)
    return len(first) + 1 + any(_has(nodeid, DERIVED) for nodeid in nodeids)


def scheduler_by_comparator(config: pytest.Config, log: Any) -> Any:
    """For xdist: a comparator's checks go to one worker, as do the cases of any other test."""
    from xdist.scheduler import LoadScopeScheduling

    class ByComparator(LoadScopeScheduling):  # type: ignore[misc]
        def _split_scope(self, nodeid: str) -> str:
            return _scope_of(nodeid)

        def _assign_work_unit(self, node: Any) -> None:
            first = min(self.workqueue, key=lambda scope: _urgency(scope, self.workqueue[scope]))
            self.workqueue.move_to_end(first, last=False)
            super()._assign_work_unit(node)

        def remove_node(self, node: Any) -> str | None:
            """xdist would hand the check that killed a worker to the next worker, and the next."""
            units = self.assigned_work.get(node, {}).values()
            pending = [(unit, id_) for unit in units for id_, done in unit.items() if not done]
            if not pending:
                super().remove_node(node)
                return None
            unit, crashed = pending[0]
            unit[crashed] = True
            super().remove_node(node)
            return str(crashed)

    return ByComparator(config, log)
