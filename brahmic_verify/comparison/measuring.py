"""Measuring several tokenizers on the same text, two at a time so that memory stays flat."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from brahmic_verify.assets import Store
from brahmic_verify.comparison.cuts import Cut, cut
from brahmic_verify.comparison.texts import CorpusTexts, EvaluationTexts, Texts
from brahmic_verify.corpus import Omissions, ReadOptions
from brahmic_verify.errors import InputError, encoding_errors
from brahmic_verify.probes import probes
from brahmic_verify.runs import settings, tokenizer_metrics
from brahmic_verify.runs.specs import resolve, short_names, silently
from brahmic_verify.surgery.cache import Announce
from brahmic_verify.text.languages import language_code
from brahmic_verify.tokenizer import TokenizerModel


@dataclass(frozen=True)
class MeasuredTokenizer:
    spec: str
    sha256: str
    caveat: str | None
    figures: tokenizer_metrics.Figures
    examples: dict[str, Cut]  # By text.


@dataclass(frozen=True)
class Measurements:
    text: str  # What they were made on.
    languages: list[str]
    tokenizers: dict[str, MeasuredTokenizer]  # By short name.
    omitted: Omissions


def measure(
    specs: Sequence[str],
    store: Store,
    *,
    corpus: Sequence[str],
    languages: Sequence[str],
    options: ReadOptions,
    announce: Announce = silently,
) -> Measurements:
    """Measure each tokenizer on the corpus, or without one on the embedded word counts."""
    specs = list(dict.fromkeys(specs))
    if not specs:
        raise InputError("there is nothing to compare; name at least one tokenizer")
    labels = [label for each in languages for label in each.split(",") if label]
    codes = list(dict.fromkeys(map(language_code, labels)))
    other_inputs = store.for_other_inputs(*specs)
    texts: Texts
    if corpus:
        texts = CorpusTexts(corpus, codes, options)
    else:
        texts = EvaluationTexts(codes or settings.COMPARED_LANGUAGES, other_inputs)

    def load_and_measure(spec: str) -> MeasuredTokenizer:
        announce(f"measuring {spec}")
        with encoding_errors(spec):
            return _measure_one(spec, resolve(spec, store, announce), other_inputs, texts)

    # The libraries encode without the interpreter, which a second tokenizer can use meanwhile.
    # A corpus is counted on several threads already.
    with ThreadPoolExecutor(1 if corpus else 2) as pool:
        measured = dict(zip(short_names(specs), pool.map(load_and_measure, specs), strict=True))
    return Measurements(texts.title, list(texts.samples), measured, texts.omitted)


def _measure_one(spec: str, model: TokenizerModel, store: Store, texts: Texts) -> MeasuredTokenizer:
    tallies = texts.tallies(model)
    measured = {code: tally for code, tally in tallies.items() if not isinstance(tally, str)}
    unmeasured = {code: why for code, why in tallies.items() if isinstance(why, str)}
    found = tokenizer_metrics.by_language(model, measured, parallel=texts.parallel)
    if unmeasured:
        found.unmeasured[", ".join(unmeasured)] = next(iter(unmeasured.values()))
        # A figure across only some of the languages would be another quantity.
        found.costs.clear()
        for name in ("Gini", "vocabulary in use %"):
            found.general.pop(name, None)
    tokenizer_metrics.add_general_metrics(found, model, texts.samples.values(), store)
    sentences = probes("sentences")
    examples = [sentences[code] for code in tallies if code in sentences]
    examples += [probes("examples")["digits"], probes("hard-text")["code"]]
    cuts = {text: cut(model, text) for text in examples}
    return MeasuredTokenizer(spec, model.sha256, model.caveat, found, cuts)
