"""The paper's account of the crop, put to o200k_base."""

import pytest

from brahmic_verify.measure import structure
from brahmic_verify.plugin.checks import claims
from brahmic_verify.text.scripts import scripts_in, writing_systems

pytestmark = pytest.mark.xdist_group("o200k_base")

SCRIPTS = {
    name.lower(): [name]
    for name in ["Han", "Hangul", "Arabic", "Cyrillic", "Thai", "Greek", "Hebrew", "Sinhala"]
}
SCRIPTS["kana"] = ["Hiragana", "Katakana"]
SCRIPTS["total"] = [script for scripts in SCRIPTS.values() for script in scripts]


@pytest.fixture(scope="module")
def pruned(workspace):
    return structure.with_scripts(
        workspace.tokenizer("o200k_base").tokens.values(), SCRIPTS["total"]
    )


@claims("stage1/*")
def test_tokens_in_the_pruned_scripts(claim, pruned):
    """Tokens with a whole character of the Unicode script."""
    claim.check(len(structure.with_scripts(pruned, SCRIPTS[claim.row])))


@claims("prune/survivors/*")
def test_what_outlasts_the_script_prune(claim, workspace, pruned):
    """Remove the nine scripts, and nothing else."""
    found = workspace.constraints("o200k_base")
    if claim.column == "all":
        claim.check(found.vocab_size - len(pruned))
    else:
        offenders = getattr(found, claim.column.replace("-", "_"))
        claim.check(len(set(offenders) - set(pruned)))


@claims("prune/offenders/*")
def test_kinds_of_offender(claim, workspace):
    """The long and cross-script tokens, by Unicode script."""
    found = workspace.constraints("o200k_base")
    kinds = {
        "han-latin": [t for t in found.cross_script if writing_systems(t) == {"Han", "Latin"}],
        "thai": structure.with_scripts(found.over_ceiling, ["Thai"]),
        "fillers": [t for t in found.over_ceiling if not scripts_in(t)],
    }
    claim.check(len(kinds[claim.column]))
