"""The text that tokenizers are compared on: the embedded word counts, or the user's corpus."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from brahmic_verify.assets import Store, registry
from brahmic_verify.assets.store import how_to_get
from brahmic_verify.corpus import Omissions, ReadOptions, plan
from brahmic_verify.errors import InputError, MissingInputError
from brahmic_verify.measure.encoding import SpansWordsError, encode
from brahmic_verify.measure.sample import Sample
from brahmic_verify.measure.tally import Tally, fragments_among, tally_of
from brahmic_verify.runs import word_counts
from brahmic_verify.runs.user_corpus import RandomSample
from brahmic_verify.text.display import some
from brahmic_verify.text.languages import corpus_of
from brahmic_verify.tokenizer import TokenizerModel

_SAMPLE_CHARACTERS = 200_000  # For each language.


class Texts(Protocol):
    title: str
    parallel: bool
    samples: dict[str, Sample]
    omitted: Omissions

    def tallies(self, model: TokenizerModel) -> dict[str, Tally | str]:
        """Return each language's tally, or why there is none."""


class EvaluationTexts:
    """FLORES-200 and romanised Dakshina: as word counts, or as text where those will not do."""

    parallel = True

    def __init__(self, languages: Sequence[str], store: Store) -> None:
        self._store, self.omitted = store, Omissions()
        self.samples = {language: self._sample(language) for language in languages}
        corpora = dict.fromkeys(map(corpus_of, languages))
        self.title = " and ".join(map(registry().title, corpora))

    def _sample(self, language: str) -> Sample:
        path = word_counts.path_of(corpus_of(language), language)
        if path.exists():
            return word_counts.load(path)
        try:
            return self._text(language)
        except MissingInputError:
            embedded = some(word_counts.languages("flores200"), most=50)
            raise InputError(
                f"there is no text in {language!r}; pass a corpus, fetch flores200, "
                f"or choose among {embedded}"
            ) from None

    def _text(self, language: str) -> Sample:
        return Sample(self._store.corpus(corpus_of(language), language).documents)

    def tallies(self, model: TokenizerModel) -> dict[str, Tally | str]:
        return {language: self._tally(model, language) for language in self.samples}

    def _tally(self, model: TokenizerModel, language: str) -> Tally | str:
        try:
            return tally_of(encode(model, self.samples[language]), with_splits=True)
        except SpansWordsError as error:
            try:
                return tally_of(encode(model, self._text(language)), with_splits=True)
            except MissingInputError:
                return f"{error}; {how_to_get(registry().corpora[corpus_of(language)])}"


class CorpusTexts:
    """Tokens are counted in every document. Splits and lost characters are those of a sample."""

    parallel = False

    def __init__(
        self, specs: Sequence[str], languages: Sequence[str], options: ReadOptions
    ) -> None:
        from brahmic_verify.volume.screening import sizes_of

        self.title, self.omitted = ", ".join(specs), Omissions()
        self._shards, self._options = plan(specs, options, self.omitted), options
        self._sizes: dict[str, Counter[str]] = defaultdict(Counter)
        drawn: dict[str, RandomSample] = defaultdict(lambda: RandomSample(_SAMPLE_CHARACTERS))
        for shard in self._shards:
            for batch in shard.read(options, self.omitted):
                sizes = sizes_of(batch)
                for index, (language, _) in enumerate(batch.labels):
                    if not languages or language in languages:
                        rows = np.flatnonzero(batch.label_index == index)
                        self._sizes[language].update(
                            {k: int(n[rows].sum()) for k, n in sizes.items()}
                        )
                        drawn[language].add(batch, rows)
        absent = [code for code in languages if code not in drawn]
        if absent:
            raise InputError(
                f"{self.title} has no text in {some(absent)}; check its language labels"
            )
        self.samples = {
            code: Sample(sample.texts) for code, sample in sorted(drawn.items()) if sample.texts
        }
        if not self.samples:
            raise InputError("the corpus holds no documents; check the files")

    def tallies(self, model: TokenizerModel) -> dict[str, Tally | str]:
        from brahmic_verify.volume.fires import fires_by_language

        fires = fires_by_language(model, self._shards, self._options)
        tallies: dict[str, Tally | str] = {}
        for language, sample in self.samples.items():
            sampled = tally_of(encode(model, sample), with_splits=True)
            sizes = self._sizes[language]
            tallies[language] = replace(
                sampled,
                documents=sizes["documents"],
                words=sizes["words"],
                characters=sizes["characters"],
                utf8_bytes=sizes["bytes"],
                fires=fires[language],
                fragments=fragments_among(model, fires[language]),
                unknown=0 if model.unknown_id is None else fires[language][model.unknown_id],
                lost=round(sampled.lost * sizes["characters"] / sampled.characters),
            )
        return tallies
