"""The paper's structural and per-script tables, for every tokenizer that is present."""

import math
from operator import attrgetter
from statistics import fmean

from brahmic_verify.measure.structure import with_scripts
from brahmic_verify.plugin.checks import claims
from brahmic_verify.runs.workspace import UNDER_TEST
from brahmic_verify.text.display import show_tokens
from brahmic_verify.text.scripts import BRAHMIC, block_characters, is_cross_block

TABLES_WITH_SIZES = ("structure", "flores200", "bytes-per-token", "brahmic-share", "non-indic")


@claims(*(f"{table}/*/vocab" for table in TABLES_WITH_SIZES), "same-budget/vocab/*")
def test_vocabulary_size(claim, workspace):
    """Normal and special tokens together."""
    claim.check(workspace.constraints(claim.tokenizer).vocab_size)


@claims("structure/*/pre-tokenizer", "structure/*/longest", "structure/*/clean")
def test_structure(claim, workspace):
    """On the exact bytes of the normal tokens."""
    is_bare_model = claim.column == "pre-tokenizer" and claim.tokenizer != UNDER_TEST
    if (
        is_bare_model
        and workspace.fact(claim.tokenizer, "format", find=attrgetter("format")) == "sentencepiece"
    ):
        claim.not_measured("needs its tokenizer.json; a SentencePiece file names no pre-tokenizer")
    found = workspace.constraints(claim.tokenizer)
    if claim.column == "longest":
        claim.blame(found.over_ceiling)
    elif claim.column == "clean":
        claim.blame(found.over_ceiling + found.cross_script)
    claim.check(getattr(found, claim.column.replace("-", "_")))


@claims("structure/*/over-32", "same-budget/over-32/*")
def test_long_tokens(claim, workspace):
    """The paper's tables count long special tokens too."""
    found = workspace.constraints(claim.tokenizer)
    if stand_in := workspace.stand_in_for(claim.tokenizer):
        claim.not_measured(
            f"this copy is {stand_in}, which has other special tokens; "
            f"remove it, then run `brahmic-verify fetch {claim.tokenizer}` with the Hub in reach",
            partial=f"it has {len(found.over_ceiling)} long normal tokens "
            f"and {len(found.special_over_ceiling)} long special ones",
        )
    claim.check_count(found.over_ceiling + found.special_over_ceiling)


@claims("structure/*/cross-script", "same-budget/cross-script/*")
def test_cross_script_tokens(claim, workspace):
    """Whole characters only; Han, kana and Hangul are one writing system."""
    crossing, note = workspace.constraints(claim.tokenizer).cross_script, ""
    if claim.tokenizer == UNDER_TEST:
        by_block = filter(is_cross_block, workspace.tokenizer().tokens.values())
        if further := sorted(set(by_block) - set(crossing)):
            note = (
                f"the authors' scripts take the danda for Devanagari, and would count "
                f"{len(further):,} more: {show_tokens(further, most=2)}"
            )
    claim.check_count(crossing, note)


def brahmic_figure(workspace, name, row):
    counts = workspace.brahmic_counts(name)
    if row == "share":
        return 100 * counts["total"] / workspace.constraints(name).vocab_size
    return counts[row if row == "total" else row.title()]


@claims("script-tokens/*", "same-budget/oriya/*")
def test_tokens_by_script(claim, workspace):
    """Tokens with a whole character of the script's Unicode block."""
    ours = brahmic_figure(workspace, claim.tokenizer, claim.row)
    if claim.column == "ratio":
        tekken = brahmic_figure(workspace, "tekken", claim.row)
        ours = ours / tekken if tekken else math.inf if ours else 0
    claim.check(ours)


@claims("brahmic-share/*/tokens", "brahmic-share/*/per*")
def test_brahmic_share(claim, workspace):
    """Tokens with a whole character of any of the nine blocks, over the vocabulary size."""
    figure = brahmic_figure(
        workspace, claim.tokenizer, "total" if claim.column == "tokens" else "share"
    )
    claim.check(10 * figure if claim.column == "per-thousand" else figure)


@claims("regime/*/mostly-bytes")
def test_byte_fallback_regime(claim, workspace):
    """No token holds a whole character of the script, and its characters take 3 tokens each."""
    counts = workspace.brahmic_counts(claim.tokenizer)
    bare = [script for script in BRAHMIC if not counts[script]]

    def cost_of_each(model):
        return [fmean(map(len, model.encode_batch(block_characters(script)))) for script in bare]

    costs = workspace.fact(claim.tokenizer, "cost of bare scripts", find=cost_of_each)
    in_regime = sum(cost >= 3 for cost in costs)
    claim.check(
        in_regime > len(BRAHMIC) / 2,
        f"{len(bare)} of {len(BRAHMIC)} scripts have no token, and {in_regime} of those cost 3",
    )


@claims("regime/*/has-oriya")
def test_has_oriya(claim, workspace):
    """Tokens with a whole character of the Oriya block."""
    claim.check(workspace.brahmic_counts(claim.tokenizer)["Oriya"] > 0)


@claims("regime/tekken/inherits-o200k")
def test_tekken_inherits_from_o200k(claim, workspace):
    """An inherited token would be in both vocabularies."""
    tokens = with_scripts(
        workspace.tokenizer("tekken").tokens.values(), ["Devanagari", "Bengali", "Tamil"]
    )
    own = set(tokens) - set(workspace.tokenizer("o200k_base").tokens.values())
    claim.check(not own, f"{len(own):,} of its {len(tokens):,} are not in o200k_base")


@claims("same-budget/*", measurable=False)
def test_functional_special_tokens(claim):
    """The paper does not say which special tokens it counts."""
    claim.unmeasurable()
