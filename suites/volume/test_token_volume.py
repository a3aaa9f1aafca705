"""Token volume on the corpus at hand, since the paper's own is not published."""

import pytest

from brahmic_verify.assets import registry
from brahmic_verify.corpus import ReadOptions
from brahmic_verify.measure.tally import spells
from brahmic_verify.plugin.checks import claims
from brahmic_verify.probes import probes
from brahmic_verify.runs.user_corpus import shards_of
from brahmic_verify.runs.verdict import Verdict
from brahmic_verify.runs.workspace import UNDER_TEST
from brahmic_verify.text.languages import INDIC, language_name
from brahmic_verify.volume.checkpoints import shard_key
from brahmic_verify.volume.count import count_corpus
from brahmic_verify.volume.summary import loss_of, summarise

pytestmark = pytest.mark.xdist_group("tekken")


@pytest.fixture
def volume(workspace):
    name, shards = shards_of(workspace, or_audit_text=True)
    options = workspace.settings.reading if workspace.settings.corpus else ReadOptions()
    names = [UNDER_TEST, "tekken", *([workspace.baseline] if workspace.settings.baseline else [])]

    def count():
        models = {each: workspace.tokenizer(each) for each in names}
        counted = count_corpus(shards, models, options, engine=workspace.settings.engine)
        return summarise(counted, names[-1])

    on = workspace.cached_in_run(
        "shards", compute=lambda: [shard_key(shard, options) for shard in shards]
    )
    summary = workspace.cached_on_disk(
        "token volume", tokenizers=names, depends_on=on, compute=count
    )
    learned_from = set(workspace.manifest["profile_sources"]) if workspace.manifest else set()
    seen = learned_from & {row["source"] for row in summary["sources"]}
    own = ", which is the builder's own training text" if seen else ""
    return summary | {"on": f"on {name}{own}"}


def tekken_over_ours(claim, under_test, volume, language):
    row = next((row for row in volume["languages"] if row["language"] == language), {})
    if not (tokens := row.get("tokens")) or not tokens[UNDER_TEST]:
        claim.not_measured(
            f"the corpus has no {language_name(language)}; add some to --tokenizer-corpus"
        )
    probe = probes("sentences")[language]
    if loss_of(row, UNDER_TEST)["loses_text"] or not spells(under_test.pieces(probe), probe):
        claim.conclude(
            Verdict.FAILED,
            f"it loses {language_name(language)} text, so fewer tokens prove nothing",
        )
    return tokens["tekken"] / tokens[UNDER_TEST]


@pytest.mark.check_id("volume/counts")
def test_counts(check, volume):
    """Documents, words, bytes and tokens by language; any text must yield tokens."""
    baseline = volume["baseline"]
    engines = (
        f"{name}: {about['engine']}" + (f" ({why})" if (why := about["why_not_fast"]) else "")
        for name, about in volume["tokenizers"].items()
    )
    check.table(
        "Token volume",
        [
            {
                "language": language_name(row.get("language", "total")),
                **{size: row[size] for size in ("documents", "words", "bytes")},
                "tokens": row["tokens"][UNDER_TEST],
                registry().title(baseline): row["tokens"][baseline],
                **{
                    f"saving {'%' if k == 'percent' else k}": v
                    for k, v in row["savings"].get(UNDER_TEST, {}).items()
                },
            }
            for row in [*volume["languages"], volume["total"]]
        ],
        caption=f"Counted {volume['on']}. Low and high bound a 95% bootstrap interval. "
        f"Engines: {'; '.join(engines)}.",
    )
    check.measured = volume["total"]["tokens"][UNDER_TEST]
    check.details["volume"] = volume
    silent = [
        row["language"]
        for row in volume["languages"]
        if row["words"] and not row["tokens"][UNDER_TEST]
    ]
    assert not silent, f"no tokens at all for {silent}"


@claims("direction/*/fewer-tokens", "direction/or/ratio")
def test_against_tekken(claim, under_test, volume):
    """Total tokens in one language."""
    ratio = tekken_over_ours(claim, under_test, volume, claim.row)
    claim.check(
        ratio if claim.column == "ratio" else ratio > 1,
        f"Tekken needs {ratio:.2f} times as many {volume['on']}",
    )


@claims("direction/all/*")
def test_languages_won(claim, under_test, volume):
    """All 11 languages must be in the corpus."""
    claim.check(
        sum(tekken_over_ours(claim, under_test, volume, code) > 1 for code in INDIC), volume["on"]
    )


@claims("volume/*", "four-way/*", measurable=False)
def test_on_the_papers_corpus(claim):
    """Absolute counts hold only for the paper's own mix."""
    claim.unmeasurable()
