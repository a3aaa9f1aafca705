"""From a claim and a measurement to a verdict."""

from dataclasses import dataclass, replace

from brahmic_verify.assets.registry import CROP, RELEASED
from brahmic_verify.review.ledger import Claim
from brahmic_verify.runs.printed_values import Interval, Value, as_shown, is_range, parse, within
from brahmic_verify.runs.verdict import Verdict

WAIVED = "waived: it is about the paper's own construction"


@dataclass(frozen=True)
class Subject:
    """What is known of the tokenizer under test."""

    released: bool = False
    other_recipe: str | None = None  # Set if the files show that the paper's did not make it.
    spans_words: bool = False  # Whether that recipe has superwords.


def out_of_scope(claim: Claim, subject: Subject) -> str | None:
    """Return why the claim is not put to the tokenizer under test, if it is not."""
    if claim.tokenizer != RELEASED or subject.released:
        return None
    if claim.scope == "released" and claim.erratum:
        return f"about the released file alone, and in doubt there: {claim.erratum.evidence}"
    if claim.scope == "released":
        return f"about the released file alone; `--tokenizer {RELEASED}` measures it"
    if claim.scope == "construction" and subject.other_recipe:
        return f"{WAIVED}, and this file is a build of {subject.other_recipe}"
    if claim.scope == "pre-tokenizer" and subject.spans_words:
        return (
            f"{WAIVED}: {subject.other_recipe} changes the pre-tokenizer so that tokens span words"
        )
    return None


def judge(claim: Claim, measured: Value | Interval, subject: Subject) -> tuple[Verdict, str]:
    """Return the verdict on a measurement, and the reason if it is not a plain pass."""
    reason = out_of_scope(claim, subject)
    if reason:
        return Verdict.NOT_APPLICABLE, reason
    is_another_file = claim.tokenizer == RELEASED and not subject.released
    # Only the input that the paper names can reproduce a figure. Any other may also be better.
    stands_in = is_another_file or claim.tokenizer == CROP or claim.stand_in
    value = measured.point if isinstance(measured, Interval) else measured
    shown = as_shown(value, claim.printed)

    if claim.erratum and not is_another_file:
        if not _holds(claim, measured, lenient=False):
            if within(value, claim.erratum.measured):
                return Verdict.REFUTED, claim.erratum.evidence
            return Verdict.FAILED, (
                f"{claim.says}: {shown} matches neither the paper's {claim.printed} "
                f"nor the erratum's {claim.erratum.measured}"
            )
        if not is_range(claim.erratum.measured):  # A range is a forecast, and may be wrong.
            return Verdict.FAILED, f"{shown} agrees with the paper, so its erratum is stale"
    if _holds(claim, measured, lenient=stands_in):
        return (Verdict.MET if stands_in else Verdict.REPRODUCED), ""
    if stands_in and _holds(claim, measured, lenient=True, tolerance=claim.tolerance):
        return Verdict.MET, f"short of the printed value, but within {claim.tolerance_reason}"
    bound = "" if claim.relation == "equal" else claim.relation.replace("-", " ") + " "
    return Verdict.FAILED, f"{claim.says}: measured {shown}; the paper has {bound}{claim.printed}"


def _holds(
    claim: Claim, measured: Value | Interval, *, lenient: bool, tolerance: float = 0
) -> bool:
    """Return whether the measurement agrees with the paper. `lenient` lets it be better."""
    if claim.relation == "differs":
        return not _holds(replace(claim, relation="equal"), measured, lenient=False)
    printed = parse(claim.printed)
    if printed is None or isinstance(measured, str):
        return not isinstance(measured, Interval) and as_shown(measured) == claim.printed
    if claim.relation != "equal" and not claim.rounded:
        printed = Interval.exactly(printed.point)  # "Never over 0.5%" does not allow 0.54%.
    ours = measured if isinstance(measured, Interval) else Interval.exactly(measured)
    printed = printed.widened(tolerance)
    if claim.relation == "at-most" or (lenient and claim.better == "lower"):
        return ours.not_above(printed)
    if claim.relation == "at-least" or (lenient and claim.better == "higher"):
        return printed.not_above(ours)
    return ours.overlaps(printed)
