"""What a run's checks share: its known failures, and each measurement of its inputs, made once."""

from collections import Counter
from collections.abc import Callable

from brahmic_verify.assets import registry
from brahmic_verify.assets.store import how_to_get
from brahmic_verify.measure.difference import Difference, difference
from brahmic_verify.measure.encoding import Encoder, SpansWordsError, encode
from brahmic_verify.measure.loss import keeps_all_text
from brahmic_verify.measure.roundtrip import Change, mismatches
from brahmic_verify.measure.tally import Tally, fires_on_words, tally_of
from brahmic_verify.memory import Result
from brahmic_verify.runs.inputs import BASELINE, UNDER_TEST, Inputs
from brahmic_verify.runs.known_failures import FORMAT, Accepted, KnownFailure
from brahmic_verify.text.languages import corpus_of
from brahmic_verify.tokenizer import TokenizerModel

__all__ = ["BASELINE", "UNDER_TEST", "Workspace"]


class Workspace(Inputs):
    """A run's inputs, and the measurements that more than one job makes of them."""

    def known_failure(self, id_: str) -> Accepted | None:
        """Return the entry that applies to a check, if there is one."""
        stored = self.plan["known_failures"].get(id_)
        if self.settings.accept_only and id_ in self.plan["renewed_failures"]:
            # The file keeps the entries of other checks, and so this run judges by them too.
            return Accepted(KnownFailure(**self.plan["renewed_failures"][id_]), FORMAT)
        if stored is None:
            return None
        return Accepted(KnownFailure(**stored["entry"]), stored["format"])

    def earlier_entries(self) -> list[KnownFailure]:
        """Return the entries from which a known-failures file is renewed."""
        stored = {id_: each["entry"] for id_, each in self.plan["known_failures"].items()}
        stored |= self.plan["renewed_failures"]
        return [KnownFailure(**entry) for entry in stored.values()]

    def earlier_reason(self, id_: str) -> str | None:
        """Return the reason that someone has already given for a check's failure."""
        if id_ in self.plan["renewed_failures"]:
            return str(self.plan["renewed_failures"][id_]["reason"])
        accepted = self.known_failure(id_)
        return accepted.entry.reason if accepted else None

    def raw_tally(self, name: str, corpus: str, language: str | None = None) -> Tally:
        """Count a tokenizer's tokens on a corpus or its word counts, even if text is lost."""
        return self._tally_and_changes(name, corpus, language)[0]

    def _tally_and_changes(
        self, name: str, corpus: str, language: str | None
    ) -> tuple[Tally, list[Change] | None]:
        """Encode a text once, for its tally and, where a check will want it, its round trip."""
        sample = self.sample(corpus, language)  # First, as it is the cheaper to miss.
        is_under_test = name == UNDER_TEST
        decodes = is_under_test and sample.is_whole and corpus in self.round_trip_corpora
        has_metrics = (
            is_under_test and language in self.settings.languages and corpus == corpus_of(language)
        )
        may_be_fast = self._may_count_fast(name)

        def measure() -> tuple[Tally, list[Change] | None]:
            model = self.tokenizer(name)
            fast = self._fast_encoder(name) if may_be_fast else None
            try:
                encoding = encode(model, sample, fast)
            except SpansWordsError as error:
                remedy = how_to_get(registry().corpora[corpus])
                raise SpansWordsError(f"{error}; {remedy}") from None
            changed = None
            if decodes:
                changed = mismatches(sample.texts, model.decode_batch(encoding.ids))
            return tally_of(encoding, with_splits=has_metrics), changed

        return self.cached_on_disk(
            "token counts",
            corpus,
            language,
            tokenizers=[name],
            depends_on=[sample.digest, decodes, has_metrics, may_be_fast],
            compute=measure,
        )

    def _may_count_fast(self, name: str) -> bool:
        """Return whether the fast engine may count for this tokenizer."""
        if name not in (UNDER_TEST, BASELINE):
            return True
        # Counts that decide a verdict on the tokenizer, or show a loss, come from its own library.
        counts_are_judged = self.baseline is not None
        return not counts_are_judged and keeps_all_text(self.tokenizer(name))

    def fact(self, name: str, *key: str, find: Callable[[TokenizerModel], Result]) -> Result:
        """Return what `find` says of a tokenizer. A later run need not load it for this."""
        return self.cached_on_disk(
            *key, tokenizers=[name], compute=lambda: find(self.tokenizer(name))
        )

    def difference_from(self, name: str) -> Difference:
        """Return how the tokenizer under test differs from another."""
        return self.cached_on_disk(
            "difference",
            tokenizers=[name, UNDER_TEST],
            compute=lambda: difference(self.tokenizer(name), self.tokenizer()),
        )

    def profile_fires(self, name: str, language: str, *, fast: bool = True) -> Counter[int]:
        """Return how often each ID occurs in one language of the embedded word counts."""

        def measure() -> Counter[int]:
            encoder = self._fast_encoder(name) if fast else None
            words = self.profile.languages[language].counts
            return fires_on_words(self.tokenizer(name), words, encoder)

        return self.cached_on_disk(
            "profile counts",
            language,
            str(fast),
            tokenizers=[name],
            depends_on=[self.profile_digest, fast],
            compute=measure,
        )

    def _fast_encoder(self, name: str) -> Encoder | None:
        def load() -> Encoder | None:
            from brahmic_verify.volume.engines import FAST, REFERENCE, TokenCounter
            from brahmic_verify.volume.fast_engine import loads_from_ranks

            model = self.tokenizer(name)
            # Other libraries would be done before the engine had loaded.
            is_worth_loading = model.library == REFERENCE or loads_from_ranks(model)
            if self.settings.engine == "reference" or not is_worth_loading:
                return None
            counter = TokenCounter(model)
            note = counter.why_not_fast or f"{FAST}, checked against {model.library}"
            title = f"{registry().title(name)}: bulk counts"
            self.record("engine", title, model.sha256, note, about=name)
            return counter

        return self.cached_in_process("fast", name, compute=load)
