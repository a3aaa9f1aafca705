"""The field's metrics, by language. They describe; only unknown tokens fail."""

import pytest

from brahmic_verify.measure import metrics
from brahmic_verify.plugin import user_corpus
from brahmic_verify.plugin.inputs import UNDER_TEST
from brahmic_verify.text.display import some
from brahmic_verify.text.languages import language_name

pytestmark = pytest.mark.health


def report(check, title, tokenizer, texts, tallies, *, english=None):
    silent = [language_name(code) for code, tally in tallies.items() if not tally.tokens]
    unknown = [language_name(code) for code, tally in tallies.items() if tally.unknown]
    rows = [
        {
            "language": language_name(code),
            **metrics.of_tally(tally, tokenizer.vocab_size),
            **({"parity": tally.tokens / english.tokens} if english and english.tokens else {}),
            **metrics.of_boundaries(tokenizer, texts[code]),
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


def test_metrics_on_flores(check, bench, tokenizer):
    """Fertility, parity, Gini, Rényi efficiency and the rest, on parallel text."""
    texts = {code: bench.corpus("flores200", code) for code in bench.settings.languages}
    tallies = {code: bench.raw_tally(UNDER_TEST, "flores200", code) for code in texts}
    english = bench.raw_tally(UNDER_TEST, "flores200", "en")
    report(check, "Metrics on FLORES-200", tokenizer, texts, tallies, english=english)


def test_metrics_on_the_corpus(check, bench, tokenizer):
    """The same on a sample of the user's text, which is not parallel and so has no parity."""
    survey = user_corpus.survey(bench)
    texts = survey.by_language()
    tallies = {code: user_corpus.sample_tally(bench, UNDER_TEST, code) for code in texts}
    check.notes.append(survey.extent)
    report(check, "Metrics on your corpus", tokenizer, texts, tallies)
