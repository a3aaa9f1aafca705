"""Tokens per word on FLORES-200 and IN22-Gen."""

import pytest

from brahmic_verify.assets import RELEASED
from brahmic_verify.measure.tally import percent_change
from brahmic_verify.plugin.checks import claims
from brahmic_verify.review.ledger import ledger
from brahmic_verify.review.published import published
from brahmic_verify.review.workspace import all_or_nothing
from brahmic_verify.runs import word_counts
from brahmic_verify.runs.printed_values import matches
from brahmic_verify.runs.verdict import Verdict
from brahmic_verify.text.languages import INDIC

RANKED = [claim.row for claim in ledger().matching("flores200/*/rank")]


def mean_fertility(claim, workspace, row, corpus):
    # The tokenizer under test takes the released file's place, but only in that file's row.
    name = claim.tokenizer if row == claim.row else row
    return claim.measured_or_published(
        f"{corpus}/{row}/mean", lambda: workspace.mean_fertility(name, corpus)
    )


@claims("flores200/*/??", "non-indic/*/??")
def test_fertility(claim, workspace):
    """Tokens per whitespace word on FLORES-200 dev+devtest."""

    def measure():
        return workspace.tally(claim.tokenizer, "flores200", claim.column).tokens_per_word

    claim.check(claim.measured_or_published(f"flores200/{claim.row}/{claim.column}", measure))


@claims("flores200/*/mean", "in22-gen/*/*mean")
def test_mean_fertility(claim, workspace):
    """The mean over the 11 Brahmic languages."""
    corpus = "flores200" if claim.column == "flores-mean" else claim.parts[0]
    claim.check(mean_fertility(claim, workspace, claim.row, corpus))


@pytest.mark.derived
@claims("flores200/*/rank", "in22-gen/*/rank")
def test_rank(claim, workspace):
    """By mean fertility, among all 11 tokenizers of the table."""
    means = all_or_nothing(
        RANKED, lambda row: mean_fertility(claim, workspace, row, claim.parts[0]).point
    )
    claim.check(1 + sum(mean < means[claim.row] for mean in means.values()))


@claims("authors-results/*")
def test_own_row_follows_their_output(claim):
    """The paper's row for its own tokenizer, against the output that its authors published."""
    corpus = claim.row
    if claim.column == "rank":
        means = {row: claim.published(f"{corpus}/{row}/mean").point for row in RANKED}
        claim.check(1 + sum(mean < means[RELEASED] for mean in means.values()))
    else:
        claim.check(claim.published(f"{corpus}/{RELEASED}/{claim.column}"))


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(f"{corpus}/{name}", marks=pytest.mark.xdist_group(name))
        for corpus in ("flores200", "in22-gen")
        for name in RANKED
        if name != RELEASED
    ],
)
@pytest.mark.check_id("compression/authors-results")
def test_authors_results(case, check, workspace):
    """Each language that is present equals the authors' published output to four decimals."""
    corpus, name = case.split("/")
    at_hand = workspace.store.languages(corpus) + word_counts.languages(corpus)
    present = [code for code in ("en", *INDIC) if code in at_hand] or ["en"]
    pairs = {
        code: (
            workspace.tally(name, corpus, code).tokens_per_word,
            published()[f"{corpus}/{name}/{code}"].written,
        )
        for code in present
    }
    differing = [
        f"{c} {ours:.4f}, not {theirs}"
        for c, (ours, theirs) in pairs.items()
        if not matches(ours, theirs)
    ]
    check.measured = f"{len(pairs) - len(differing)} of {len(pairs)} equal"
    if stand_in := workspace.stand_in_for(name):
        check.comments.append(f"measured on {stand_in}, which stands in")
    verdict = Verdict.FAILED if differing else Verdict.REPRODUCED
    check.conclude(verdict, *differing, f"compared {', '.join(pairs)}")


@claims("english/*")
def test_english(claim, workspace):
    """On FLORES-200 English."""
    tally = workspace.tally(claim.tokenizer, "flores200", "en")
    figures = {"tokens": tally.tokens, "bytes-per-token": tally.bytes_per_token}
    claim.check(figures.get(claim.column, tally.tokens_per_word))


@claims("english-gap/*")
def test_gap_to_o200k(claim, workspace):
    """The paper's own English fertility, over o200k_base's as measured."""
    printed = float(ledger().claims[f"non-indic/{RELEASED}/en"].printed)
    claim.check(
        percent_change(printed, workspace.tally(claim.tokenizer, "flores200", "en").tokens_per_word)
    )


@claims("fragments/*")
def test_fragments_of_the_published_vocabulary(claim, workspace):
    """On FLORES-200, with the reconstruction, which is not the released file."""
    rates = all_or_nothing(
        INDIC, lambda code: workspace.tally(claim.tokenizer, "flores200", code).fragment_percent
    )
    claim.check(
        max(rates.values()), f"from {min(rates.values()):.1f}% to {max(rates.values()):.1f}%"
    )
