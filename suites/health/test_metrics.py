"""The field's metrics, by language. They describe; only damage to the text fails."""

import pytest

from brahmic_verify.measure import metrics
from brahmic_verify.measure.encoding import SpansWordsError
from brahmic_verify.text.languages import language_name
from brahmic_verify.workspace import user_corpus
from brahmic_verify.workspace.gate import metrics_on_flores, metrics_on_the_corpus
from brahmic_verify.workspace.inputs import UNDER_TEST

pytestmark = pytest.mark.health


def report(check, title, tokenizer, tallies, *, english=None):
    rows = [
        {
            "language": language_name(code),
            **metrics.of_tally(tally, tokenizer.vocab_size),
            **({"parity": tally.tokens / english.tokens} if english and english.tokens else {}),
        }
        for code, tally in tallies.items()
        if tally.tokens
    ]
    if rows:
        costs = [row.get("parity") or 1 / row["bytes per token"] for row in rows]
        check.measured = f"Gini {metrics.gini(costs):.3f}"
        check.table(title, rows, caption=f"{check.measured} across these {len(rows)} languages.")
    check.details["definitions"] = metrics.DEFINITIONS


def test_metrics_on_flores(check, workspace, tokenizer, examine):
    """Metrics on parallel text, in which the tokenizer's own languages are not damaged."""
    tallies, unmeasured = {}, []
    for code in workspace.settings.languages:
        try:
            tallies[code] = workspace.raw_tally(UNDER_TEST, "flores200", code)
        except SpansWordsError as error:
            unmeasured.append(error)
    english = (
        workspace.raw_tally(UNDER_TEST, "flores200", "en") if not unmeasured else tallies.get("en")
    )
    report(check, "Metrics on FLORES-200", tokenizer, tallies, english=english)
    examine(metrics_on_flores)
    if unmeasured:
        check.not_measured(str(unmeasured[0]), partial=f"{len(tallies)} languages were measured")


def test_metrics_on_the_corpus(check, workspace, tokenizer, examine):
    """The same on a sample of the user's text, which is not parallel and so has no parity."""
    survey = user_corpus.survey(workspace)
    codes = survey.by_language()
    tallies = {code: user_corpus.sample_tally(workspace, UNDER_TEST, code) for code in codes}
    check.notes.append(survey.extent)
    report(check, "Metrics on your corpus", tokenizer, tallies)
    examine(metrics_on_the_corpus)
