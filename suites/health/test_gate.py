"""The release gate: a test for each row of its table."""

import pytest

from brahmic_verify.gate.table import CHECKS
from brahmic_verify.plugin.runner import run_row

pytestmark = [pytest.mark.health, pytest.mark.xdist_group("gate")]


@pytest.mark.parametrize("row", CHECKS, ids=lambda row: row.id)
def test_row(row, request):
    """The plugin turns the row's verdict into this test's outcome."""
    run_row(request.node, row)
