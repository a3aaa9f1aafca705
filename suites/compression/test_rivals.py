"""The paper's tokenizer beside o200k_base, Tekken and the others of its size."""

from contextlib import suppress

import pytest

from brahmic_verify.assets import RELEASED
from brahmic_verify.claims.ledger import ledger
from brahmic_verify.errors import MissingInputError
from brahmic_verify.measure.tally import percent_change
from brahmic_verify.plugin.checks import claims
from brahmic_verify.text.languages import EUROPEAN, language_name

COMPETITIVE_PERCENT = 3  # The margin of the paper's claim 6.


def corpus_of(text):
    return ("flores200", text) if text in EUROPEAN else (text,)


def percent_more(workspace, name, other, text):
    ours, theirs = (workspace.tally(each, *corpus_of(text)).tokens for each in (name, other))
    return percent_change(ours, theirs)


@pytest.mark.xdist_group("o200k_base")
@claims("against-o200k/*")
def test_against_o200k_base(claim, workspace):
    """Total tokens on the same text."""
    gap, note = percent_more(workspace, claim.tokenizer, "o200k_base", claim.row), ""
    with suppress(MissingInputError):
        same = workspace.agreeing((claim.tokenizer, "o200k_base"), *corpus_of(claim.row))
        documents = workspace.tally("o200k_base", *corpus_of(claim.row)).documents
        note = f"{same / documents:.0%} of documents are cut identically"
    claim.check(gap, note)


@pytest.mark.derived
@claims("against-tekken/*")
def test_saving_against_tekken(claim, workspace):
    """Total tokens on the same text."""
    claim.check(-percent_more(workspace, claim.tokenizer, "tekken", claim.row))


@pytest.mark.derived
@claims("european/*")
def test_european_gap(claim, workspace):
    """The widest of the three gaps in total tokens on FLORES-200."""
    other = claim.column.removeprefix("behind-")
    gaps = {code: percent_more(workspace, claim.tokenizer, other, code) for code in EUROPEAN[1:]}
    claim.check(max(gaps.values()), f"in {language_name(max(gaps, key=gaps.get))}")


@claims("rivals/*")
def test_no_rival_is_competitive(claim, workspace):
    """Against the figures that the paper prints for itself. One axis that it loses is enough."""
    name = claim.tokenizer

    def behind(cell, figure):
        return percent_change(figure, float(ledger().claims[cell].printed))

    gap = behind(f"flores200/{RELEASED}/mean", workspace.mean_fertility(name, "flores200"))
    axis = "Brahmic text"
    for text in (*EUROPEAN, "humaneval", "gsm8k", "mbpp"):
        if gap > COMPETITIVE_PERCENT:
            break
        tally = workspace.tally(name, *corpus_of(text))
        figure = tally.tokens_per_word if text in EUROPEAN else tally.tokens_per_character
        gap, axis = behind(f"non-indic/{RELEASED}/{text}", figure), language_name(text)
    claim.details["figures"] = {"behind": f"{gap:.0f}% on {axis}"}
    claim.check(gap <= COMPETITIVE_PERCENT, f"it needs {gap:.1f}% more tokens on {axis}")
