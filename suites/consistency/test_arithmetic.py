"""The paper against itself."""

from brahmic_verify.claims.formula import evaluate
from brahmic_verify.claims.ledger import ledger
from brahmic_verify.plugin.checks import claims


@claims("consistency/*")
def test_follows_from_the_other_figures(claim):
    """Computed from the paper's own printed figures, allowing for their rounding."""
    computed = evaluate(claim.entry.formula, ledger().claims)
    claim.check(computed, "computed from the paper's own figures, not measured")


@claims("context/*", "scorecard/*", measurable=False)
def test_beyond_measurement(claim):
    """Statements about the authors' machine, their scripts or the world."""
    claim.unmeasurable()
