"""Tokens per word on FLORES-200 and IN22-Gen."""

import pytest

from brahmic_verify.assets import RELEASED
from brahmic_verify.claims.figures import matches
from brahmic_verify.claims.ledger import ledger
from brahmic_verify.claims.verdict import Verdict
from brahmic_verify.files import read_json
from brahmic_verify.measure.tally import percent_change
from brahmic_verify.plugin.checks import claims
from brahmic_verify.text.languages import INDIC
from brahmic_verify.workspace import word_counts
from brahmic_verify.workspace.workspace import all_or_nothing

RANKED = [claim.row for claim in ledger().matching("flores200/*/rank")]
LABELS = {
    row: cells[0] for t in ledger().tables if t.id == "flores200" for row, cells in t.rows.items()
}


@claims("flores200/*/??", "non-indic/*/??")
def test_fertility(claim, workspace):
    """Tokens per whitespace word on FLORES-200 dev+devtest."""
    claim.check(workspace.tally(claim.tokenizer, "flores200", claim.column).tokens_per_word)


@claims("flores200/*/mean", "in22-gen/*/*mean")
def test_mean_fertility(claim, workspace):
    """The mean over the 11 Brahmic languages."""
    corpus = "flores200" if claim.column == "flores-mean" else claim.parts[0]
    claim.check(workspace.mean_fertility(claim.tokenizer, corpus))


@pytest.mark.derived
@claims("flores200/*/rank", "in22-gen/*/rank")
def test_rank(claim, workspace):
    """By mean fertility, among all 11 tokenizers of the table."""
    # The tokenizer under test takes the released file's place, but only in that file's row.
    names = [claim.tokenizer if name == claim.row else name for name in RANKED]
    means = all_or_nothing(names, lambda name: workspace.mean_fertility(name, claim.parts[0]))
    claim.check(1 + sum(mean < means[claim.tokenizer] for mean in means.values()))


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(f"{corpus}/{name}", marks=pytest.mark.xdist_group(name))
        for corpus in ("flores200", "in22-gen")
        for name in RANKED
        if name != RELEASED
    ],
)
def test_authors_results(case, check, workspace):
    """Each language that is present equals the authors' published output to four decimals."""
    corpus, name = case.split("/")
    path = workspace.store.data and workspace.store.data / "reference" / f"{corpus}.json"
    if not path or not path.is_file():
        check.not_measured(
            f"needs the authors' results, as reference/{corpus}.json in --tokenizer-data"
        )
    published = read_json(path)[LABELS[name]]
    at_hand = workspace.store.languages(corpus) + word_counts.languages(corpus)
    present = [code for code in ("en", *INDIC) if code in at_hand] or ["en"]
    pairs = {
        code: (
            workspace.tally(name, corpus, code).tokens_per_word,
            f"{published[code.title()]:.4f}",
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
