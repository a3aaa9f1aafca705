"""What a run's checks share: each measurement of its inputs, made once."""

import random
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from statistics import fmean

from brahmic_verify.assets import CROP, registry
from brahmic_verify.assets.identity import stand_in
from brahmic_verify.assets.store import how_to_get
from brahmic_verify.errors import InputError, MissingInputError
from brahmic_verify.measure import structure
from brahmic_verify.measure.difference import Difference, difference
from brahmic_verify.measure.encoding import Encoder, SpansWordsError, encode
from brahmic_verify.measure.loss import keeps_all_text
from brahmic_verify.measure.roundtrip import Change, changes, mismatches
from brahmic_verify.measure.tally import Tally, fires_on_words, tally_of
from brahmic_verify.memory import Result
from brahmic_verify.review.judging import Subject
from brahmic_verify.review.ledger import Claim
from brahmic_verify.review.provenance import Build, borne_out
from brahmic_verify.runs.inputs import BASELINE, UNDER_TEST, Inputs
from brahmic_verify.text.display import some
from brahmic_verify.text.languages import INDIC, corpus_of
from brahmic_verify.tokenizer import TokenizerModel

__all__ = ["BASELINE", "SAMPLE_SENTENCES", "UNDER_TEST", "Workspace", "all_or_nothing"]

SAMPLE_SENTENCES = 1000


class Workspace(Inputs):
    def stand_in_for(self, name: str) -> str | None:
        """Return what the copy of a comparator really is, if it only segments like that one."""
        asset = registry().tokenizers.get(name)
        if asset is None or asset.stand_in is None:
            return None
        return self.fact(name, "identity", find=lambda model: stand_in(asset, model))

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
                "so their count proves nothing; `brahmic-verify check` names the fault"
            )
        return found

    def raw_tally(self, name: str, corpus: str, language: str | None = None) -> Tally:
        """Count a tokenizer's tokens on a corpus or its word counts, even if text is lost."""
        return self._measured(name, corpus, language)[0]

    def round_trip(self, corpus: str, language: str | None = None) -> list[Change]:
        """The documents that the tokenizer under test changes. This needs the text."""
        documents = self.corpus(corpus, language)
        try:
            changed = self._measured(UNDER_TEST, corpus, language)[1]
        except InputError:
            raise
        except Exception:  # The library raises on some document, which `changes` finds.
            changed = None
        return changes(self.tokenizer(), documents) if changed is None else changed

    def _measured(
        self, name: str, corpus: str, language: str | None
    ) -> tuple[Tally, list[Change] | None]:
        """Encode a text once, for both its tally and its round trip."""
        sample = self.sample(corpus, language)  # First, as it is the cheaper to miss.
        decodes = (
            name == UNDER_TEST
            and corpus == "flores200"
            and sample.is_whole
            and self.reviews_the_paper
        )

        may_be_fast = self._may_count_fast(name)
        has_metrics = (
            name == UNDER_TEST
            and language in self.settings.languages
            and corpus == corpus_of(language)
        )

        def measure() -> tuple[Tally, list[Change] | None]:
            model = self.tokenizer(name)
            fast = self._fast_encoder(name) if may_be_fast else None
            try:
                encoding = encode(model, sample, fast)
            except SpansWordsError as error:
                remedy = how_to_get(registry().corpora[corpus])
                raise SpansWordsError(f"{error}; {remedy}") from None
            changed = (
                mismatches(sample.texts, model.decode_batch(encoding.ids)) if decodes else None
            )
            return tally_of(encoding, with_splits=has_metrics), changed

        on = [sample.digest, decodes, has_metrics, may_be_fast]
        return self.cached_on_disk(
            "token counts", corpus, language, tokenizers=[name], depends_on=on, compute=measure
        )

    def _may_count_fast(self, name: str) -> bool:
        """Counts that decide a verdict on the tokenizer, or show a loss, come from its library."""
        if name not in (UNDER_TEST, BASELINE):
            return True
        is_judged = self.reviews_the_paper or self.settings.baseline
        return not is_judged and keeps_all_text(self.tokenizer(name))

    def agreeing(self, names: tuple[str, str], corpus: str, language: str | None = None) -> int:
        """How many documents two tokenizers cut into the same pieces. This needs the text."""
        self.corpus(corpus, language)
        first, second = (self.raw_tally(name, corpus, language) for name in names)
        return first.agreeing(second)

    def fact(self, name: str, *key: str, find: Callable[[TokenizerModel], Result]) -> Result:
        """Find something of one tokenizer. A later run need not load the tokenizer for it."""
        return self.cached_on_disk(
            *key, tokenizers=[name], compute=lambda: find(self.tokenizer(name))
        )

    def encoded(self, name: str, text: str) -> tuple[list[int], list[bytes]]:
        """The IDs and the pieces of a short text."""
        return self.fact(name, "examples", text, find=lambda m: (m.encode(text), m.pieces(text)))

    def constraints(self, name: str) -> structure.Constraints:
        """A tokenizer's row of the paper's structural table."""
        ours = name in (UNDER_TEST, CROP)
        measure = structure.constraints if ours else structure.as_the_authors_count
        return self.fact(name, "structure", find=measure)

    def subject(self, claim: Claim) -> Subject:
        """What a claim's verdict may depend on. Only claims on the construction pay to find out."""
        if claim.scope not in ("construction", "pre-tokenizer") or not self.build:
            return Subject(self.released)
        if self.build.follows_the_paper and not self.build.spans_words:
            return Subject(self.released)
        recipe = f"recipe {self.build.manifest['recipe']['name']}"
        return Subject(self.released, recipe, self.build.spans_words)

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

        return self.cached_in_run(
            "build",
            compute=lambda: borne_out(manifest, self.tokenizer(), bases(), self.tokenizer(CROP)),
        )

    def brahmic_counts(self, name: str) -> Counter[str]:
        return self.fact(
            name,
            "Brahmic tokens",
            find=lambda model: structure.brahmic_counts(model.tokens.values()),
        )

    def difference_from(self, name: str) -> Difference:
        return self.cached_on_disk(
            "difference",
            tokenizers=[name, UNDER_TEST],
            compute=lambda: difference(self.tokenizer(name), self.tokenizer()),
        )

    def profile_fires(self, name: str, language: str, *, fast: bool = True) -> Counter[int]:
        def measure() -> Counter[int]:
            encoder = self._fast_encoder(name) if fast else None
            return fires_on_words(
                self.tokenizer(name), self.profile.languages[language].counts, encoder
            )

        on = [self.profile_digest, fast]
        return self.cached_on_disk(
            "profile counts", language, str(fast), tokenizers=[name], depends_on=on, compute=measure
        )

    def fires_on_the_profile(self, name: str) -> Counter[int]:
        """How often each ID occurs in all of the embedded profile."""
        codes = self.cached_on_disk(
            "languages",
            tokenizers=[],
            depends_on=self.profile_digest,
            compute=lambda: list(self.profile.languages),
        )
        fires = Counter[int]()
        for code in codes:
            fires.update(self.profile_fires(name, code))
        return fires

    def _fast_encoder(self, name: str) -> Encoder | None:
        def load() -> Encoder | None:
            from brahmic_verify.volume.engines import FAST, REFERENCE, TokenCounter
            from brahmic_verify.volume.fast_engine import loads_from_ranks

            model = self.tokenizer(name)
            # Other libraries would be done before the engine had loaded.
            pays = model.library == REFERENCE or loads_from_ranks(model)
            if self.settings.engine == "reference" or not pays:
                return None
            counter = TokenCounter(model)
            note = counter.why_not_fast or f"{FAST}, checked against {model.library}"
            self.record(
                "engine", f"{registry().title(name)}: bulk counts", model.sha256, note, about=name
            )
            return counter

        return self.cached_in_process("fast", name, compute=load)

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

        return self.cached_in_run("sample", compute=round_trip)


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
