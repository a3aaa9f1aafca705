"""Figures that the paper does not give. They contradict nothing, so they leave notes."""

import pytest

from brahmic_verify.assets import CROP, RELEASED
from brahmic_verify.review.published import published
from brahmic_verify.runs.findings import Measured, note
from brahmic_verify.runs.workspace import UNDER_TEST
from brahmic_verify.text.display import listed
from brahmic_verify.text.languages import INDIC, language_name

IN_ARABIC_SCRIPT = {"ur": "Urdu", "sd": "Sindhi", "kas_Arab": "Kashmiri"}
SMALL_GAIN_PERCENT = 1.5  # Anything less rounds to 1%.


def fertility(workspace, name, language):
    return workspace.tally(name, "flores200", language).tokens_per_word


def report_omission(check, cause, sentence):
    check.details["omission"] = sentence
    check.report([note(cause, sentence, example="FLORES-200", remedy="state it in the paper")])


@pytest.mark.xdist_group("o200k_base")
@pytest.mark.check_id("omissions/cost-of-arabic-script")
def test_cost_of_arabic_script(check, workspace):
    """Tokens a word in three scheduled languages of India, before and after Arabic script goes."""
    name = UNDER_TEST if workspace.released else CROP
    before = {code: fertility(workspace, "o200k_base", code) for code in IN_ARABIC_SCRIPT}
    after = {code: fertility(workspace, name, code) for code in IN_ARABIC_SCRIPT}
    check.report([Measured(after["ur"])])
    rises = [
        f"{language} from {before[code]:.2f} to {after[code]:.2f}"
        for code, language in IN_ARABIC_SCRIPT.items()
        if after[code] > before[code]
    ]
    if rises:
        subject = "the released file" if workspace.released else "our rebuild of its first stage"
        sentence = (
            f"Removing Arabic script raises tokens a word on FLORES-200: {listed(rises)} "
            f"(o200k_base, then {subject}). All are scheduled languages of India, and Tekken needs "
            f"{fertility(workspace, 'tekken', 'ur'):.2f} in Urdu"
        )
        report_omission(check, "omission:removed-script", sentence)


@pytest.mark.derived
@pytest.mark.check_id("omissions/gain-over-o200k")
def test_gain_over_o200k(check, workspace):
    """How many of the 11 languages gain about 1% at most over o200k_base."""
    gains = {}
    for code in INDIC:
        if workspace.released:
            theirs = fertility(workspace, UNDER_TEST, code)
        else:
            theirs = published()[f"flores200/{RELEASED}/{code}"].figure.point
        gains[code] = 100 * (1 - theirs / fertility(workspace, "o200k_base", code))
    if not workspace.released:
        check.basis = "authors-data"
    small = [gain for gain in gains.values() if gain < SMALL_GAIN_PERCENT]
    check.report([Measured(len(small))])
    if small:
        others = sorted((code for code in gains if gains[code] not in small), key=gains.get)[::-1]
        whose = "the released file" if workspace.released else "the authors' published fertilities"
        sentence = f"{len(small)} of the {len(INDIC)} languages gain at most {max(small):.2f}%"
        if others:
            larger = listed(f"{language_name(code)} {gains[code]:.1f}%" for code in others)
            check.details["lead"] = (
                f"The surgery mainly helps {language_name(others[0])}: by {whose}, {sentence} "
                f"over o200k_base, against {larger}."
            )
        report = note(
            "omission:small-gains",
            f"by {whose}, {sentence} over o200k_base",
            example="FLORES-200",
            remedy="state it in the paper",
        )
        check.report([report])
