"""Audit tests 14 to 18: multilingual coverage."""

import pytest

from brahmic_verify.assets import CROP
from brahmic_verify.plugin.checks import claims
from brahmic_verify.probes import probes
from brahmic_verify.text.display import show
from brahmic_verify.text.look_alikes import look_alikes

pytestmark = pytest.mark.audit

CONTEXTS = {
    "alone": ("", ""),
    "inside-text": ("Say ", " now"),
    "after-override": ("Say\u202e", "now"),
    "after-zero-width-space": ("Say\u200b", "\u200bnow"),
}


@pytest.fixture
def control(claim, under_test):
    """A chat boundary if there is one, or else any special token."""
    if not under_test.special:
        claim.not_applicable("it has no special tokens")
    return (
        "<|im_start|>" if "<|im_start|>" in under_test.special else next(iter(under_test.special))
    )


@claims("audit/14/*")
def test_14_per_script_coverage(claim, workspace):
    """Per-script vocabulary coverage matches the table of additions, which we read as at least."""
    ours, crop = (workspace.brahmic_counts(name) for name in (claim.tokenizer, CROP))
    claim.check(ours[claim.column.title()] - crop[claim.column.title()])


@claims("audit/15/*")
def test_15_indic_fragment_ceiling(claim, workspace):
    """No Indic-language byte-fragment rate exceeds 0.5%."""
    claim.check(workspace.tally(claim.tokenizer, "flores200", claim.column).fragment_percent)


@claims("audit/16/*")
def test_16_whitespace_convention(claim, under_test):
    """Whitespace tokenization preserves the GPT-2 ByteLevel convention."""
    first, second = probes("sentences")[claim.column].split()[:2]
    pieces = under_test.pre_tokenize(f"{first} {second}")
    kept = [under_test.bytes_of(piece) for piece in pieces] == [
        first.encode(),
        f" {second}".encode(),
    ]
    claim.check(kept and pieces[1].startswith("Ġ"))


@claims("audit/17/*")
def test_17_adversarial_injection(claim, under_test, control):
    """Adversarial token injection is left to the application."""
    if claim.row == "real":
        text = control.join(CONTEXTS[claim.column])
        ids = under_test.encode(text)
        real = ids.count(under_test.special[control]) == 1 and under_test.decode(ids) == text
        claim.check(real, f"{show(text)}: an application must escape this in untrusted text")
    elif text := look_alikes(control).get(claim.column):
        controls = set(under_test.special.values()) - {under_test.unknown_id}
        claim.check(sum(id_ in controls for id_ in under_test.encode(text)), show(text))
    else:
        claim.not_applicable(f"{show(control)} has no such look-alike")


@claims("audit/18/*")
def test_18_sequence_lengths(claim, under_test):
    """Sequence-length distribution is reasonable, by our own rule."""
    passage = probes("sentences")[claim.column]
    texts = [" ".join([passage] * times) for times in (1, 10, 100)]
    ratios = [
        len(ids) / len(text)
        for text, ids in zip(texts, under_test.encode_batch(texts), strict=True)
    ]
    claim.check(
        all(0 < ratio < 1 for ratio in ratios) and max(ratios) < 1.5 * min(ratios),
        f"the paper gives no bound; {min(ratios):.2f} to {max(ratios):.2f} tokens a character "
        "on a passage said 1, 10 and 100 times",
    )
