"""The inputs of a run: loaded on first use, and recorded for the report."""

import gc
import pickle
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

from filelock import FileLock

from brahmic_verify.assets import CROP, RELEASED, Store, authors_audit, registry
from brahmic_verify.assets.authors_audit import AuthorsAudit
from brahmic_verify.assets.identity import stand_in, text_digest
from brahmic_verify.errors import InputError, MissingInputError
from brahmic_verify.files import digest_of, sha256, write_atomically
from brahmic_verify.measure.sample import Sample
from brahmic_verify.surgery.manifest import Manifest, manifest_of
from brahmic_verify.surgery.profile import EMBEDDED, Profile, load_profile
from brahmic_verify.text.languages import language_name
from brahmic_verify.tokenizer import TokenizerModel, load
from brahmic_verify.workspace import word_counts
from brahmic_verify.workspace.cache import MeasurementCache, tokenizer_digest
from brahmic_verify.workspace.plan import Plan
from brahmic_verify.workspace.settings import Settings
from brahmic_verify.workspace.specs import built_crop

UNDER_TEST, BASELINE = "under-test", "baseline"
COMPARATORS_IN_MEMORY = 1
REUSED = "taken from the cache of an earlier run; --tokenizer-fresh measures again"
Result = TypeVar("Result")
Used = dict[str, Any]  # An input, as results.json lists it.


class Inputs:
    def __init__(self, settings: Settings, plan: Plan, loaded: TokenizerModel | None) -> None:
        self.settings, self.plan = settings, plan
        self.store = Store(settings.data, download=settings.download)
        self._about: dict[str, dict[str, Used]] = {}
        self.used: list[Used] = []  # Since the last check's report took them.
        self._memo: dict[tuple[str | None, ...], Any] = {}
        self._comparators: list[str] = []
        if loaded:
            self._memo["tokenizer", UNDER_TEST] = loaded
        self.released: bool = plan["tokenizer"]["released"]
        self.reviews_the_paper = True  # Until the run is known to hold only health checks.
        self.is_a_helper = False  # One has too little to count for a fast engine to pay.
        self.baseline = BASELINE if plan["baseline_path"] else CROP

    def remembered(self, key: tuple[str | None, ...], compute: Callable[[], Result]) -> Result:
        """Once in this process. An absent input is remembered too."""
        if key not in self._memo:
            try:
                self._memo[key] = compute()
            except InputError as error:
                self._memo[key] = error
            # Inputs live for the whole run; the collector need not walk their millions of objects.
            gc.freeze()
        if isinstance(found := self._memo[key], InputError):
            raise type(found)(str(found))
        return cast(Result, found)

    def once(self, *key: str | None, compute: Callable[[], Result]) -> Result:
        """Once in this run: the first worker to ask computes, and the others read its result."""

        def shared() -> Result:
            # The folder is this run's own and private, so its pickles are ours.
            path = Path(self.plan["scratch"], digest_of(key))
            with FileLock(path.with_suffix(".lock")):
                if path.exists():
                    return cast(Result, pickle.loads(path.read_bytes()))
                write_atomically(path, pickle.dumps(found := compute()), durable=False)
                return found

        return self.remembered(key, shared)

    def kept(
        self, *key: str | None, of: Sequence[str], on: object = None, compute: Callable[[], Result]
    ) -> Result:
        """Like `once`, and also between runs: a measurement `of` tokenizers `on` a text's hash."""

        def recall_or_compute() -> tuple[Result, list[Used]]:
            digests = list(map(self._digest, of))
            cache = MeasurementCache([key, list(of), digests, on, self.settings.engine])
            if not all(digests):  # Loading says why it is absent, or fetches it.
                return compute(), []
            if not self.settings.fresh and (entry := cache.read()):
                titles = (registry().title(name) for name in of)
                what = f"{key[0]} of {' and '.join(titles) or 'the profile'}"
                reused = {
                    "kind": "cache",
                    "name": what,
                    "sha256": digest_of(digests),
                    "note": REUSED,
                }
                return entry[0], [*entry[1], reused]
            entry = compute(), [used for name in of for used in self._about.get(name, {}).values()]
            cache.write(entry)
            return entry

        found, inputs = self.once(*key, *of, compute=recall_or_compute)
        self.used += (each for each in inputs if each not in self.used)
        return found

    def _digest(self, name: str) -> str | None:
        def find() -> str | None:
            asset, path = registry().tokenizers.get(name), None
            if name == UNDER_TEST or (name == RELEASED and self.released):
                model = self.tokenizer()  # Its file may be a whole model, too large to hash.
                return digest_of(
                    [
                        model.sha256,
                        model.settings,
                        list(map(vars, model.added)),
                        model.fingerprint if model.format != "tokenizer.json" else None,
                    ]
                )
            if name == BASELINE:
                path = Path(str(self.plan["baseline_path"]))
            elif asset:
                path = self._crop_folder() if name == CROP else self.store.tokenizer_path(asset)
            with suppress(InputError):
                return tokenizer_digest(path) if path and path.suffix != ".gguf" else None
            return None

        return self.once("digest", name, compute=find)

    def _crop_folder(self) -> Path:
        return self.once("crop", compute=lambda: built_crop(self.store))

    def tokenizer(self, name: str = UNDER_TEST) -> TokenizerModel:
        """A registry name, or the tokenizer under test."""
        return self.remembered(("tokenizer", name), lambda: self._load(name))

    def _load(self, name: str) -> TokenizerModel:
        if name == UNDER_TEST or (name == RELEASED and self.released):
            model = load(Path(self.plan["path"]))
            if model.sha256 != self.plan["tokenizer"]["sha256"]:
                raise InputError(f"{model.path} changed during the run; run it again")
            return model
        if name == BASELINE:
            model = load(Path(str(self.plan["baseline_path"])))
        else:
            model = load(self._crop_folder()) if name == CROP else self.store.tokenizer(name)
        asset = registry().tokenizers.get(name)
        if name not in (BASELINE, CROP):
            self._make_room_for(name)
        self.record(
            "tokenizer",
            registry().title(name),
            model.sha256,
            stand_in(asset, model) if asset else None,
            about=name,
        )
        return model

    def _make_room_for(self, comparator: str) -> None:
        """A comparator with its encoders takes up to a gigabyte, and its checks run together."""
        self._comparators.append(comparator)
        if len(self._comparators) > COMPARATORS_IN_MEMORY:
            oldest = self._comparators.pop(0)
            for kind in ("tokenizer", "fast"):
                self._memo.pop((kind, oldest), None)

    def corpus(self, name: str, language: str | None = None) -> list[str]:
        def read() -> list[str]:
            corpus = self.store.corpus(name, language)
            self.record("corpus", corpus.title, text_digest(corpus.documents))
            return corpus.documents

        return self.remembered(("corpus", name, language), read)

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

        return self.remembered(("sample", name, language), read)

    @cached_property
    def authors_audit(self) -> AuthorsAudit:
        _, content = self.store.file(authors_audit.NAME, authors_audit.PATH)
        self.record("authors' data", registry().files[authors_audit.NAME].title, sha256(content))
        return authors_audit.parse(content)

    def stand_in_for(self, name: str) -> str | None:
        """What the copy of a comparator really is, if it only segments like the named one."""
        asset = registry().tokenizers.get(name)
        if asset is None or asset.stand_in is None:
            return None
        return self.kept(
            "identity", of=[name], compute=lambda: stand_in(asset, self.tokenizer(name))
        )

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
