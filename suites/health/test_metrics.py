"""The field's metrics, by language. They describe; only unknown tokens fail."""

import pytest

from brahmic_verify.measure import metrics
from brahmic_verify.text.display import some
from brahmic_verify.text.languages import language_name
from brahmic_verify.workspace import user_corpus
from brahmic_verify.workspace.inputs import UNDER_TEST

pytestmark = pytest.mark.health


def report(check, title, tokenizer, tallies, *, english=None):
    silent = [language_name(code) for code, tally in tallies.items() if not tally.tokens]
    unknown = [language_name(code) for code, tally in tallies.items() if tally.unknown]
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
    if silent or unknown:
        check.fail(
            "text is dropped or becomes the unknown token",
            example=some(silent + unknown),
            remedy="turn on byte fallback",
        )


def test_metrics_on_flores(check, workspace, tokenizer):
    """Fertility, parity, Gini, Rényi efficiency and the rest, on parallel text."""
    tallies = {
        code: workspace.raw_tally(UNDER_TEST, "flores200", code)
        for code in workspace.settings.languages
    }
    english = workspace.raw_tally(UNDER_TEST, "flores200", "en")
    report(check, "Metrics on FLORES-200", tokenizer, tallies, english=english)


def test_metrics_on_the_corpus(check, workspace, tokenizer):
    """The same on a sample of the user's text, which is not parallel and so has no parity."""
    survey = user_corpus.survey(workspace)
    texts = survey.by_language()
    tallies = {code: user_corpus.sample_tally(workspace, UNDER_TEST, code) for code in texts}
    check.notes.append(survey.extent)
    report(check, "Metrics on your corpus", tokenizer, tallies)
