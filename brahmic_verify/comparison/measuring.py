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
from brahmic_verify.runs import settings
from brahmic_verify.runs import tokenizer_metrics as figures
from brahmic_verify.runs.specs import resolve, short_names, silently
from brahmic_verify.surgery.cache import Announce
from brahmic_verify.text.languages import language_code
from brahmic_verify.tokenizer import TokenizerModel


@dataclass(frozen=True)
class Entrant:
    spec: str
    sha256: str
    caveat: str | None
    figures: figures.Figures
    examples: dict[str, Cut]  # By text.


@dataclass(frozen=True)
class Measurements:
    text: str  # What they were made on.
    languages: list[str]
    entrants: dict[str, Entrant]  # By short name.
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
    if not (specs := list(dict.fromkeys(specs))):
        raise InputError("there is nothing to compare; name at least one tokenizer")
    codes = list(
        dict.fromkeys(language_code(c) for each in languages for c in each.split(",") if c)
    )
    others = store.for_other_inputs(*specs)
    texts: Texts = (
        CorpusTexts(corpus, codes, options)
        if corpus
        else EvaluationTexts(codes or settings.DEFAULT_LANGUAGES, others)
    )

    def enter(spec: str) -> Entrant:
        announce(f"measuring {spec}")
        with encoding_errors(spec):
            return _entrant(spec, resolve(spec, store, announce), others, texts)

    # The libraries encode without the interpreter, which a second tokenizer can use meanwhile.
    with ThreadPoolExecutor(1 if corpus else 2) as pool:
        entrants = dict(zip(short_names(specs), pool.map(enter, specs), strict=True))
    return Measurements(texts.title, list(texts.samples), entrants, texts.omitted)


def _entrant(spec: str, model: TokenizerModel, store: Store, texts: Texts) -> Entrant:
    tallies = texts.tallies(model)
    measured = {code: tally for code, tally in tallies.items() if not isinstance(tally, str)}
    found = figures.by_language(model, measured, parallel=texts.parallel)
    if unmeasured := {code: why for code, why in tallies.items() if isinstance(why, str)}:
        found.unmeasured[", ".join(unmeasured)] = next(iter(unmeasured.values()))
        found.costs.clear()  # Those of some languages are another quantity.
        for name in ("Gini", "vocabulary in use %"):
            found.general.pop(name, None)
    figures.add_the_rest(found, model, texts.samples.values(), store)
    sentences = probes("sentences")
    examples = [sentences[code] for code in tallies if code in sentences]
    examples += [probes("examples")["digits"], probes("hard-text")["code"]]
    cuts = {text: cut(model, text) for text in examples}
    return Entrant(spec, model.sha256, model.caveat, found, cuts)
