"""The field's metrics, by language. They describe; only damage to the text fails."""

import pytest

from brahmic_verify.measure.definitions import DEFINITIONS, FEWEST_WORDS
from brahmic_verify.measure.encoding import SpansWordsError
from brahmic_verify.text.languages import corpus_of, language_name
from brahmic_verify.workspace import figures, user_corpus
from brahmic_verify.workspace.gate import metrics_on_flores, metrics_on_the_corpus
from brahmic_verify.workspace.inputs import UNDER_TEST

pytestmark = pytest.mark.health


def report_languages(check, title, found):
    rows = [
        {"language": language_name(code) + " †" * found.loses(code), **values}
        for code, values in found.languages.items()
    ]
    check.measured = f"Gini {found.general.get('Gini', 0):.3f}"
    caption = f"{check.measured} across {len(found.costs)} languages."
    if any(map(found.loses, found.languages)):
        caption += " † marks a language that loses text, whose figures are therefore too good."
    check.table(title, rows, caption=caption)
    check.details["definitions"] = DEFINITIONS


def report_the_rest(check, found):
    general = [{"metric": name, "value": value} for name, value in found.general.items()]
    missing = " ".join(f"Not measured, {what}: {why}." for what, why in found.unmeasured.items())
    check.table("Vocabulary, Unicode forms, digits and code", general, caption=missing)
    shares = [{"script": s, "script share %": n} for s, n in found.scripts.items() if n >= 0.1]
    check.table("Vocabulary by script", shares)
    morphemes = [
        {
            "language": language_name(code),
            "morpheme recall %": score.recall,
            "morpheme precision %": score.precision,
            "words scored": f"{score.words:,}" + " (too few)" * (score.words < FEWEST_WORDS),
            "one-token words": score.one_token_words,
        }
        for code, score in found.morphemes.items()
    ]
    check.table("Morpheme boundaries", morphemes)


def test_metrics_on_flores(check, workspace, tokenizer, examine):
    """Metrics on parallel text, in which the tokenizer's own languages are not damaged."""
    tallies, unmeasured = {}, []
    for code in workspace.settings.languages:
        try:
            tallies[code] = workspace.raw_tally(UNDER_TEST, corpus_of(code), code)
        except SpansWordsError as error:
            unmeasured.append(error)
    found = figures.by_language(tokenizer, tallies, parallel=True)
    if "en" not in tallies and not unmeasured:
        english = workspace.raw_tally(UNDER_TEST, "flores200", "en").tokens
        for code, tokens in found.costs.items() if english else ():
            found.languages[code]["parity"] = tokens / english
    report_languages(check, "Metrics on FLORES-200", found)
    samples = (workspace.sample(corpus_of(code), code) for code in tallies)
    figures.add_the_rest(found, tokenizer, samples, workspace.store)
    report_the_rest(check, found)
    examine(metrics_on_flores)
    if unmeasured:
        check.not_measured(str(unmeasured[0]), partial=f"{len(tallies)} languages were measured")


def test_metrics_on_the_corpus(check, workspace, tokenizer, examine):
    """The same on a sample of the user's text, which is not parallel and so has no parity."""
    survey = user_corpus.survey(workspace)
    codes = survey.by_language()
    tallies = {code: user_corpus.sample_tally(workspace, UNDER_TEST, code) for code in codes}
    check.notes.append(survey.extent)
    found = figures.by_language(tokenizer, tallies, parallel=False)
    report_languages(check, "Metrics on your corpus", found)
    examine(metrics_on_the_corpus)
