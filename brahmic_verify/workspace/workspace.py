"""What a run's checks share: inputs loaded on first use, and measurements made once."""

import pickle
import random
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any, cast

from filelock import FileLock

from brahmic_verify.assets import CROP, RELEASED, Store, authors_audit, registry
from brahmic_verify.assets.authors_audit import AuthorsAudit
from brahmic_verify.assets.identity import stand_in, text_digest
from brahmic_verify.assets.store import how_to_get
from brahmic_verify.claims.ledger import Claim
from brahmic_verify.claims.verdict import Subject
from brahmic_verify.diagnose.exam import Exam
from brahmic_verify.errors import InputError, MissingInputError
from brahmic_verify.files import digest_of, sha256, write_atomically
from brahmic_verify.measure import structure
from brahmic_verify.measure.difference import Difference, difference
from brahmic_verify.measure.encoding import Encoder, SpansWordsError, encode
from brahmic_verify.measure.loss import keeps_all_text
from brahmic_verify.measure.roundtrip import Change, changes, mismatches
from brahmic_verify.measure.sample import Sample
from brahmic_verify.measure.tally import Tally, fires_on_words, tally_of
from brahmic_verify.memory import Memo, Result
from brahmic_verify.surgery.manifest import Manifest, manifest_of
from brahmic_verify.surgery.profile import EMBEDDED, Profile, load_profile
from brahmic_verify.text.display import some
from brahmic_verify.text.languages import INDIC, corpus_of, language_name
from brahmic_verify.tokenizer import TokenizerModel, load
from brahmic_verify.workspace import word_counts
from brahmic_verify.workspace.cache import MeasurementCache, tokenizer_digest
from brahmic_verify.workspace.plan import Plan
from brahmic_verify.workspace.provenance import Build, borne_out
from brahmic_verify.workspace.settings import Settings
from brahmic_verify.workspace.specs import built_crop

UNDER_TEST, BASELINE = "under-test", "baseline"
REUSED = (
    "taken from the cache of an earlier run; --fresh (in pytest, --tokenizer-fresh) measures again"
)
SAMPLE_SENTENCES = 1000
Used = dict[str, Any]  # An input, as results.json lists it.


class Workspace(Memo):
    def __init__(self, settings: Settings, plan: Plan, loaded: TokenizerModel | None) -> None:
        super().__init__()
        self.settings, self.plan = settings, plan
        self.store = Store(settings.data, download=settings.download).for_other_inputs(
            *settings.specs
        )
        self.released: bool = plan["tokenizer"]["released"]
        self.reviews_the_paper = False  # Whether the run has more than the gate's checks.
        self.baseline = BASELINE if plan["baseline_path"] else CROP
        self.used: list[Used] = []  # Since the last check's report took them.
        self._about: dict[str, dict[str, Used]] = {}
        self._comparator: str | None = None  # The one in memory.
        if loaded:
            self._memo["tokenizer", UNDER_TEST] = loaded

    @cached_property
    def exam(self) -> Exam:
        return Exam(self.tokenizer(), lossless=self.settings.lossless)

    @cached_property
    def baseline_exam(self) -> Exam | None:
        """The baseline that the user chose, if any."""
        return self.exam.of(self.tokenizer(BASELINE)) if self.settings.baseline else None

    def close(self) -> None:
        """Stop the child processes, and let go of the tokenizers."""
        if exam := vars(self).pop("exam", None):
            exam.resources.close()
        vars(self).pop("baseline_exam", None)
        self._memo.clear()

    def cached_in_run(self, *key: str | None, compute: Callable[[], Result]) -> Result:
        """Like `cached_in_process`, but the first worker to ask computes for all of them."""

        def shared() -> Result:
            if not self.plan["scratch"]:
                return compute()
            # The folder is this run's own and private, so its pickles are ours.
            path = Path(self.plan["scratch"], digest_of(key))
            with FileLock(path.with_suffix(".lock")):
                if path.exists():
                    return cast(Result, pickle.loads(path.read_bytes()))
                write_atomically(path, pickle.dumps(found := compute()), durable=False)
                return found

        return self.cached_in_process(*key, compute=shared)

    once = cached_in_run  # As checks written for release 0.1 call it.

    def cached_on_disk(
        self,
        *key: str | None,
        tokenizers: Sequence[str],
        depends_on: object = None,
        compute: Callable[[], Result],
    ) -> Result:
        """Like `cached_in_run`, and kept while the tokenizers and `depends_on` stay the same."""

        def recall_or_compute() -> tuple[Result, list[Used]]:
            digests = list(map(self._digest, tokenizers))
            if not all(digests):  # Loading says why it is absent, or fetches it.
                return compute(), []
            cache = MeasurementCache(
                [key, list(tokenizers), digests, depends_on, self.settings.engine]
            )
            if not self.settings.fresh and (entry := cache.read()):
                titles = " and ".join(map(registry().title, tokenizers)) or "the profile"
                reused = {"kind": "cache", "name": f"{key[0]} of {titles}", "note": REUSED}
                return entry[0], [*entry[1], reused | {"sha256": digest_of(digests)}]
            found = compute()
            inputs = [used for name in tokenizers for used in self._about.get(name, {}).values()]
            cache.write((found, inputs))
            return found, inputs

        found, inputs = self.cached_in_run(*key, *tokenizers, compute=recall_or_compute)
        self.used += (each for each in inputs if each not in self.used)
        return found

    def _digest(self, name: str) -> str | None:
        """Return a hash of all that a tokenizer is read from, without loading a comparator."""

        def find() -> str | None:
            if name in (UNDER_TEST, BASELINE) or (name == RELEASED and self.released):
                return self.tokenizer(name).digest
            asset = registry().tokenizers.get(name)
            path = (
                built_crop(self.store)
                if name == CROP
                else asset and self.store.tokenizer_path(asset)
            )
            with suppress(InputError):
                return tokenizer_digest(path) if path else None
            return None

        return self.cached_in_run("digest", name, compute=find)

    def tokenizer(self, name: str = UNDER_TEST) -> TokenizerModel:
        """Return a registered tokenizer, the baseline, or the one under test."""
        return self.cached_in_process("tokenizer", name, compute=lambda: self._load(name))

    def _load(self, name: str) -> TokenizerModel:
        if name == UNDER_TEST or (name == RELEASED and self.released):
            model = load(Path(self.plan["path"]))
            if model.sha256 != self.plan["tokenizer"]["sha256"]:
                raise InputError(f"{model.path} changed during the run; run it again")
            return model
        if name == BASELINE:
            model = load(Path(str(self.plan["baseline_path"])))
        elif name == CROP:
            model = load(self.cached_in_run("crop", compute=lambda: built_crop(self.store)))
        else:
            model = self.store.tokenizer(name)
            for kind in "tokenizer", "fast":  # With its encoders, each takes up to a gigabyte.
                self._memo.pop((kind, self._comparator), None)
            self._comparator = name
        note = stand_in(asset, model) if (asset := registry().tokenizers.get(name)) else None
        self.record("tokenizer", registry().title(name), model.sha256, note, about=name)
        return model

    def corpus(self, name: str, language: str | None = None) -> list[str]:
        def read() -> list[str]:
            corpus = self.store.corpus(name, language)
            self.record("corpus", corpus.title, text_digest(corpus.documents))
            return corpus.documents

        return self.cached_in_process("corpus", name, language, compute=read)

    def sample(self, name: str, language: str | None = None) -> Sample:
        """A corpus's text, or its embedded word counts if the text is absent.

        A copy that is there but is not the registered text stays an error, so that it is named.
        """

        def read() -> Sample:
            try:
                return Sample(self.corpus(name, language))
            except MissingInputError:
                asset, path = registry().corpora[name], word_counts.path_of(name, language)
                if not path.exists() or self.store.corpus_paths(asset, language):
                    raise
            title = " ".join(filter(None, [asset.title, language and language_name(language)]))
            self.record("word counts", title, sha256(path.read_bytes()), "embedded word counts")
            return word_counts.load(path)

        return self.cached_in_process("sample", name, language, compute=read)

    @cached_property
    def authors_audit(self) -> AuthorsAudit:
        _, content = self.store.file(authors_audit.NAME, authors_audit.PATH)
        self.record("authors' data", registry().files[authors_audit.NAME].title, sha256(content))
        return authors_audit.parse(content)

    def stand_in_for(self, name: str) -> str | None:
        """Return what the copy of a comparator really is, if it only segments like that one."""
        asset = registry().tokenizers.get(name)
        if asset is None or asset.stand_in is None:
            return None
        return self.fact(name, "identity", find=lambda model: stand_in(asset, model))

    @cached_property
    def profile(self) -> Profile:
        """The embedded audit corpus, as word counts."""
        _ = self.profile_digest
        return load_profile()

    @cached_property
    def profile_digest(self) -> str:
        self.record("profile", "the embedded word-count profile", sha256(EMBEDDED.read_bytes()))
        return str(self.used[-1]["sha256"])

    @cached_property
    def manifest(self) -> Manifest | None:
        return manifest_of(self.tokenizer())

    def record(
        self, kind: str, name: str, digest: str, note: str | None = None, *, about: str = ""
    ) -> None:
        """List an input in the report. One `about` a tokenizer is cached with its measurements."""
        self.used.append({"kind": kind, "name": name, "sha256": digest, "note": note})
        self._about.setdefault(about, {})[kind] = self.used[-1]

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
