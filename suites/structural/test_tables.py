"""The paper's structural and per-script tables, for every tokenizer that is present."""

import math

from brahmic_verify.assets import registry
from brahmic_verify.assets.identity import stand_in
from brahmic_verify.measure.structure import with_scripts
from brahmic_verify.plugin.checks import claims
from brahmic_verify.text.scripts import BRAHMIC

TABLES_WITH_SIZES = ("structure", "flores200", "bytes-per-token", "brahmic-share", "non-indic")


@claims(*(f"{table}/*/vocab" for table in TABLES_WITH_SIZES), "same-budget/vocab/*")
def test_vocabulary_size(claim, bench):
    """Normal and special tokens together."""
    claim.check(bench.constraints(claim.tokenizer).vocab_size)


@claims("structure/*/pre-tokenizer", "structure/*/longest", "structure/*/clean")
def test_structure(claim, bench):
    """On the exact bytes of the normal tokens."""
    claim.check(getattr(bench.constraints(claim.tokenizer), claim.column.replace("-", "_")))


@claims("structure/*/over-32", "same-budget/over-32/*")
def test_long_tokens(claim, bench):
    """The paper's tables count long special tokens too."""
    found = bench.constraints(claim.tokenizer)
    asset = registry().tokenizers.get(claim.tokenizer)
    if asset and asset.stand_in and stand_in(asset, bench.tokenizer(asset.name)):
        claim.not_measured(
            f"this copy is {asset.stand_in}, which has other special tokens; "
            f"remove it, then run `brahmic-verify fetch {asset.name}` with the Hub in reach",
            partial=f"it has {len(found.over_ceiling)} long normal tokens "
            f"and {len(found.special_over_ceiling)} long special ones",
        )
    claim.check_count(found.over_ceiling + found.special_over_ceiling)


@claims("structure/*/cross-script", "same-budget/cross-script/*")
def test_cross_script_tokens(claim, bench):
    """Whole characters only; Han, kana and Hangul are one writing system."""
    claim.check_count(bench.constraints(claim.tokenizer).cross_script)


def brahmic_figure(bench, name, row):
    counts = bench.brahmic_counts(name)
    if row == "share":
        return 100 * counts["total"] / bench.constraints(name).vocab_size
    return counts[row if row == "total" else row.title()]


@claims("script-tokens/*", "same-budget/oriya/*")
def test_tokens_by_script(claim, bench):
    """Tokens with a whole character of the script's Unicode block."""
    ours = brahmic_figure(bench, claim.tokenizer, claim.row)
    if claim.column == "ratio":
        tekken = brahmic_figure(bench, "tekken", claim.row)
        ours = ours / tekken if tekken else math.inf if ours else 0
    claim.check(ours)


@claims("brahmic-share/*/tokens", "brahmic-share/*/per*")
def test_brahmic_share(claim, bench):
    """Tokens with a whole character of any of the nine blocks, over the vocabulary size."""
    figure = brahmic_figure(
        bench, claim.tokenizer, "total" if claim.column == "tokens" else "share"
    )
    claim.check(10 * figure if claim.column == "per-thousand" else figure)


@claims("regime/*/mostly-bytes")
def test_byte_fallback_regime(claim, bench):
    """A script is in the regime if no token holds a whole character of it."""
    bare = [script for script in BRAHMIC if not bench.brahmic_counts(claim.tokenizer)[script]]
    claim.check(len(bare) > len(BRAHMIC) / 2, f"{len(bare)} of {len(BRAHMIC)} scripts")


@claims("regime/*/has-oriya")
def test_has_oriya(claim, bench):
    """Tokens with a whole character of the Oriya block."""
    claim.check(bench.brahmic_counts(claim.tokenizer)["Oriya"] > 0)


@claims("regime/tekken/inherits-o200k")
def test_tekken_inherits_from_o200k(claim, bench):
    """An inherited token would be in both vocabularies."""
    tokens = with_scripts(
        bench.tokenizer("tekken").tokens.values(), ["Devanagari", "Bengali", "Tamil"]
    )
    own = set(tokens) - set(bench.tokenizer("o200k_base").tokens.values())
    claim.check(not own, f"{len(own):,} of its {len(tokens):,} are not in o200k_base")


@claims("same-budget/*", measurable=False)
def test_functional_special_tokens(claim):
    """The paper does not say which special tokens it counts."""
    claim.unmeasurable()
