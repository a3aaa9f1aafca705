"""Audit tests 1 to 5: vocabulary integrity."""

import pytest

from brahmic_verify.measure import vocabulary_tables as tables
from brahmic_verify.measure.difference import behaviour
from brahmic_verify.plugin.checks import claims
from brahmic_verify.text.debris import fits_inside_utf8, holds_control

pytestmark = pytest.mark.audit


@claims("audit/01/*")
def test_01_vocabulary_count(claim, under_test):
    """Vocabulary count matches declaration."""
    counts = {
        "entries": lambda: len(under_test.all_tokens),
        "highest-id": lambda: max(under_test.all_tokens) + 1,
        "library": lambda: under_test.backend.get_vocab_size(),
    }
    claim.check(counts[claim.column]())


@claims("audit/02/*")
def test_02_no_duplicate_ids(claim, under_test):
    """No duplicate token IDs."""
    claim.check_count(" and ".join(surfaces) for surfaces in tables.shared_ids(under_test).values())


@claims("audit/03/*")
def test_03_valid_utf8(claim, under_test):
    """All vocabulary entries are valid UTF-8."""
    impossible = [t for t in under_test.tokens.values() if len(t) > 1 and not fits_inside_utf8(t)]
    claim.check_count(
        tables.outside_alphabet(under_test) + impossible,
        "not literal for byte-level BPE, whose tokens may be parts of characters: each entry "
        "must be a single byte, or bytes that can occur inside valid UTF-8",
    )


@claims("audit/04/*")
def test_04_no_control_characters(claim, under_test):
    """No control characters except documented whitespace."""
    claim.check_count(
        filter(holds_control, under_test.tokens.values()),
        "not literal for byte-level BPE, which needs each single byte: only longer tokens count",
    )


@claims("audit/05/*")
def test_05_pre_tokenizer(claim, under_test, workspace):
    """Pre-tokenizer configuration matches the o200k_base reference."""
    reference = behaviour(workspace.tokenizer("o200k_base"))
    claim.check(behaviour(under_test)[claim.column] == reference[claim.column])
