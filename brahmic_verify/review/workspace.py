"""The measurements that only the paper's checks need, each made once."""

import random
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from statistics import fmean

from brahmic_verify.assets import CROP, RELEASED, authors_audit, registry
from brahmic_verify.assets.authors_audit import AuthorsAudit
from brahmic_verify.assets.identity import stand_in
from brahmic_verify.errors import InputError, MissingInputError, is_from_a_tokenizer_library
from brahmic_verify.files import sha256
from brahmic_verify.measure import structure
from brahmic_verify.measure.difference import is_another_tokenizer
from brahmic_verify.measure.roundtrip import Change, changes
from brahmic_verify.measure.tally import Tally
from brahmic_verify.review.judging import Subject
from brahmic_verify.review.ledger import Claim
from brahmic_verify.review.provenance import PAPER_FAILURES, Build, verify_manifest
from brahmic_verify.runs.known_failures import Accepted, load_known_failures
from brahmic_verify.runs.specs import built_crop
from brahmic_verify.runs.workspace import BASELINE, UNDER_TEST, Workspace
from brahmic_verify.text.display import some
from brahmic_verify.text.languages import INDIC
from brahmic_verify.tokenizer import TokenizerModel

SAMPLE_SENTENCES = 1000
_SIZE_MARGIN = 0.1  # A vocabulary further than this from the paper's size is no release of it.


class PaperWorkspace(Workspace):
    """What the checks in suites/ receive as `workspace`."""

    default_baseline = CROP
    round_trip_corpora = ("flores200",)

    @property
    def released(self) -> bool:
        """Whether the tokenizer under test is the file that the authors released."""
        return bool(self.plan["tokenizer"]["released"])

    def is_under_test(self, name: str) -> bool:
        return name == UNDER_TEST or (name == RELEASED and self.released)

    def own_build(self, name: str) -> Path | None:
        if name != CROP:
            return None
        return self.cached_in_run("crop", compute=lambda: built_crop(CROP, self.store))

    def known_failure(self, id_: str) -> Accepted | None:
        """Return the user's entry, or else the bundled one for the build of recipe `paper`."""
        return super().known_failure(id_) or self._bundled_failures.get(id_)

    @cached_property
    def _bundled_failures(self) -> dict[str, Accepted]:
        return load_known_failures(PAPER_FAILURES, self.plan["tokenizer"]["sha256"])

    def is_another_tokenizer(self) -> bool:
        """Return whether the tokenizer under test is plainly no release of the paper's."""
        model, crop = self.tokenizer(), self.tokenizer(CROP)
        has_another_size = abs(model.vocab_size / crop.vocab_size - 1) > _SIZE_MARGIN
        return has_another_size or is_another_tokenizer(crop, model)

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

    def round_trip(self, corpus: str, language: str | None = None) -> list[Change]:
        """Return the documents that the tokenizer under test changes. This needs the text."""
        documents = self.corpus(corpus, language)
        try:
            _, changed = self._tally_and_changes(UNDER_TEST, corpus, language)
        except Exception as error:
            if not is_from_a_tokenizer_library(error):
                raise
            changed = None  # The library raises on some document, which `changes` finds.
        return changes(self.tokenizer(), documents) if changed is None else changed

    def agreeing(self, names: tuple[str, str], corpus: str, language: str | None = None) -> int:
        """Return how many documents two tokenizers cut into the same pieces."""
        self.corpus(corpus, language)  # Word counts have no documents, so ask for the text.
        first, second = (self.raw_tally(name, corpus, language) for name in names)
        return first.agreeing(second)

    def encoded(self, name: str, text: str) -> tuple[list[int], list[bytes]]:
        """Return the IDs and the pieces of a short text."""
        return self.fact(name, "examples", text, find=lambda m: (m.encode(text), m.pieces(text)))

    def constraints(self, name: str) -> structure.Constraints:
        """Return a tokenizer's row of the paper's structural table."""
        if name in (UNDER_TEST, CROP):
            return self.fact(name, "structure", find=structure.constraints)
        return self.fact(name, "structure", find=structure.as_the_authors_count)

    def subject(self, claim: Claim) -> Subject:
        """Return what is known of the tokenizer under test, as far as a claim depends on it."""
        # Verifying a manifest takes seconds, so only claims on the construction ask for it.
        if claim.scope not in ("construction", "pre-tokenizer") or not self.build:
            return Subject(self.released)
        if self.build.follows_the_paper and not self.build.spans_words:
            return Subject(self.released)
        recipe = f"recipe {self.build.manifest['recipe']['name']}"
        return Subject(self.released, recipe, self.build.spans_words)

    @cached_property
    def build(self) -> Build | None:
        """How the tokenizer under test was built, if its files agree with its manifest."""
        manifest = self.manifest
        if manifest is None:
            return None
        assets = registry().tokenizers.values()
        names = [asset.name for asset in assets if asset.sha256 == manifest["base_sha256"]]
        if self.settings.baseline:
            names.append(BASELINE)
        names.append("o200k_base")

        def bases() -> Iterator[TokenizerModel]:
            for name in names:
                with suppress(MissingInputError):
                    yield self.tokenizer(name)

        def verify() -> Build | None:
            return verify_manifest(manifest, self.tokenizer(), bases(), self.tokenizer(CROP))

        return self.cached_in_run("build", compute=verify)

    @cached_property
    def authors_audit(self) -> AuthorsAudit:
        """How often each token occurs in the audit that the authors published."""
        _, content = self.store.file(authors_audit.NAME, authors_audit.PATH)
        self.record("authors' data", registry().files[authors_audit.NAME].title, sha256(content))
        return authors_audit.parse(content)

    def brahmic_counts(self, name: str) -> Counter[str]:
        """Return how many of a tokenizer's tokens each Brahmic script has."""

        def count(model: TokenizerModel) -> Counter[str]:
            return structure.brahmic_counts(model.tokens.values())

        return self.fact(name, "Brahmic tokens", find=count)

    def fires_on_the_profile(self, name: str) -> Counter[int]:
        """Return how often each ID occurs in all of the embedded word counts."""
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

    def mean_fertility(self, name: str, corpus: str) -> float:
        """Return the mean over all 11 languages. Raises MissingInputError if any is absent."""
        fertilities = all_or_nothing(
            INDIC, lambda code: self.tally(name, corpus, code).tokens_per_word
        )
        return fmean(fertilities.values())

    def sample_changes(self) -> list[Change]:
        """Return the round trip's changes to a seeded sample of FLORES-200's 11 languages."""

        def round_trip() -> list[Change]:
            chooser = random.Random(0)
            sample: list[str] = []
            for index, code in enumerate(INDIC):
                share = len(range(index, SAMPLE_SENTENCES, len(INDIC)))
                sample += chooser.sample(self.corpus("flores200", code), share)
            return changes(self.tokenizer(), sample)

        return self.cached_in_run("sample", compute=round_trip)


def all_or_nothing(keys: Iterable[str], measure: Callable[[str], float]) -> dict[str, float]:
    """Return each key's measurement, or raise MissingInputError with those that there are."""
    found = {}
    missing = []
    for key in keys:
        try:
            found[key] = measure(key)
        except MissingInputError as error:
            missing.append(str(error))
    if not missing:
        return found
    # A mean or a rank of a subset is another quantity, so it is given no result.
    figures = some(
        (f"{registry().title(key)} {value:.3f}" for key, value in found.items()), most=11
    )
    raise MissingInputError(missing[0], partial=f"measured only {figures}" if found else "")
