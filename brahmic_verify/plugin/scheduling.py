"""Checks run grouped by comparator, since loading one costs more than measuring it."""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any

import pytest

from brahmic_verify.assets import CROP, RELEASED, registry
from brahmic_verify.plugin.records import check_id
from brahmic_verify.workspace.ahead import SLOW_CHECKS

# Checks that need the same thing loaded, by its name. The longest to run come first.
_SHARING = {
    "tekken": re.compile(r"test_token_volume\.py"),
    "o200k_base": re.compile(r"test_stage_one\.py|::test_(against_o200k_base|ids_kept)"),
    CROP: re.compile(rf"{CROP}|test_(regression|agreement|authors_audit)\.py|test_dead_slots"),
    "profile": re.compile(r"::test_(13_|new_merge_utilisation|ids_follow_frequency)"),
    "transformers": re.compile(r"::test_(auto_tokenizer_agrees|20_|23_)"),
}
# Checks on several comparators, whose measurements the checks on each of them make.
_DERIVED = re.compile(r"/rank]$|test_unseen_text\.py|::test_(saving_against_tekken|european_gap)")
_LONG_TESTS = ("::test_flores", "::test_metrics_on_flores", "::test_long_run")


def _comparator_of(nodeid: str) -> str | None:
    parts = re.split(r"[/\]]", nodeid.partition("[")[2])
    named = next((part for part in parts if part in registry().tokenizers), None)
    return None if named in (RELEASED, CROP) or _is_derived(nodeid) else named


def _is_derived(nodeid: str) -> bool:
    return bool(_DERIVED.search(nodeid))


def running_order(item: pytest.Item) -> tuple[int, str]:
    """Last come the checks whose measurements others make: other checks, or `workspace.ahead`.

    Workers have no helper, and do better to begin with the slow checks.
    """
    if (id_ := check_id(item)) in SLOW_CHECKS:
        return -1 if hasattr(item.config, "workerinput") else 2 + SLOW_CHECKS.index(id_), ""
    return _is_derived(item.nodeid), _comparator_of(item.nodeid) or ""


@cache  # xdist asks again after every check.
def _scope_of(nodeid: str) -> str:
    test = nodeid.partition("[")[0]
    shared = (name for name, checks in _SHARING.items() if checks.search(nodeid))
    return test if _is_derived(nodeid) else _comparator_of(nodeid) or next(shared, test)


def _urgency(scope: str, nodeids: Iterable[str]) -> int:
    """Long work must not be left to the end, and a rank should find its comparators measured."""
    first = ["tekken", *registry().tokenizers, *_SHARING]
    if scope in first:
        return first.index(scope)
    if scope.endswith(_LONG_TESTS):
        return len(first)
    return len(first) + 1 + any(map(_is_derived, nodeids))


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
