"""The measurements that several checks share, each made once in a run."""

import random
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from statistics import fmean

from brahmic_verify.assets import CROP, registry
from brahmic_verify.assets.store import how_to_get
from brahmic_verify.claims.ledger import Claim
from brahmic_verify.claims.verdict import Subject
from brahmic_verify.errors import InputError, MissingInputError
from brahmic_verify.measure import structure
from brahmic_verify.measure.difference import Difference, difference
from brahmic_verify.measure.encoding import Encoder, SpansWordsError, encode
from brahmic_verify.measure.roundtrip import Change, changes
from brahmic_verify.measure.tally import Tally, fires_on_words, tally_of
from brahmic_verify.probes import probes
from brahmic_verify.text.display import some
from brahmic_verify.text.languages import INDIC
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.workspace.inputs import BASELINE, UNDER_TEST, Inputs
from brahmic_verify.workspace.provenance import Build, borne_out

SAMPLE_SENTENCES = 1000


class Workspace(Inputs):
    def tally(self, name: str, corpus: str, language: str | None = None) -> Tally:
        """Count a tokenizer's tokens on a corpus, to judge a claim.

        The tokenizer under test is refused if it drops text, which would pass for compression.
        A comparator is counted whatever it does, as the authors counted it.
        """
        found = self.raw_tally(name, corpus, language)
        if found.damaged and name == UNDER_TEST:
            what = "documents" if found.segmentations else "words"
            raise InputError(
                f"the tokens leave out or change text in {found.damaged:,} {what}, "
                "so their count proves nothing; `pytest -m health` names the fault"
            )
        return found

    def raw_tally(self, name: str, corpus: str, language: str | None = None) -> Tally:
        """Count a tokenizer's tokens on a corpus or its word counts, even if text is lost."""
        sample = self.sample(corpus, language)  # First, as it is the cheaper to miss.

        def measure() -> Tally:
            # These are compared sentence by sentence, and health checks stay on the reference.
            fast = None if name in (UNDER_TEST, CROP, BASELINE) else self._fast_encoder(name)
            try:
                encoding = encode(self.tokenizer(name), sample, fast)
            except SpansWordsError as error:
                remedy = how_to_get(registry().corpora[corpus])
                raise SpansWordsError(f"{error}; {remedy}") from None
            return tally_of(encoding, with_splits=name == UNDER_TEST)

        return self.once("tally", name, corpus, language, compute=measure)

    def agreeing(self, names: tuple[str, str], corpus: str, language: str | None = None) -> int:
        """How many documents two tokenizers cut into the same pieces. This needs the text."""
        self.corpus(corpus, language)
        first, second = (self.raw_tally(name, corpus, language) for name in names)
        return first.agreeing(second)

    def constraints(self, name: str) -> structure.Constraints:
        """A tokenizer's row of the paper's structural table."""
        ours = name in (UNDER_TEST, CROP)
        measure = structure.constraints if ours else structure.as_the_authors_count
        return self.once("constraints", name, compute=lambda: measure(self.tokenizer(name)))

    def drops_indentation(self, name: str) -> bool:
        def measure() -> bool:
            changed = changes(self.tokenizer(name), [probes("hard-text")["code"]])
            return any(change.loses_text for change in changed)

        return self.once("indentation", name, compute=measure)

    def subject(self, claim: Claim) -> Subject:
        """What a claim's verdict may depend on. Only claims on the construction pay to find out."""
        if claim.scope != "construction" or not self.build or self.build.follows_the_paper:
            return Subject(self.released)
        return Subject(self.released, f"recipe {self.build.manifest['recipe']['name']}")

    @cached_property
    def build(self) -> Build | None:
        """How the tokenizer under test was built, if it has a manifest that its files bear out."""
        manifest = self.manifest
        if manifest is None:
            return None
        known = [
            a.name for a in registry().tokenizers.values() if a.sha256 == manifest["base_sha256"]
        ]
        names = [*known, *([BASELINE] if self.settings.baseline else []), "o200k_base"]

        def bases() -> Iterator[TokenizerModel]:
            for name in names:
                with suppress(MissingInputError):
                    yield self.tokenizer(name)

        return self.once(
            "build",
            compute=lambda: borne_out(manifest, self.tokenizer(), bases(), self.tokenizer(CROP)),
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

    def fires_on_the_profile(self, name: str) -> Counter[int]:
        """How often each ID occurs in all of the embedded profile."""
        return sum((self.profile_fires(name, code) for code in self.profile.languages), Counter())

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

        return self.remembered(("fast", name), load)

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
