"""The paper against itself."""

from brahmic_verify.plugin.checks import claims
from brahmic_verify.review.formula import evaluate, inputs
from brahmic_verify.review.ledger import ledger
from brahmic_verify.text.display import some


@claims("consistency/*")
def test_follows_from_the_other_figures(claim):
    """Computed from the paper's own printed figures, allowing for their rounding."""
    computed = evaluate(claim.entry.formula, ledger().claims)
    note = "computed from the paper's own figures, not measured"
    read = inputs(claim.entry.formula, ledger().claims)
    if wrong := [id_ for id_ in read if ledger().claims[id_].erratum]:
        note += f"; it rests on figures that are themselves wrong: {some(wrong, most=3)}"
    claim.check(computed, note)


@claims("wording/allocation/method")
def test_what_was_shipped(claim):
    """The method that Table 12 names in the row of the shipped allocation."""
    (table,) = (each for each in ledger().tables if each.id == "allocation")
    label = table.rows["shipped"][0]
    claim.check("a heuristic" if "heuristic" in label else "a linear program")


@claims("context/*", "scorecard/*", measurable=False)
def test_beyond_measurement(claim):
    """Statements about the authors' machine, their scripts or the world."""
    claim.unmeasurable()
