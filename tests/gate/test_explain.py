"""Every check of the gate explains itself."""

from pathlib import Path

import pytest

from brahmic_verify.gate.explain import LABELS, checks_page, explanations
from brahmic_verify.gate.table import CHECKS


@pytest.mark.parametrize("name", explanations())
def test_a_docstring_has_every_part(name):
    explanation = explanations()[name]
    assert explanation.looks_for
    assert tuple(explanation.parts) == LABELS


def test_the_page_is_current():
    page = Path(__file__).parents[2] / "docs" / "checks.md"
    assert page.read_text("utf-8") == checks_page(), "run `make docs`"


def test_every_id_is_explained(cli):
    for row in CHECKS:
        run = cli("explain", row.id)
        assert (run.status, run.output.splitlines()[0]) == (0, f"health/{row.name}")


@pytest.mark.parametrize("wrong", ["health/no-saved-dropuot", "dropout"])
def test_a_wrong_id_gets_the_nearest(wrong, cli):
    run = cli("explain", wrong)
    assert (run.status, run.output.count("\n")) == (2, 1)
    assert "did you mean health/no-saved-dropout?" in run.output
