"""The tokenizer on the user's own text, from --tokenizer-corpus."""

from collections import Counter
from itertools import combinations

import pytest

from brahmic_verify.measure import metrics
from brahmic_verify.measure.tally import count
from brahmic_verify.text.display import show, some
from brahmic_verify.workspace import user_corpus
from brahmic_verify.workspace.gate import corpus_comes_back
from brahmic_verify.workspace.inputs import UNDER_TEST

pytestmark = pytest.mark.health

RARE = 5  # Fires in the sample.
DRIFT = 1.25  # The ratio of two sources' bytes per token that earns a note.


@pytest.fixture
def survey(workspace):
    return user_corpus.survey(workspace)


def listed(tags):
    return some(f"{show(tag)} {times:,} times" for tag, times in tags.most_common())


def test_corpus_comes_back(check, survey, examine):
    """The corpus survives a round trip, with its words whole and few of them unknown."""
    check.notes.append(survey.extent)
    examine(corpus_comes_back)


def test_no_control_tokens_in_the_text(check, survey):
    """No document holds a special or reserved literal, which would be encoded as the real thing."""
    check.measured = survey.own_tags.total()
    if survey.own_tags:
        check.fail(
            "the text holds control tokens",
            example=listed(survey.own_tags),
            remedy="remove them, or encode with special tokens split",
        )


def test_no_foreign_chat_tags_in_the_text(check, survey):
    """Another model's chat tags are only text here, and a sign of unclean data."""
    check.measured = survey.foreign_tags.total()
    if survey.foreign_tags:
        check.remark(
            "the text holds chat tags that are not tokens",
            example=listed(survey.foreign_tags),
            remedy="strip them, or map them to this tokenizer's",
        )


def test_vocabulary_use(check, workspace, tokenizer, survey):
    """How much of the vocabulary the corpus uses, and how long the tail is."""
    tallies = [
        user_corpus.sample_tally(workspace, UNDER_TEST, code) for code in survey.by_language()
    ]
    fires, size = sum((tally.fires for tally in tallies), Counter()), len(tokenizer.tokens)
    rare = sum(times <= RARE for times in fires.values())
    check.measured = 100 * len(fires) / size
    row = {
        "tokens": fires.total(),
        "IDs used": len(fires),
        "used %": check.measured,
        f"used {RARE} times or fewer": rare,
    }
    check.table("Vocabulary use", [row], caption=f"Measured {survey.extent}.")
    if len(fires) < size / 2:
        unused = next(token for id_, token in tokenizer.tokens.items() if id_ not in fires)
        check.remark(
            f"over half of the vocabulary is unused {survey.extent}",
            example=show(unused),
            remedy="prune it, if the corpus is large and typical",
        )


def test_drift_between_sources(check, tokenizer, survey):
    """Two sources in one language compress about alike."""
    pairs = [(a, b) for a, b in combinations(sorted(survey.sample), 2) if a.language == b.language]
    if not pairs:
        check.not_applicable("no language has two sources")
    tallies = {
        label: count(tokenizer, survey.sample[label])
        for label in {x for pair in pairs for x in pair}
    }
    rows = [
        {
            "sources": f"{a.language}: {a.source} and {b.source}",
            "bytes per token ratio": max(
                ratio := tallies[a].bytes_per_token / tallies[b].bytes_per_token, 1 / ratio
            ),
            "divergence": metrics.divergence(tallies[a], tallies[b]),
        }
        for a, b in pairs
    ]
    rows.sort(key=lambda row: -row["bytes per token ratio"])
    check.table(
        "Drift between sources",
        rows[:20],
        caption="The pairs that differ most. Divergence is Jensen-Shannon's, in bits.",
    )
    check.measured = rows[0]["bytes per token ratio"]
    if check.measured > DRIFT:
        check.remark(
            f"one source costs {check.measured:.2f} times another",
            example=rows[0]["sources"],
            remedy="look for markup or a wrong encoding in the dearer one",
        )
