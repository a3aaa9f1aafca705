"""The builder's counterparts of the paper's ablations, on the embedded profile."""

from bisect import bisect_left
from collections import Counter
from itertools import accumulate
from statistics import fmean

import pytest

from brahmic_verify.assets import CROP
from brahmic_verify.measure.tally import percent_change
from brahmic_verify.plugin.checks import claims
from brahmic_verify.review.ledger import ledger
from brahmic_verify.runs.findings import note
from brahmic_verify.runs.printed_values import parse
from brahmic_verify.runs.workspace import UNDER_TEST
from brahmic_verify.surgery.allocation import Curve, allocate, total_saved
from brahmic_verify.surgery.optimum import best_saving

POLICIES = {
    "quotas": "the shares of Table 8",
    "greedy": "the greedy optimum",
    "worst-first": "worst script first",
    "frequency": "frequency only",
    "equal": "equal per script",
}
FLAT_POINTS = 1  # A gap further than this from Table 12's does not bear out its flat optimum.
BANDS = {0: "0", 1_000: "1 to 1,000", 100_000: "to 100,000", 10**7: "to 10,000,000", 10**18: "more"}


@pytest.fixture
def manifest(check, workspace):
    if not (workspace.manifest and workspace.manifest["curves"]):
        check.not_applicable("needs the saturation curves in the manifest of a build")
    return workspace.manifest


@pytest.fixture
def curves(manifest):
    return {
        script: Curve(curve["gains"], words=curve["words"], tokens=curve["tokens"])
        for script, curve in manifest["curves"].items()
    }


@pytest.mark.check_id("surgery/greedy-is-optimal")
def test_greedy_is_optimal(check, manifest, curves):
    """The solver HiGHS finds no allocation that saves more than the greedy one."""
    budget = sum(manifest["allocation"].values())
    greedy = total_saved(curves, allocate(curves, budget, "greedy", {}))
    best = best_saving([curve["gains"] for curve in manifest["curves"].values()], budget)
    check.measured = greedy
    check.details["curves"] = {
        script: {
            "slots": manifest["allocation"][script],
            "step": (step := max(1, len(curve["gains"]) // 100)),
            "saved": list(accumulate(curve["gains"], initial=0))[::step],
        }
        for script, curve in manifest["curves"].items()
    }
    assert greedy == best, f"HiGHS saves {best:,} and greedy {greedy:,}"


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.check_id("surgery/allocation-policy")
def test_allocation_policy(policy, check, manifest, curves):
    """No other policy saves more than the recipe's, and its gap is like Table 12's."""
    check.source = "Table 12"
    check.says = f"Tokens saved on our profile by one allocation policy, {POLICIES[policy]}"
    shipped = {claim.row.title(): claim.printed for claim in ledger().matching("additions/*")}
    if policy == "quotas" and not curves.keys() <= shipped.keys():
        check.not_applicable("Table 8 has no share for one of the scripts")
    quotas = {script: int(shipped.get(script, "0")) for script in curves}
    slots = allocate(curves, sum(manifest["allocation"].values()), policy, quotas)
    check.measured, used = total_saved(curves, slots), total_saved(curves, manifest["allocation"])
    check.table(
        "Allocation policies",
        [
            {
                "policy": POLICIES[policy],
                "slots": sum(slots.values()),
                "saved": check.measured,
                "against the build %": percent_change(check.measured, used or 1),
            }
        ],
        caption="Our counterpart of Table 12. Savings are weighted tokens per billion words of "
        "the profile, so only the percentages compare with the paper's.",
    )
    if manifest["recipe"]["allocation"] == "greedy":
        assert check.measured <= used, f"{policy} saves {check.measured:,} and the build {used:,}"
    elif check.measured > used:
        found = note(
            "", "another policy saves more", example=policy, remedy='set `allocation = "greedy"`'
        )
        check.report([found])
    # Table 12 compares with what was shipped, which is Table 8's shares. Those are compared with
    # the greedy optimum, which the paper says that they equal.
    other = "greedy" if policy == "quotas" else "quotas"
    if curves.keys() <= shipped.keys():
        reference = total_saved(curves, allocate(curves, sum(slots.values()), other, quotas))
        ours = percent_change(check.measured, reference or 1)
        theirs = ledger().claims[f"allocation/{policy.replace('quotas', 'greedy')}/change"].printed
        if abs(ours - parse(theirs).point) > FLAT_POINTS:
            check.doubt(f"{ours:+.1f}% against {POLICIES[other]}, where Table 12 has {theirs}")


def rates_per_billion(workspace, name, tokens):
    fires = workspace.fires_on_the_profile(name)
    ids, total = (
        {token: id_ for id_, token in workspace.tokenizer(name).tokens.items()},
        fires.total(),
    )
    return [10**9 * fires[ids[token]] / total for token in tokens]


def histogram(rates):
    counts = Counter(bisect_left(list(BANDS), rate) for rate in rates)
    return [counts[band] for band in range(len(BANDS))]


@pytest.mark.check_id("surgery/dead-slots")
def test_dead_slots(check, workspace, crop):
    """The tokens that were removed from the crop fire less than those that were kept."""
    removed = set(workspace.difference_from(CROP).removed)
    if not (removed and workspace.manifest):
        check.not_applicable("it is not a build that removes tokens of the crop")
    tokens = list(crop.tokens.values())
    rates = dict(zip(tokens, rates_per_billion(workspace, CROP, tokens), strict=True))
    gone, kept = [rates[t] for t in removed], [rates[t] for t in tokens if t not in removed]
    check.table(
        "Dead slots",
        [
            {"fires per billion tokens": band, "removed": a, "kept": b}
            for band, a, b in zip(BANDS.values(), histogram(gone), histogram(kept), strict=True)
        ],
        caption="Our counterpart of §6.2: the crop's tokens on the embedded profile.",
    )
    check.measured = f"{gone.count(0):,} of {len(gone):,} never fire"
    assert fmean(gone) < fmean(kept), "the removed tokens fire more than the kept ones"


@pytest.mark.check_id("surgery/new-merge-utilisation")
def test_new_merge_utilisation(check, workspace):
    """Most of the tokens that the crop does not have are used."""
    added = workspace.difference_from(CROP).added
    if not (added and workspace.manifest):
        check.not_applicable("it is not a build that adds tokens to the crop")
    counts = histogram(rates_per_billion(workspace, UNDER_TEST, added))
    check.table(
        "Use of the new tokens",
        [
            {"fires per billion tokens": band, "tokens": count, "share %": 100 * count / len(added)}
            for band, count in zip(BANDS.values(), counts, strict=True)
        ],
        caption="Our counterpart of Table 13, on the profile that the bundled recipes learn from.",
    )
    check.measured = f"{counts[0]:,} of {len(added):,} never fire"
    if counts[0] > len(added) / 2:
        found = note(
            "",
            "most new tokens never fire",
            example=check.measured,
            remedy="lower `slots`, unless the build is for other text",
        )
        check.report([found])


@claims("allocation/*", "utilisation/*", "audit-corpus/*", measurable=False)
def test_on_the_papers_audit_corpus(claim):
    """The paper's own figures rest on a corpus that is not published."""
    claim.unmeasurable()
