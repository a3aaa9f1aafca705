"""Every metric of one tokenizer, as `compare` and the health report show them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from brahmic_verify.assets import Store, registry
from brahmic_verify.errors import MissingInputError
from brahmic_verify.measure import code, digits, metrics, morphology, normal_forms, vocabulary
from brahmic_verify.measure.loss import loses_text
from brahmic_verify.measure.morphology import MorphemeScore
from brahmic_verify.measure.sample import Sample
from brahmic_verify.measure.tally import Tally
from brahmic_verify.text.languages import ROMANISED, language_code
from brahmic_verify.tokenizer import TokenizerModel

MORPHOLOGY = "morphology"


@dataclass
class Figures:
    """Values are under their names in `measure.definitions`."""

    languages: dict[str, dict[str, float]] = field(default_factory=dict)
    general: dict[str, float | str] = field(default_factory=dict)
    scripts: dict[str, float] = field(default_factory=dict)
    morphemes: dict[str, MorphemeScore] = field(default_factory=dict)
    costs: dict[str, float] = field(default_factory=dict)  # By language: what Gini is of.
    on_lost_text: list[str] = field(default_factory=list)  # Names in `general`.
    unmeasured: dict[str, str] = field(default_factory=dict)  # What, and why not.

    def loses(self, language: str) -> bool:
        found = self.languages[language]
        return loses_text(found["unknown %"], found["lost %"])


def by_language(model: TokenizerModel, tallies: Mapping[str, Tally], *, parallel: bool) -> Figures:
    """Return the metrics of each language, and those across them."""
    found = Figures({c: metrics.of_tally(t, model.vocab_size) for c, t in tallies.items()})
    english = tallies["en"].tokens if parallel and "en" in tallies else 0
    for language, tally in tallies.items():
        # Romanised text is no translation of the others, so its total compares with none.
        if tally.tokens and not (parallel and language in ROMANISED):
            found.costs[language] = tally.tokens / (1 if parallel else tally.utf8_bytes)
            if english:
                found.languages[language]["parity"] = tally.tokens / english
    used = set[int]().union(*(tally.fires for tally in tallies.values()))
    found.general["vocabulary size"] = model.vocab_size
    found.general["vocabulary in use %"] = 100 * len(used) / model.vocab_size
    if len(found.costs) > 1:
        found.general["Gini"] = metrics.gini(found.costs.values())
    if any(map(found.loses, tallies)):
        found.on_lost_text += ["Gini", "NFD same IDs %", "NFD cost %"]
    return found


def add_general_metrics(
    found: Figures, model: TokenizerModel, samples: Iterable[Sample], store: Store
) -> None:
    """Add the metrics of the vocabulary, Unicode forms, digits, code and morphemes."""
    found.scripts, vowel_signs = vocabulary.composition(model)
    if vowel_signs is not None:
        found.general["vowel-sign starts %"] = vowel_signs
    spellings = (pair for sample in samples for pair in normal_forms.two_spellings(sample).items())
    found.general |= normal_forms.figures(model, spellings) | digits.figures(model)
    try:
        on_code = code.figures(model, store.corpus("humaneval").documents)
        if loses_text(0, on_code.pop("lost %")):
            found.on_lost_text += on_code
        found.general |= on_code
    except MissingInputError as error:
        found.unmeasured["code"] = str(error)
    try:
        found.morphemes = {c: morphology.score(model, w) for c, w in _lemmas(store).items() if w}
    except MissingInputError as error:
        found.unmeasured["morphemes"] = str(error)


@lru_cache(maxsize=1)
def _lemmas(store: Store) -> dict[str, dict[str, str]]:
    """Return each language's suffixed words, with their lemmas."""
    lemmas: dict[str, dict[str, str]] = {}
    for inside in registry().files[MORPHOLOGY].urls:
        name = inside.rpartition("/")[2].removeprefix("unimorph-")
        annotations = store.file(MORPHOLOGY, inside)[1].decode("utf-8-sig", "replace")
        words = lemmas.setdefault(language_code(name[:3].rstrip("_")), {})
        words |= morphology.suffixed_words(annotations)
    return lemmas
