"""The field's metrics, by language. They describe the tokenizer, and only damage to text fails."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

from brahmic_verify.errors import MissingInputError
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.corpus import language_damage
from brahmic_verify.gate.corpus import survey as corpus_survey
from brahmic_verify.gate.corpus.corpus_damage import corpus_damage
from brahmic_verify.measure.definitions import DEFINITIONS, FEWEST_WORDS
from brahmic_verify.measure.encoding import SpansWordsError
from brahmic_verify.measure.sample import Sample
from brahmic_verify.runs import tokenizer_metrics
from brahmic_verify.runs.findings import Findings, Measured, Severity, Table
from brahmic_verify.runs.tokenizer_metrics import Figures
from brahmic_verify.runs.workspace import UNDER_TEST
from brahmic_verify.text.languages import FLORES_BY_SCRIPT, corpus_of, language_name


def metrics_on_flores(context: RunContext) -> Findings:
    """Measure each language of FLORES-200, and check that the tokenizer's own are not damaged.

    Its own languages are those that you name, and for each main script of the vocabulary the
    language that it knows best. Over 0.1% of words changed, or over 0.5% of tokens unknown, fails.
    If you name languages, damage to one of a lesser script is a note.
    The metrics are computed only for a run that has reports to show them in.

    Why it matters: Fertility sets what a language costs, and how much of it fits in the context. A
    tokenizer that drops part of a language looks cheap, and cannot model it.

    Example: A Marathi vocabulary was trained with too small an alphabet, and lacks the letter ळ.

    Remedy: Add the missing characters, or train the tokenizer again with byte fallback.
    """
    model, workspace = context.model, context.workspace
    if not context.settings.shows_metrics:
        yield from _damage_to_its_own_languages(context)
        return
    if model.header and not model.can_encode and not context.settings.chosen_languages:
        slow = "llama.cpp is slow on every language; name a few with --languages"
        raise MissingInputError(model.caveat or slow)
    tallies = {}
    obstacles = []
    for code in context.settings.languages:
        try:
            tallies[code] = workspace.raw_tally(UNDER_TEST, corpus_of(code), code)
        except SpansWordsError as error:
            obstacles.append(str(error))
    found = tokenizer_metrics.by_language(model, tallies, parallel=True)
    if "en" not in tallies and not obstacles:
        # Parity is against English, even when that is not among the languages.
        english = workspace.raw_tally(UNDER_TEST, "flores200", "en").tokens
        if english:
            for code, tokens in found.costs.items():
                found.languages[code]["parity"] = tokens / english
    yield from _language_table("Metrics on FLORES-200", found)
    samples = (workspace.sample(corpus_of(code), code) for code in tallies)
    tokenizer_metrics.add_general_metrics(found, model, samples, workspace.store)
    yield from _general_tables(found)
    yield from _damage_to_its_own_languages(context)
    if obstacles:
        raise MissingInputError(obstacles[0], partial=f"{len(tallies)} languages were measured")


def metrics_on_the_corpus(context: RunContext) -> Findings:
    """Measure each language in a sample of your corpus, and check that none is damaged.

    Why it matters: Your own text may cost far more than a benchmark's. Its figures mean nothing if
    the tokenizer loses some of it.

    Example: Hindi needs 1.6 tokens a word on FLORES-200, and 2.4 on your romanised chat logs.

    Remedy: Fix any damage first. To make a language cheaper, use `brahmic-verify extend`.
    """
    workspace = context.workspace
    survey = corpus_survey.survey(workspace)
    yield Measured(None, survey.extent)
    yield from corpus_damage(context)
    if not context.settings.shows_metrics:
        return
    tallies = {}
    for code in survey.by_language():
        tallies[code] = corpus_survey.sample_tally(workspace, UNDER_TEST, code)
    found = tokenizer_metrics.by_language(context.model, tallies, parallel=False)
    yield from _language_table("Metrics on your corpus", found)


def _language_table(title: str, found: Figures) -> Findings:
    rows = []
    for code, values in found.languages.items():
        mark = " †" if found.loses(code) else ""
        rows.append({"language": language_name(code) + mark, **values})
    gini = f"Gini {found.general.get('Gini', 0):.3f}"
    caption = f"{gini} across {len(found.costs)} languages."
    if any(map(found.loses, found.languages)):
        caption += " † marks a language that loses text, whose figures are therefore too good."
    yield Measured(gini, details={"definitions": DEFINITIONS})
    yield Table(title, rows, caption)


def _general_tables(found: Figures) -> Findings:
    general = [{"metric": name, "value": value} for name, value in found.general.items()]
    missing = " ".join(f"Not measured, {what}: {why}." for what, why in found.unmeasured.items())
    yield Table("Vocabulary, Unicode forms, digits and code", general, missing)
    shares = [{"script": s, "script share %": n} for s, n in found.scripts.items() if n >= 0.1]
    yield Table("Vocabulary by script", shares)
    morphemes = []
    for code, score in found.morphemes.items():
        warning = " (too few)" if score.words < FEWEST_WORDS else ""
        row = {
            "language": language_name(code),
            "morpheme recall %": score.recall,
            "morpheme precision %": score.precision,
            "words scored": f"{score.words:,}{warning}",
            "one-token words": score.one_token_words,
        }
        morphemes.append(row)
    yield Table("Morpheme boundaries", morphemes)


def _damage_to_its_own_languages(context: RunContext) -> Findings:
    if not language_damage.can_damage(context.intended):
        return
    guessed = _best_known_languages(context)
    named = context.settings.chosen_languages
    for code in dict.fromkeys([*named, *guessed]):
        sample = context.workspace.sample(corpus_of(code), code)
        is_named = code in named
        damage = language_damage.Damage(context.intended, is_named)
        if sample.is_whole:
            damage.add_documents(sample.texts)
        else:
            damage.add_words(_word_counts(sample))
        # Once the user has said what it is for, we insist only on the vocabulary's main script.
        is_its_own = is_named or not named or code == guessed[0]
        for found in damage.faults(code, lossless=context.lossless):
            if is_its_own:
                yield found
            else:
                remedy = f"none, unless it is for {language_name(code)} too"
                yield replace(found, severity=Severity.NOTE, remedy=remedy)


def _best_known_languages(context: RunContext) -> list[str]:
    """Return the best known language of each script of the vocabulary, the largest script first."""
    own = []
    for script in language_damage.own_scripts(context.intended):
        common_words = {}
        for code in FLORES_BY_SCRIPT.get(script, ()):
            with suppress(MissingInputError):  # Chinese and Japanese have no embedded word counts.
                sample = context.workspace.sample("flores200", code)
                common_words[code] = dict(_word_counts(sample).most_common(2000))
        if common_words:
            own.append(language_damage.best_known(context.intended, common_words))
    return list(dict.fromkeys(own))


def _word_counts(sample: Sample) -> Counter[str]:
    words = Counter[str]()
    for text, times in zip(sample.texts, sample.weights.tolist(), strict=True):
        for word in text.split():
            words[word] += times
    return words
