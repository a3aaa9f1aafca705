"""pytest's items as checks: which are ours, their ids, and the order in which they run."""

from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any, NamedTuple

import pytest

from brahmic_verify.assets import CROP, RELEASED
from brahmic_verify.gate.table import Row
from brahmic_verify.runs.results import GATE_SUITE

if TYPE_CHECKING:  # A run of the gate alone loads none of the review.
    from brahmic_verify.review.ledger import Claim


class Names(NamedTuple):
    """A check's names. Unlike a node id, they are the same from any folder."""

    id: str
    suite: str
    test: str


def is_check(path: Path) -> bool:
    """Return whether a test file is in one of the suites. A project's own tests are left alone.

    The suites may be a checkout's while the plugin is an installed copy, so they are known by
    their layout and not by their path.
    """
    return path.parent.parent.name == "suites" and (path.parent.parent / "structural").is_dir()


def row_of(item: pytest.Item) -> Row | None:
    """Return the row of the gate that an item checks, if it checks one."""
    row = _parameters(item).get("row")
    return row if isinstance(row, Row) else None


def claim_of(item: pytest.Item) -> "Claim | None":
    """Return the claim of the paper that an item checks, if it checks one."""
    if item.get_closest_marker("claim") is None:
        return None
    claim: Claim | None = _parameters(item).get("claim")
    return claim


def _parameters(item: pytest.Item) -> dict[str, Any]:
    return getattr(getattr(item, "callspec", None), "params", {})


def names_of_item(item: pytest.Item) -> Names:
    """Return a check's names. Its id is that of its row, its claim or its `check_id` marker."""
    _, suite, test, case = _split(f"{item.path.as_posix()}::{item.name}")
    row, claim, marker = row_of(item), claim_of(item), item.get_closest_marker("check_id")
    if row:
        return Names(row.id, GATE_SUITE, row.name)
    if claim:
        return Names(claim.id, suite, test)
    id_ = marker.args[0] if marker else f"{suite}/{test}"
    return Names("/".join(filter(None, [id_, case])), suite, id_.partition("/")[2])


def id_in(nodeid: str) -> str:
    """Return a check's id as far as its node id shows it, for an item that never reported.

    >>> id_in("suites/structural/test_tables.py::test_structure[structure/tekken/clean]@tekken")
    'structure/tekken/clean'
    >>> id_in("suites/roundtrip/test_sha256.py::test_probe[code]")
    'roundtrip/probe/code'
    """
    _, suite, test, case = _split(nodeid)
    if case.count("/") > 1 or case.startswith(f"{GATE_SUITE}/"):
        return case
    return "/".join(filter(None, [suite, test, case]))


def _split(nodeid: str) -> tuple[str, str, str, str]:
    """Return a node id's path, suite, test and case."""
    path, _, name = nodeid.partition("::")
    function, _, rest = name.partition("[")
    # Under xdist, the name of a group follows an @.
    test = function.partition("@")[0].removeprefix("test_").replace("_", "-")
    return path, PurePosixPath(path).parent.name, test, rest.rpartition("]")[0]


def arrange(items: list[pytest.Item]) -> None:
    """Put checks that need one tokenizer side by side, and in one of xdist's groups.

    Loading a comparator costs more than measuring it. Checks marked `derived` come last, when the
    others have made the measurements that they read.
    """

    def place(item: pytest.Item) -> tuple[bool, bool, str]:
        if not is_check(item.path):
            return False, False, ""
        group = _group_of(item)
        item.add_marker(pytest.mark.xdist_group(group or item.name.partition("[")[0]))
        is_derived = item.get_closest_marker("derived") is not None
        return is_derived, not group, group

    items.sort(key=place)


def _group_of(item: pytest.Item) -> str:
    """Return the name of the load that an item shares with others, or "" for none."""
    marker = item.get_closest_marker("xdist_group")
    if marker:
        return str(marker.args[0])
    claim = claim_of(item)
    if claim is None or item.get_closest_marker("derived"):
        return ""
    if claim.tokenizer in (None, RELEASED, CROP):  # Every worker has these anyway.
        return ""
    return str(claim.tokenizer)
