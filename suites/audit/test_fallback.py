"""Audit tests 11 to 13: edge cases and byte fallback."""

from collections import Counter

import pytest

from brahmic_verify.measure.roundtrip import changes
from brahmic_verify.measure.tally import fragments_among
from brahmic_verify.plugin.checks import claims
from brahmic_verify.probes import probes
from brahmic_verify.review.workspace import SAMPLE_SENTENCES
from brahmic_verify.text.languages import INDIC

pytestmark = pytest.mark.audit


@claims("audit/11/*")
def test_11_edge_cases(claim, under_test):
    """13 edge-case inputs all tokenize cleanly."""
    text = probes("edge-cases")[claim.column]
    changed = changes(under_test, [text])
    clean = not changed and under_test.unknown_id not in under_test.encode(text)
    claim.check(clean, str(changed[0]) if changed else "")


@claims("audit/12/*")
def test_12_round_trip(claim, workspace):
    """Round-trip integrity on 1,000 sentences."""
    changed = workspace.sample_changes()
    claim.check(SAMPLE_SENTENCES - len(changed), str(changed[0]) if changed else "on FLORES-200")


@claims("audit/13/*")
def test_13_byte_fragment_rate(claim, workspace, under_test):
    """Per-language byte-fragment rate is 0.0 to 0.1%, on our corpus."""
    languages = [*INDIC, "en"] if claim.column == "all" else [claim.column]
    fires = sum((workspace.profile_fires(claim.tokenizer, code) for code in languages), Counter())
    claim.check(
        100 * fragments_among(under_test, fires) / fires.total(),
        "on the embedded profile, which the bundled recipes learn from; test 15 uses unseen text",
    )
