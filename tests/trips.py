"""`@trips(name)` says that a test makes a check fail or leave a note, and sees that it does.

test_every_check_can_fail.py requires such a test for each check.
"""

import pytest

from brahmic_verify.gate.table import Row
from brahmic_verify.runs.findings import Finding
from brahmic_verify.runs.records import Check

PROMISED = set()


def trips(*names):
    """Return a marker that fails its test unless each of these checks is tripped in it."""
    PROMISED.update(names)
    return pytest.mark.trips(*names)


def tripping(cases):
    """Return cases for `parametrize`, each of which must trip the check that it starts with."""
    return [pytest.param(*case, marks=trips(case[0].partition("/")[0])) for case in cases]


def watch(patch):
    """Return a set that gains the name of each check that is tripped from now on."""
    seen = set()
    examine, record = Row.examine, Check.record

    def examine_and_watch(row, context):
        for found in examine(row, context):
            if isinstance(found, Finding):
                seen.add(row.name)
            yield found

    def record_and_watch(check, workspace, error):
        made = record(check, workspace, error)
        # A check that crashes fails too, but has measured nothing.
        has_failed = made["verdict"] == "failed" and made["measured"] is not None
        if has_failed or made["remark"] or made["details"].get("doubted"):
            seen.add(made["test"])
        return made

    patch.setattr(Row, "examine", examine_and_watch)
    patch.setattr(Check, "record", record_and_watch)
    return seen
