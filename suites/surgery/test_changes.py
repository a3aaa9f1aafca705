"""What the surgery changed, measured against the crop and not taken from a manifest."""

from collections import Counter

import pytest

from brahmic_verify.assets import CROP, RELEASED
from brahmic_verify.claims.ledger import ledger
from brahmic_verify.measure import structure, tables
from brahmic_verify.measure.difference import with_reversed_ids
from brahmic_verify.plugin.checks import claims
from brahmic_verify.probes import all_probes
from brahmic_verify.text.display import show, show_tokens


@pytest.fixture
def changes(bench):
    return bench.difference_from(CROP)


@claims("additions/*")
def test_additions(claim, changes):
    """Tokens that the crop does not have, by kind."""
    kinds = Counter(map(structure.kind_of_addition, changes.added))
    kinds["single-script"] = sum(kinds[script.lower()] for script in structure.BRAHMIC)
    claim.check(len(changes.added) if claim.row == "total" else kinds[claim.row])


@claims("surgery/slots/*")
def test_slots(claim, changes, tokenizer):
    """Normal tokens, compared as bytes."""
    inherited = tokenizer.vocab_size - len(changes.added)
    claim.check(len(changes.removed) if claim.column == "removed" else inherited)


@claims("surgery/merges/*")
def test_merges(claim, changes, tokenizer, crop):
    """The two merge lists, entry by entry."""

    def first_new_rank():
        inherited = set(crop.merges)
        return next(
            (n for n, merge in enumerate(tokenizer.merges) if merge not in inherited), "none"
        )

    measure = {
        "new": lambda: changes.merges_added,
        "first-new-rank": first_new_rank,
        "cross-script": lambda: len(structure.cross_script(changes.added)),
        "inherited-unchanged": lambda: (
            not changes.merges_reordered and new_merges_come_last(tokenizer, changes.added)
        ),
    }
    claim.check(measure[claim.column]())


def new_merges_come_last(tokenizer, added):
    new = set(added)
    makes_new = [tokenizer.bytes_of(tokenizer.merged(*merge)) in new for merge in tokenizer.merges]
    return makes_new == sorted(makes_new)


@claims("surgery/oriya/added")
def test_oriya_tokens_added(claim, bench):
    """The paper's count of Oriya tokens, less those that we count in the crop."""
    total = int(ledger().claims[f"script-tokens/oriya/{RELEASED}"].printed)
    claim.check(total - bench.brahmic_counts(CROP)["Oriya"])


@claims("surgery/ids/neutral")
def test_id_order_changes_nothing(claim, tokenizer):
    """Reverse the IDs, load the result, and compare the pieces of every probe."""
    if tokenizer.kind != "BPE":
        claim.not_applicable(f"the IDs of a {tokenizer.kind} model are not free to move")
    reverse, texts = with_reversed_ids(tokenizer), all_probes()
    differing = [text for text in texts if reverse.pieces(text) != tokenizer.pieces(text)]
    claim.check(not differing, show_tokens(differing))


def test_new_tokens_are_reachable(check, bench, tokenizer):
    """The merges of a build arrive at every token that it adds."""
    if not bench.manifest:
        check.not_applicable(
            "no manifest shows that our builder made it; `-m health` covers any file"
        )
    new = {entry["token"] for entry in bench.manifest["added"]}
    stranded = tables.unreachable(tokenizer, sorted(new))
    check.measured = len(stranded)
    if stranded:
        check.fail(
            "merges do not reach some new tokens",
            example=show(tokenizer.bytes_of(stranded[0])),
            remedy="build it again",
        )


@claims("composition/*", measurable=False)
def test_composition(claim):
    """How the authors sorted their candidates cannot be read from a file."""
    claim.unmeasurable()
