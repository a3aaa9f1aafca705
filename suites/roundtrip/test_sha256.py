"""SHA-256 of the input against SHA-256 of `decode(encode(input))`."""

import pytest

from brahmic_verify.measure.roundtrip import changes
from brahmic_verify.plugin.checks import claims
from brahmic_verify.probes import probes
from brahmic_verify.review.workspace import SAMPLE_SENTENCES
from brahmic_verify.runs.verdict import Verdict


def all_come_back(check, texts, changed):
    check.measured = f"{texts - len(changed):,} of {texts:,} match"
    if changed:
        check.sizes["texts that change"] = len(changed)
        check.conclude(Verdict.FAILED, check.measured, str(changed[0]))


@claims("roundtrip/*")
def test_sample(claim, workspace):
    """A seeded sample of FLORES-200, since the paper's own is not published."""
    changed = workspace.sample_changes()
    claim.check(SAMPLE_SENTENCES - len(changed), str(changed[0]) if changed else "")


@pytest.mark.check_id("roundtrip/flores")
def test_flores(check, workspace):
    """Every sentence of FLORES-200, in every language that is present, comes back."""
    languages = workspace.store.languages("flores200") or ["en"]
    check.comments.append(f"{len(languages)} languages")
    sentences = sum(len(workspace.corpus("flores200", code)) for code in languages)
    changed = [each for code in languages for each in workspace.round_trip("flores200", code)]
    all_come_back(check, sentences, changed)


@pytest.mark.parametrize("name", [*probes("hard-text"), *probes("sentences")])
@pytest.mark.check_id("roundtrip/probe")
def test_probe(name, check, under_test):
    """A model-written probe comes back byte for byte."""
    all_come_back(
        check, 1, changes(under_test, [(probes("hard-text") | probes("sentences"))[name]])
    )
