"""The paper's four verification scripts, on the tokenizer under test and the crop."""

from dataclasses import replace

from brahmic_verify.measure import structure
from brahmic_verify.measure.difference import behaviour, difference
from brahmic_verify.plugin.checks import claims
from brahmic_verify.text.display import show_tokens, some
from brahmic_verify.tokenizer import load


@claims("verify/*/cross-script-merges")
def test_no_cross_script_merges(claim, workspace):
    """Scan every entry of the merge list."""
    model = workspace.tokenizer(claim.tokenizer)
    if not model.merges:
        claim.not_applicable(f"a {model.kind} model has no merge list")
    claim.check_count(structure.cross_script_merges(model))


@claims("verify/*/over-ceiling")
def test_max_byte_length(claim, workspace):
    """Measure every normal token in bytes."""
    claim.check_count(workspace.constraints(claim.tokenizer).over_ceiling)


@claims("verify/*/both-constraints")
def test_kronecker_constraints(claim, workspace):
    """Both constraints on the tokens themselves, whatever the pre-tokenizer."""
    found = workspace.constraints(claim.tokenizer)
    offenders = {"long": found.over_ceiling, "cross-script": found.cross_script}
    named = (
        f"{len(each):,} {kind}: {show_tokens(each)}" for kind, each in offenders.items() if each
    )
    claim.blame(found.over_ceiling + found.cross_script)
    claim.check(found.clean, "; ".join(named))


@claims("verify/*/identity")
def test_structural_identity(claim, workspace, tmp_path):
    """The paper compares a file with itself; we compare it with what the library saves of it."""

    def after_saving(model):
        model.backend.save(str(tmp_path / "saved.json"), pretty=False)
        saved = load(tmp_path / "saved.json")
        return replace(difference(model, saved), stages=[])  # Saving spells out defaults.

    found = workspace.fact(claim.tokenizer, "saved copy", find=after_saving)
    differences = found.beyond_special_tokens() + [f"{name} moved" for name in found.special]
    claim.check(not differences, some(differences))


def without_added_tokens(found, *models):
    """A reserved slot may be given to a tag, such as `<think>`, that is not marked special."""
    tags = {token.content.encode() for model in models for token in model.added}
    added, removed = ([t for t in side if t not in tags] for side in (found.added, found.removed))
    return replace(found, added=added, removed=removed)


@claims("identical/*")
def test_identical_comparators(claim, workspace):
    """Normal vocabulary, merges and pipeline, special tokens aside."""
    names = [claim.row, claim.column]

    def compare():
        models = list(map(workspace.tokenizer, names))
        return without_added_tokens(difference(*models), *models).beyond_special_tokens()

    differences = workspace.cached_on_disk("comparison", tokenizers=names, compute=compare)
    claim.check(not differences, some(differences))


@claims("file/*")
def test_the_file(claim, workspace):
    """Read from the file's own tables."""
    model = workspace.tokenizer(claim.tokenizer)

    def mergeable():
        return len({model.merged(*merge) for merge in model.merges})

    measure = {
        "normal": lambda: len(model.tokens),
        "special": lambda: len(model.special),
        "merges": lambda: len(model.merges),
        "mergeable": mergeable,
        "paths": lambda: len(model.merges) / max(mergeable(), 1),
        "ignore-merges": lambda: bool(model.settings["model"].get("ignore_merges")),
        "decoder": lambda: (
            behaviour(model)["decoder"] == behaviour(workspace.tokenizer("o200k_base"))["decoder"]
        ),
    }
    claim.check(measure[claim.column]())
