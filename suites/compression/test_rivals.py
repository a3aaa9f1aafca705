"""The paper's tokenizer beside o200k_base, Tekken and the others of its size."""

from contextlib import suppress

import pytest

from brahmic_verify.assets import RELEASED
from brahmic_verify.errors import MissingInputError
from brahmic_verify.measure.tally import percent_change
from brahmic_verify.plugin.checks import claims
from brahmic_verify.review.ledger import ledger
from brahmic_verify.text.languages import EUROPEAN, language_name

COMPETITIVE_PERCENT = 3  # The margin of the paper's claim 6.


def corpus_of(text):
    return ("flores200", text) if text in EUROPEAN else (text,)


def figure_of(workspace, name, text):
    """In the unit of Table 11."""
    tally = workspace.tally(name, *corpus_of(text))
    return tally.tokens_per_word if text in EUROPEAN else tally.tokens_per_character


def percent_more(workspace, name, other, text):
    """The name `table` stands for the figure that the paper prints for its own tokenizer."""
    if name == "table":
        printed = float(ledger().claims[f"non-indic/{RELEASED}/{text}"].printed)
        return percent_change(printed, figure_of(workspace, other, text))
    ours, theirs = (workspace.tally(each, *corpus_of(text)).tokens for each in (name, other))
    return percent_change(ours, theirs)


@pytest.mark.xdist_group("o200k_base")
@claims("against-o200k/*/o200k_cropped", f"against-o200k/*/{RELEASED}")
def test_against_o200k_base(claim, workspace):
    """Total tokens on the same text."""
    gap, note = percent_more(workspace, claim.tokenizer, "o200k_base", claim.row), ""
    with suppress(MissingInputError):
        same = workspace.agreeing((claim.tokenizer, "o200k_base"), *corpus_of(claim.row))
        documents = workspace.tally("o200k_base", *corpus_of(claim.row)).documents
        note = f"{same / documents:.0%} of documents are cut identically"
    if claim.row == "en":
        claim.check(gap, note)
    else:  # The paper gives no bound here but "to within rounding", in §4.1.
        ours, base = (figure_of(workspace, n, claim.row) for n in (claim.tokenizer, "o200k_base"))
        claim.check(
            round(ours, 3) <= round(base, 3), f"it needs {gap:.2f}% more tokens; {note}".strip("; ")
        )


@claims("against-o200k/*/table")
def test_table_against_o200k_base(claim, workspace):
    """o200k_base as we measure it, against the figure that the paper prints for itself."""
    claim.check(figure_of(workspace, claim.tokenizer, claim.row))


@pytest.mark.derived
@claims("against-tekken/*")
def test_saving_against_tekken(claim, workspace):
    """Total tokens on the same text."""
    claim.check(-percent_more(workspace, claim.column, "tekken", claim.row))


@pytest.mark.derived
@claims("european/*")
def test_european_gap(claim, workspace):
    """The widest of the three gaps in total tokens on FLORES-200."""
    other = claim.column.removeprefix("behind-")
    gaps = {code: percent_more(workspace, claim.row, other, code) for code in EUROPEAN[1:]}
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
        figure = figure_of(workspace, name, text)
        gap, axis = behind(f"non-indic/{RELEASED}/{text}", figure), language_name(text)
    claim.check(gap <= COMPETITIVE_PERCENT, f"it needs {gap:.1f}% more tokens on {axis}")
