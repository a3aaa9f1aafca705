"""The `bench` fixture: the run's inputs, and the measurements that several checks share."""

import random
from collections import Counter
from collections.abc import Callable, Iterable
from statistics import fmean

from brahmic_verify.assets import CROP, registry
from brahmic_verify.errors import InputError, MissingInputError
from brahmic_verify.measure import structure
from brahmic_verify.measure.auto_tokenizer import AutoLoad, load_with_transformers, needs_own_code
from brahmic_verify.measure.difference import Difference, difference
from brahmic_verify.measure.roundtrip import Change, changes
from brahmic_verify.measure.tally import Encoder, Tally, count, fires_on_words
from brahmic_verify.plugin.inputs import BASELINE, UNDER_TEST, Inputs
from brahmic_verify.probes import all_probes
from brahmic_verify.text.display import some
from brahmic_verify.text.languages import INDIC

SAMPLE_SENTENCES = 1000


class Bench(Inputs):
    def tally(self, name: str, corpus: str, language: str | None = None) -> Tally:
        """For claims: dropping text is no way to compress it."""
        found = self.raw_tally(name, corpus, language)
        if found.damaged:
            raise InputError(
                f"the tokens leave out or change text in {found.damaged:,} of {found.documents:,} "
                "documents, so their count proves nothing; `pytest -m health` names the fault"
            )
        return found

    def raw_tally(self, name: str, corpus: str, language: str | None = None) -> Tally:
        def measure() -> Tally:
            documents = self.corpus(corpus, language)  # First, as it is the cheaper to miss.
            # These are compared sentence by sentence, and health checks stay on the reference.
            fast = None if name in (UNDER_TEST, CROP, BASELINE) else self._fast_encoder(name)
            return count(self.tokenizer(name), documents, fast)

        return self.once("tally", name, corpus, language, compute=measure)

    def constraints(self, name: str) -> structure.Constraints:
        return self.once(
            "constraints", name, compute=lambda: structure.constraints(self.tokenizer(name))
        )

    def brahmic_counts(self, name: str) -> Counter[str]:
        return self.once(
            "brahmic",
            name,
            compute=lambda: structure.brahmic_counts(self.tokenizer(name).tokens.values()),
        )

    def difference_from(self, name: str) -> Difference:
        return self.once(
            "difference", name, compute=lambda: difference(self.tokenizer(name), self.tokenizer())
        )

    def profile_fires(self, name: str, language: str, *, fast: bool = True) -> Counter[int]:
        def measure() -> Counter[int]:
            encoder = self._fast_encoder(name) if fast else self.tokenizer(name)
            return fires_on_words(encoder, self.profile.languages[language].counts)

        return self.once("fires", name, language, str(fast), compute=measure)

    def _fast_encoder(self, name: str) -> Encoder:
        def load() -> Encoder:
            from brahmic_verify.volume.engines import FAST, REFERENCE, TokenCounter

            model = self.tokenizer(name)
            if self.settings.engine == "reference":
                return model
            counter = TokenCounter(model)
            note = counter.why_not_fast or f"{FAST}, checked against {REFERENCE}"
            self.record("engine", f"{registry().title(name)}: bulk counts", model.sha256, note)
            return counter

        return self._remembered(("fast", name), load)

    def mean_fertility(self, name: str, corpus: str) -> float:
        """Over all 11 languages, or not at all."""
        return fmean(
            all_or_nothing(
                INDIC, lambda code: self.tally(name, corpus, code).tokens_per_word
            ).values()
        )

    def sample_changes(self) -> list[Change]:
        """The round trip on a seeded sample of FLORES-200, spread evenly over the 11 languages."""

        def round_trip() -> list[Change]:
            chooser, sample = random.Random(0), list[str]()
            for index, code in enumerate(INDIC):
                share = len(range(index, SAMPLE_SENTENCES, len(INDIC)))
                sample += chooser.sample(self.corpus("flores200", code), share)
            return changes(self.tokenizer(), sample)

        return self.once("sample", compute=round_trip)

    def auto_load(self) -> AutoLoad:
        model = self.tokenizer(UNDER_TEST)
        if needs_own_code(model):
            raise MissingInputError(
                "its config has `auto_map`, and code that comes with a tokenizer is never run; "
                "load it by hand if you trust it"
            )
        return self.once("auto", compute=lambda: load_with_transformers(model, all_probes()))


def all_or_nothing(keys: Iterable[str], measure: Callable[[str], float]) -> dict[str, float]:
    """A mean or a rank of a subset is another quantity, so say what there is and give no result."""
    found, causes = {}, {}
    for key in keys:
        try:
            found[key] = measure(key)
        except MissingInputError as error:
            causes[key] = str(error)
    if causes:
        have = some((f"{registry().title(k)} {v:.3f}" for k, v in found.items()), most=11)
        partial = f"measured only {have}" if found else ""
        raise MissingInputError(next(iter(causes.values())), partial=partial)
    return found
