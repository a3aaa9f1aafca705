"""The surgery leaves English and code as the crop has them."""

from brahmic_verify.assets import CROP
from brahmic_verify.measure.tally import percent_change
from brahmic_verify.plugin.checks import claims
from brahmic_verify.probes import probes
from brahmic_verify.text.display import some


@claims("agreement/*")
def test_agreement_with_the_crop(claim, workspace):
    """Document by document, comparing pieces, since the IDs are sorted."""
    corpus = (claim.row, "en") if claim.row == "flores200" else (claim.row,)
    if claim.column.startswith("identical"):
        same = workspace.agreeing((claim.tokenizer, CROP), *corpus)
        documents = workspace.tally(claim.tokenizer, *corpus).documents
        claim.check(same if claim.column == "identical" else 100 * same / documents)
    else:
        ours, crop = (workspace.tally(name, *corpus).tokens for name in (claim.tokenizer, CROP))
        claim.check(crop - ours if claim.column == "tokens-saved" else -percent_change(ours, crop))


@claims("identifiers/*")
def test_identifiers(claim, under_test, crop):
    """The eight that the paper names, and thirty that are model-chosen."""
    names = probes("identifiers")
    differing = [name for name in names if under_test.pieces(name) != crop.pieces(name)]
    claim.check(len(names) - len(differing), some(differing))


@claims("agreement/*", "digits/*", measurable=False)
def test_on_unnamed_text(claim):
    """The paper does not say what text it used."""
    claim.unmeasurable()
