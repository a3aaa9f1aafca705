"""The paper's claims on token volume, put to FLORES-200, which no builder has seen."""

import pytest

from brahmic_verify.assets import CROP
from brahmic_verify.plugin.checks import claims
from brahmic_verify.review.ledger import ledger
from brahmic_verify.runs.printed_values import parse
from brahmic_verify.text.languages import INDIC

pytestmark = pytest.mark.derived


def fertility(workspace, name, language):
    return workspace.tally(name, "flores200", language).tokens_per_word


def tekken_over(workspace, name, language):
    return fertility(workspace, "tekken", language) / fertility(workspace, name, language)


@claims("unseen/*/fewer-tokens", "unseen/or/ratio")
def test_against_tekken_on_flores(claim, workspace):
    """Total tokens in one language."""
    ratio = tekken_over(workspace, claim.tokenizer, claim.row)
    claim.check(
        ratio if claim.column == "ratio" else ratio > 1, f"Tekken needs {ratio:.2f} times as many"
    )


@claims("unseen/all/languages-won")
def test_languages_won_on_flores(claim, workspace):
    """Total tokens in each of the 11 languages."""
    claim.check(sum(tekken_over(workspace, claim.tokenizer, code) > 1 for code in INDIC))


@claims("unseen/all/saving")
def test_saving_on_flores(claim, workspace):
    """Each language's fertility, times the words that the paper's corpus has in that language."""
    words = {code: parse(ledger().claims[f"volume/{code}/words"].printed).point for code in INDIC}
    ours, crop, tekken = (
        sum(fertility(workspace, name, code) * words[code] for code in INDIC)
        for name in (claim.tokenizer, CROP, "tekken")
    )
    of_the_crop = f"{1 - crop / tekken:.1%}"
    claim.check(100 * (1 - ours / tekken), f"the crop alone saves {of_the_crop}")
