"""What the surgery changed, measured against the crop and not taken from a manifest."""

from collections import Counter
from itertools import zip_longest

import pytest

from brahmic_verify.assets import CROP, RELEASED
from brahmic_verify.measure import structure
from brahmic_verify.measure import vocabulary_tables as tables
from brahmic_verify.measure.difference import behaviour, with_reversed_ids
from brahmic_verify.measure.metrics import rank_correlation
from brahmic_verify.plugin.checks import claims
from brahmic_verify.probes import all_probes, probes
from brahmic_verify.review.ledger import ledger
from brahmic_verify.runs.findings import Measured, fault, note
from brahmic_verify.text.bytelevel import to_surface
from brahmic_verify.text.display import show, show_tokens


@pytest.fixture
def changes(workspace):
    return workspace.difference_from(CROP)


def judge_additions(claim, row, added):
    """Judge a row of Table 8, which does not say which Devanagari tokens are its 3 punctuation."""
    kinds = Counter(map(structure.kind_of_addition, added))
    punctuation = int(ledger().claims["additions/punctuation/slots"].printed)
    together = f"the Devanagari block has {kinds['devanagari']}, punctuation included"
    if row == "punctuation":
        claim.not_measured("needs the list of tokens that the paper means", partial=together)
    kinds["devanagari"] -= punctuation
    kinds["single-script"] = sum(kinds[script.lower()] for script in structure.BRAHMIC)
    kinds["total"] = len(added)
    claim.check(kinds[row], together if row in ("devanagari", "single-script") else "")


@claims("additions/*")
def test_additions(claim, changes):
    """Tokens that the crop does not have, by kind."""
    judge_additions(claim, claim.row, changes.added)


@claims("surgery/slots/*")
def test_slots(claim, changes, under_test):
    """Normal tokens, compared as bytes."""
    inherited = under_test.vocab_size - len(changes.added)
    claim.check(len(changes.removed) if claim.column == "removed" else inherited)


@claims("surgery/merges/*")
def test_merges(claim, changes, under_test, crop):
    """The two merge lists, entry by entry."""

    def new_ranks():
        inherited = set(crop.merges)
        return [rank for rank, merge in enumerate(under_test.merges) if merge not in inherited]

    if claim.column == "inherited-unchanged":
        ranks = new_ranks()
        among = sum(rank < len(under_test.merges) - len(ranks) for rank in ranks)
        comment = f"{among:,} new merges stand among the inherited ones" if among else ""
        claim.check(not changes.merges_reordered and not among, comment)
        return
    if claim.column == "cross-script":
        claim.blame(structure.cross_script(changes.added))
    measure = {
        "new": lambda: changes.merges_added,
        "first-new-rank": lambda: next(iter(new_ranks()), "none"),
        "cross-script": lambda: len(structure.cross_script(changes.added)),
    }
    claim.check(measure[claim.column]())


@claims("surgery/oriya/added")
def test_oriya_tokens_added(claim, workspace):
    """The paper's count of Oriya tokens, less those that we count in the crop."""
    total = int(ledger().claims[f"script-tokens/oriya/{RELEASED}"].printed)
    claim.check(total - workspace.brahmic_counts(CROP)["Oriya"])


@claims("surgery/ids/neutral")
def test_id_order_changes_nothing(claim, under_test):
    """Reverse the IDs, load the result, and compare the pieces of every probe."""
    if under_test.kind != "BPE":
        claim.not_applicable(f"the IDs of a {under_test.kind} model are not free to move")
    reverse, texts = with_reversed_ids(under_test), all_probes()
    differing = [text for text in texts if reverse.pieces(text) != under_test.pieces(text)]
    claim.check(not differing, show_tokens(differing))


@claims("surgery/ids/by-frequency")
def test_ids_follow_frequency(claim, workspace, under_test):
    """Spearman's correlation with how often each token fires on the embedded profile."""
    if not under_test.merges:
        claim.not_applicable(f"a {under_test.kind} model has no order of merges")
    fires = workspace.fires_on_the_profile(claim.tokenizer)
    made = (under_test.vocab.get(under_test.merged(*merge)) for merge in under_test.merges)
    ids = [id_ for id_ in dict.fromkeys(made) if id_ is not None]
    rarity = [-fires[id_] for id_ in ids]
    by_id, by_merge = (rank_correlation(order, rarity) for order in (ids, range(len(ids))))
    claim.check(by_id > by_merge, f"{by_id:.2f} for the IDs and {by_merge:.2f} for the merges")


@claims("drop-in/o200k_base/digit-ids")
def test_digit_ids_in_o200k_base(claim, workspace):
    """The paper prints its own IDs for this text in §5.6."""
    ids, _ = workspace.encoded(claim.tokenizer, probes("examples")["digits"])
    claim.check(" ".join(map(str, ids)))


def ids_kept(workspace, model):
    """Return how many of the tokens that o200k_base has too keep its ID, and of how many."""
    old = {token: id_ for id_, token in workspace.tokenizer("o200k_base").tokens.items()}
    kept = [old[token] == id_ for id_, token in model.tokens.items() if token in old]
    return sum(kept), len(kept)


@claims("drop-in/*/ids-kept")
def test_ids_kept(claim, workspace, under_test):
    """Normal tokens, compared as bytes."""
    kept, shared = ids_kept(workspace, under_test)
    claim.check(kept < shared, f"{kept / max(shared, 1):.1%} of them keep their IDs")


@pytest.mark.check_id("drop-in/rows-kept-by-a-resize")
def test_rows_kept_by_a_resize(check, workspace, under_test):
    """How many tokens keep their o200k_base ID, and so their row after a plain resize."""
    kept, shared = ids_kept(workspace, under_test)
    if not shared:
        check.not_applicable("it has no token of o200k_base")
    words = f"{kept:,} of the {shared:,} tokens that it shares with o200k_base keep their ID"
    found = [Measured(kept, words)]
    if kept < shared:
        moved = note(
            "drop-in:rows-move",
            "a model that was trained with o200k_base cannot resume training after a plain resize",
            example=f"{shared - kept:,} tokens would get another token's row",
            remedy="move the rows with `brahmic-verify transplant`",
        )
        found.append(moved)
    check.report(found)


def printed_ids(workspace, examples):
    """Return each ID that the paper prints for these examples, beside o200k_base's."""
    pairs = []
    for name in examples:
        printed = ledger().claims[f"example/{name}/{RELEASED}/ids"].printed.split()
        ours, _ = workspace.encoded("o200k_base", probes("examples")[name])
        pairs += zip_longest(map(int, printed), ours)
    return pairs


@claims("drop-in/o200k_base/resume-training")
def test_resume_training(claim, workspace):
    """In the released file if that is under test, or else by §3.7 and the IDs in the paper."""
    if workspace.released:
        kept, shared = ids_kept(workspace, workspace.tokenizer())
        words = f"{kept:,} of the {shared:,} inherited ones keep their ID"
    else:
        claim.basis = "authors-data"
        pairs = printed_ids(workspace, ["digits", "india", "school"])
        kept, shared = sum(theirs == ours for theirs, ours in pairs), len(pairs)
        words = f"{kept or 'none'} of the {shared} IDs printed in §4.3 and §5.6 is o200k_base's"
    claim.details["figures"] = {"kept": words}
    claim.check(kept == shared, words)


@claims("wording/id-order/*")
def test_order_changes_no_output(claim, workspace):
    """The IDs that §5.6 prints, beside o200k_base's for the same pieces."""
    claim.check(all(theirs == ours for theirs, ours in printed_ids(workspace, ["digits"])))


@claims("drop-in/o200k_cropped/interface")
def test_interface(claim, workspace):
    """The stages around the vocabulary, in our rebuild of the paper's first stage."""
    ours, base = (behaviour(workspace.tokenizer(name)) for name in (CROP, "o200k_base"))
    claim.check(all(ours[key] == base[key] for key in ("normalizer", "pre-tokenizer", "decoder")))


@pytest.mark.check_id("surgery/new-tokens-are-reachable")
def test_new_tokens_are_reachable(check, workspace, under_test):
    """The merges of a build arrive at every token that it adds."""
    if not workspace.manifest:
        check.not_applicable(
            "no manifest shows that our builder made it; `-m health` covers any file"
        )
    if workspace.build:
        new = {entry["token"] for entry in workspace.build.manifest["added"]}
    else:  # The files do not bear out the manifest's list.
        new = set(map(to_surface, workspace.difference_from("o200k_base").added))
    stranded = tables.unreachable(under_test, sorted(new))
    check.measured = len(stranded)
    if stranded:
        found = fault(
            "",
            "merges do not reach some new tokens",
            example=show(under_test.bytes_of(stranded[0])),
            remedy="build it again",
        )
        check.report([found])


@claims("composition/*", measurable=False)
def test_composition(claim):
    """How the authors sorted their candidates cannot be read from a file."""
    claim.unmeasurable()
