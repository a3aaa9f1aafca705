"""The field's metrics, by language. They describe; only damage to the text fails."""

from collections import Counter
from contextlib import suppress

from brahmic_verify.errors import MissingInputError
from brahmic_verify.gate import language_damage as languages
from brahmic_verify.gate.checks.corpus import corpus_comes_back
from brahmic_verify.measure.definitions import DEFINITIONS, FEWEST_WORDS
from brahmic_verify.measure.encoding import SpansWordsError
from brahmic_verify.measure.sample import Sample
from brahmic_verify.runs import tokenizer_metrics as figures
from brahmic_verify.runs import user_corpus
from brahmic_verify.runs.findings import Findings, Measured, Table
from brahmic_verify.runs.workspace import UNDER_TEST, Workspace
from brahmic_verify.text.languages import FLORES_BY_SCRIPT, corpus_of, language_name


def metrics_on_flores(workspace: Workspace) -> Findings:
    """Metrics on parallel text, in which the tokenizer's own languages are not damaged."""
    model, tallies, unmeasured = workspace.tokenizer(), {}, []
    if model.header and not (model.can_encode or workspace.settings.chosen_languages):
        raise MissingInputError(
            model.caveat or "llama.cpp is slow on every language; name a few with --languages"
        )
    for code in workspace.settings.languages:
        try:
            tallies[code] = workspace.raw_tally(UNDER_TEST, corpus_of(code), code)
        except SpansWordsError as error:
            unmeasured.append(str(error))
    found = figures.by_language(model, tallies, parallel=True)
    if "en" not in tallies and not unmeasured:
        english = workspace.raw_tally(UNDER_TEST, "flores200", "en").tokens
        for code, tokens in found.costs.items() if english else ():
            found.languages[code]["parity"] = tokens / english
    yield from _by_language("Metrics on FLORES-200", found)
    samples = (workspace.sample(corpus_of(code), code) for code in tallies)
    figures.add_the_rest(found, model, samples, workspace.store)
    yield from _the_rest(found)
    yield from _damage(workspace)
    if unmeasured:
        raise MissingInputError(unmeasured[0], partial=f"{len(tallies)} languages were measured")


def metrics_on_the_corpus(workspace: Workspace) -> Findings:
    """The same on a sample of the user's text, which is not parallel and so has no parity."""
    codes = user_corpus.survey(workspace).by_language()
    tallies = {code: user_corpus.sample_tally(workspace, UNDER_TEST, code) for code in codes}
    found = figures.by_language(workspace.tokenizer(), tallies, parallel=False)
    yield from corpus_comes_back(workspace)  # Metrics of text that is damaged mean nothing.
    yield from _by_language("Metrics on your corpus", found)


def _by_language(title: str, found: figures.Figures) -> Findings:
    rows = [
        {"language": language_name(code) + " †" * found.loses(code), **values}
        for code, values in found.languages.items()
    ]
    gini = f"Gini {found.general.get('Gini', 0):.3f}"
    caption = f"{gini} across {len(found.costs)} languages."
    if any(map(found.loses, found.languages)):
        caption += " † marks a language that loses text, whose figures are therefore too good."
    yield Measured(gini, details={"definitions": DEFINITIONS})
    yield Table(title, rows, caption)


def _the_rest(found: figures.Figures) -> Findings:
    general = [{"metric": name, "value": value} for name, value in found.general.items()]
    missing = " ".join(f"Not measured, {what}: {why}." for what, why in found.unmeasured.items())
    yield Table("Vocabulary, Unicode forms, digits and code", general, missing)
    shares = [{"script": s, "script share %": n} for s, n in found.scripts.items() if n >= 0.1]
    yield Table("Vocabulary by script", shares)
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
    yield Table("Morpheme boundaries", morphemes)


def _damage(workspace: Workspace) -> Findings:
    exam = workspace.exam
    for code in _own_languages(workspace) if languages.can_damage(exam.intended) else ():
        sample = workspace.sample(corpus_of(code), code)
        damage = languages.Damage(exam.intended, code in workspace.settings.chosen_languages)
        if sample.is_whole:
            damage.add_documents(sample.texts)
        else:
            damage.add_words(_words(sample))
        yield from damage.faults(code, lossless=exam.lossless)


def _own_languages(workspace: Workspace) -> list[str]:
    """Return those that the user names, and for each script of the vocabulary its best known."""
    own, intended = list(workspace.settings.chosen_languages), workspace.exam.intended
    for script in languages.own_scripts(intended):
        words = {}
        for code in FLORES_BY_SCRIPT.get(script, ()):
            with suppress(MissingInputError):
                words[code] = dict(_words(workspace.sample("flores200", code)).most_common(2000))
        if words:
            own.append(languages.best_known(intended, words))
    return list(dict.fromkeys(own))


def _words(sample: Sample) -> Counter[str]:
    words = Counter[str]()
    for text, times in zip(sample.texts, sample.weights.tolist(), strict=True):
        for word in text.split():
            words[word] += times
    return words
