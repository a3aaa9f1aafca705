"""Audit tests 6 to 10: special token handling."""

import pytest
import regex

from brahmic_verify.measure import vocabulary_tables as tables
from brahmic_verify.plugin.checks import claims
from brahmic_verify.review.ledger import ledger
from brahmic_verify.text.display import some

pytestmark = pytest.mark.audit

BLOCKS = {
    "fim": ["<|fim_prefix|>", "<|fim_middle|>", "<|fim_suffix|>"],
    "multimodal": ["<|vision_start|>", "<|image_pad|>", "<|video_pad|>"],
    "reserved": [f"<|reserved_{number}|>" for number in range(250)],
}


@claims("audit/06/*")
def test_06_special_tokens_are_unique(claim, under_test):
    """All 356 special tokens have unique IDs and surface forms."""
    special = [token for token in under_test.added if token.special]
    if claim.column == "unique-id":
        claim.check(len({token.id for token in special} - tables.shared_ids(under_test).keys()))
    else:
        claim.check(
            len({token.content for token in special} - set(tables.repeated_surfaces(under_test)))
        )


@claims("audit/07/*")
def test_07_special_tokens_decode(claim, under_test):
    """Special tokens decode to expected literals."""
    if not under_test.special:
        claim.not_applicable("it has no special tokens")
    decoded = under_test.decode_batch([[id_] for id_ in under_test.special.values()])
    claim.check_count(a for a, b in zip(under_test.special, decoded, strict=True) if a != b)


@claims("audit/08/*")
def test_08_no_overlap_with_normal_tokens(claim, under_test):
    """No special-token substring overlap with normal tokens."""
    if not under_test.special:
        claim.not_applicable("it has no special tokens")
    literal = regex.compile(rb"\L<all>", all=[name.encode() for name in under_test.special if name])
    claim.check_count(
        filter(literal.search, under_test.tokens.values()),
        "not literal, since `<` and `|` are normal tokens: none may contain a whole literal",
    )


@claims("audit/09/*")
def test_09_eos_bos_and_padding(claim, under_test):
    """EOS, BOS and padding tokens occupy their IDs."""
    literal = ledger().claims[f"audit/09/{claim.row}/literal"].printed
    if claim.column == "id":
        claim.check(under_test.special.get(literal, "absent"))
    else:
        named = under_test.config_token(f"{claim.row}_token") or literal
        claim.check(named if named in under_test.special else "absent")


@claims("audit/10/*")
def test_10_special_token_block(claim, under_test):
    """FIM, multimodal and reserved tokens are at high IDs."""
    high = 0.99 * under_test.vocab_size
    astray = [name for name in BLOCKS[claim.column] if under_test.special.get(name, 0) < high]
    claim.check(
        len(BLOCKS[claim.column]) - len(astray), some(astray) or "high is the top 1% of IDs"
    )
