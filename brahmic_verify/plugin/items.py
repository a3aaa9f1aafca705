"""pytest's items as checks: which are ours, their ids, and the order in which they run."""

from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import pytest

from brahmic_verify.assets import CROP, RELEASED
from brahmic_verify.gate.table import Row
from brahmic_verify.review.ledger import Claim, ledger


class Names(NamedTuple):
    id: str
    suite: str
    test: str


def is_check(path: Path) -> bool:
    """Return whether a test file is in one of the suites. A project's own tests are left alone.

    The suites may be a checkout's while the plugin is an installed copy, so they are known by
    their layout and not by their path.
    """
    return path.parent.parent.name == "suites" and (path.parent.parent / "structural").is_dir()


def subject_of(item: pytest.Item) -> Claim | Row | None:
    """Return the claim of the paper, or the row of the gate, that an item checks."""
    parameters: dict[str, Any] = getattr(getattr(item, "callspec", None), "params", {})
    return next((each for each in parameters.values() if isinstance(each, Claim | Row)), None)


def names_of(nodeid: str) -> tuple[str, str, str]:
    """Return a check's id, suite and test. Unlike a node id, they are the same from any folder.

    >>> names_of("suites/roundtrip/test_sha256.py::test_probe[code]")
    ('roundtrip/probe/code', 'roundtrip', 'probe')
    """
    path, _, name = nodeid.partition("::")
    function, _, case = name.rpartition("]")[0].partition("[") if "[" in name else (name, "", "")
    suite, test = PurePosixPath(path).parent.name, function.removeprefix("test_").replace("_", "-")
    if case.startswith("health/"):
        return case, "health", case.split("/")[1]
    if "/" in case and case in ledger().claims:
        return case, suite, test
    return "/".join(filter(None, [suite, test, case])), suite, test


def names_of_item(item: pytest.Item) -> Names:
    """Return a check's names. Its `check_id` marker outranks the name of its function."""
    id_, suite, test = names_of(f"{item.path.as_posix()}::{item.name}")
    marker = item.get_closest_marker("check_id")
    if marker is None:
        return Names(id_, suite, test)
    case = id_.removeprefix(f"{suite}/{test}")
    return Names(marker.args[0] + case, suite, marker.args[0].partition("/")[2])


def arrange(items: list[pytest.Item]) -> None:
    """Put checks that need one tokenizer side by side, and in one of xdist's groups.

    Loading a comparator costs more than measuring it. Checks marked `derived` come last, when the
    others have made the measurements that they read.
    """

    def group(item: pytest.Item) -> str:
        if marked := item.get_closest_marker("xdist_group"):
            return str(marked.args[0])
        claim = subject_of(item)
        if item.get_closest_marker("derived"):
            return ""
        if isinstance(claim, Claim) and claim.tokenizer not in (None, RELEASED, CROP):
            return str(claim.tokenizer)
        return ""

    def place(item: pytest.Item) -> tuple[bool, bool, str]:
        if not is_check(item.path):
            return False, False, ""
        name = group(item)
        item.add_marker(pytest.mark.xdist_group(name or item.name.partition("[")[0]))
        return bool(item.get_closest_marker("derived")), not name, name

    items.sort(key=place)
