"""The surgery leaves English and code as the crop has them."""

from brahmic_verify.assets import CROP
from brahmic_verify.measure.tally import percent_change
from brahmic_verify.plugin.checks import claims
from brahmic_verify.probes import probes
from brahmic_verify.text.display import some


@claims("agreement/*")
def test_agreement_with_the_crop(claim, bench):
    """Document by document, comparing pieces, since the IDs are sorted."""
    corpus = (claim.row, "en") if claim.row == "flores200" else (claim.row,)
    ours, crop = bench.tally(claim.tokenizer, *corpus), bench.tally(CROP, *corpus)
    figures = {
        "identical": ours.agreeing(crop),
        "identical-percent": 100 * ours.agreeing(crop) / ours.documents,
        "tokens-saved": crop.tokens - ours.tokens,
        "total-percent": abs(percent_change(ours.tokens, crop.tokens)),
    }
    claim.check(figures[claim.column])


@claims("identifiers/*")
def test_identifiers(claim, tokenizer, crop):
    """The eight that the paper names, and thirty that are model-chosen."""
    names = probes("identifiers")
    differing = [name for name in names if tokenizer.pieces(name) != crop.pieces(name)]
    claim.check(len(names) - len(differing), some(differing))


@claims("agreement/*", "digits/*", measurable=False)
def test_on_unnamed_text(claim):
    """The paper does not say what text it used."""
    claim.unmeasurable()
