"""The paper's claims on token volume, put to its own tokenizer's fertility on FLORES-200."""

import pytest

from brahmic_verify.assets import RELEASED
from brahmic_verify.plugin.checks import claims
from brahmic_verify.review.ledger import ledger
from brahmic_verify.runs.printed_values import parse
from brahmic_verify.runs.workspace import UNDER_TEST
from brahmic_verify.text.languages import INDIC

pytestmark = pytest.mark.derived

NEARLY_ALL = 0.85


def fertility(claim, workspace, name):
    """By language. Only the released file or the authors' results speak for their tokenizer."""
    if name == RELEASED and not workspace.released:
        return {code: claim.published(f"flores200/{name}/{code}").point for code in INDIC}
    name = UNDER_TEST if name == RELEASED else name
    return {code: workspace.tally(name, "flores200", code).tokens_per_word for code in INDIC}


def lead(saving, of_the_base):
    """Return the review's first sentences: whether there is a saving, and how much is inherited."""
    measured = f"on FLORES-200, weighted like the paper's corpus, it is {saving:.1f}%"
    if saving <= 0:
        return f"We find no saving over Tekken: {measured}."
    share = "Nearly all" if of_the_base >= NEARLY_ALL * saving else "Part"
    words = f"The saving over Mistral's Tekken is real: {measured}."
    if of_the_base > 0:
        words += (
            f" {share} of it is inherited from o200k_base, which alone saves {of_the_base:.1f}%."
        )
    return words


@claims("volume-by-fertility/*")
def test_volume_by_fertility(claim, workspace):
    """Each language's fertility, times the words that the paper's corpus has in that language."""
    words = {code: parse(ledger().claims[f"volume/{code}/words"].printed).point for code in INDIC}
    theirs, tekken = (fertility(claim, workspace, name) for name in (RELEASED, "tekken"))

    def saving(by_language):
        totals = [sum(each[code] * words[code] for code in INDIC) for each in (by_language, tekken)]
        return 100 * (1 - totals[0] / totals[1])

    if claim.column == "ratio":
        claim.check(tekken["or"] / theirs["or"])
    elif claim.column == "languages-won":
        claim.check(sum(theirs[code] < tekken[code] for code in INDIC))
    else:
        base = fertility(claim, workspace, "o200k_base")
        gains = sorted(100 * (1 - theirs[code] / base[code]) for code in INDIC)
        claim.details["lead"] = lead(saving(theirs), saving(base))
        claim.check(
            saving(theirs), f"over o200k_base, all but two languages gain at most {gains[-3]:.2f}%"
        )
