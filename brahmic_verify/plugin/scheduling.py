"""How xdist deals out the checks: by comparator, as loading one costs more than measuring it."""

import re

from xdist.scheduler import LoadScopeScheduling

from brahmic_verify.assets import CROP, RELEASED, registry


def scope_of(nodeid: str) -> str:
    """A comparator's name if the check is about one, and otherwise the test function."""
    function, _, case = nodeid.partition("[")
    named = [part for part in re.split(r"[/\]]", case) if part in registry().tokenizers]
    if named and named[0] not in (RELEASED, CROP) and not case.endswith("/rank]"):
        return named[0]
    return function


class ByComparator(LoadScopeScheduling):  # type: ignore[misc]
    def _split_scope(self, nodeid: str) -> str:
        return scope_of(nodeid)
