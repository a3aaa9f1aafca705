"""A run's tokenizers and texts, loaded on first use, and the caches of what is found in them."""

import pickle
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, cast

from filelock import FileLock

from brahmic_verify.assets import Store, registry
from brahmic_verify.assets.identity import stand_in, text_digest
from brahmic_verify.errors import InputError, MissingInputError, UnfinishedError
from brahmic_verify.files import digest_of, sha256, write_atomically
from brahmic_verify.measure.sample import Sample
from brahmic_verify.memory import Memo, Result
from brahmic_verify.runs import word_counts
from brahmic_verify.runs.cache import MeasurementCache, tokenizer_digest
from brahmic_verify.runs.plan import Plan
from brahmic_verify.runs.settings import Settings
from brahmic_verify.runs.staging import Staging
from brahmic_verify.surgery.manifest import Manifest, manifest_of
from brahmic_verify.surgery.profile import EMBEDDED, Profile, load_profile
from brahmic_verify.text.languages import language_name
from brahmic_verify.tokenizer import TokenizerModel, load

UNDER_TEST, BASELINE = "under-test", "baseline"
REUSED = (
    "taken from the cache of an earlier run; --fresh (in pytest, --tokenizer-fresh) measures again"
)
Used = dict[str, Any]  # An input, as results.json lists it.


class Inputs(Memo):
    """Loads what checks ask for, and keeps a list of it for the report."""

    # A job's own workspace may set these.
    default_baseline: str | None = None
    round_trip_corpora: tuple[str, ...] = ()  # Those that are decoded while they are counted.

    def __init__(self, settings: Settings, plan: Plan, loaded: TokenizerModel | None) -> None:
        super().__init__()
        self.settings, self.plan = settings, plan
        store = Store(settings.data, download=settings.download)
        self.store = store.for_other_inputs(*settings.specs)
        self.baseline = BASELINE if plan["baseline_path"] else self.default_baseline
        self.resources = ExitStack()  # Child processes and their files.
        self.used: list[Used] = []  # Since the last check's report took them.
        self._about: dict[str, dict[str, Used]] = {}
        self._comparator: str | None = None  # The one in memory.
        if loaded:
            self._memo["tokenizer", UNDER_TEST] = loaded

    def staging(self, name: str = UNDER_TEST) -> Staging:
        """Return the way to ask `transformers` about a tokenizer. All checks share one child."""

        def start() -> Staging:
            return self.resources.enter_context(closing(Staging(self.tokenizer(name))))

        return self.cached_in_process("staging", name, compute=start)

    def close(self) -> None:
        """Stop the child processes, and let go of the tokenizers."""
        self.resources.close()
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
                found = compute()
                write_atomically(path, pickle.dumps(found), durable=False)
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
            entry = None if self.settings.fresh else cache.read()
            if entry:
                titles = " and ".join(map(registry().title, tokenizers)) or "the profile"
                reused = {"kind": "cache", "name": f"{key[0]} of {titles}", "note": REUSED}
                return entry[0], [*entry[1], reused | {"sha256": digest_of(digests)}]
            found = compute()
            inputs: list[Used] = []
            for name in tokenizers:
                inputs += self._about.get(name, {}).values()
            cache.write((found, inputs))
            return found, inputs

        found, inputs = self.cached_in_run(*key, *tokenizers, compute=recall_or_compute)
        self.used += (each for each in inputs if each not in self.used)
        return found

    def _digest(self, name: str) -> str | None:
        """Return a hash of all that a tokenizer is read from, without loading a comparator."""

        def find() -> str | None:
            if name == BASELINE or self.is_under_test(name):
                return self.tokenizer(name).digest
            path = self.own_build(name)
            if path is None and name in registry().tokenizers:
                path = self.store.tokenizer_path(registry().tokenizers[name])
            if path is not None:
                with suppress(InputError):
                    return tokenizer_digest(path)
            return None

        return self.cached_in_run("digest", name, compute=find)

    def tokenizer(self, name: str = UNDER_TEST) -> TokenizerModel:
        """Return a registered tokenizer, the baseline, or the one under test."""
        return self.cached_in_process("tokenizer", name, compute=lambda: self._load(name))

    def tokenizer_if_loaded(self) -> TokenizerModel | None:
        """Return the tokenizer under test if it is in memory already."""
        found = self._memo.get(("tokenizer", UNDER_TEST))
        return found if isinstance(found, TokenizerModel) else None

    def is_under_test(self, name: str) -> bool:
        """Return whether a name stands for the tokenizer under test."""
        return name == UNDER_TEST

    def own_build(self, name: str) -> Path | None:
        """Return the folder of a tokenizer that a job builds for itself, if this is one."""
        return None

    def _load(self, name: str) -> TokenizerModel:
        if self.is_under_test(name):
            model = load(Path(self.plan["path"]))
            if model.sha256 != self.plan["tokenizer"]["sha256"]:
                raise UnfinishedError(f"{model.path} changed during the run; run it again")
            return model
        build = self.own_build(name)
        if name == BASELINE:
            model = load(Path(str(self.plan["baseline_path"])))
        elif build:
            model = load(build)
        else:
            model = self.store.tokenizer(name)
            for kind in "tokenizer", "fast":  # With its encoders, each takes up to a gigabyte.
                self._memo.pop((kind, self._comparator), None)
            self._comparator = name
        asset = registry().tokenizers.get(name)
        note = stand_in(asset, model) if asset else None
        self.record("tokenizer", registry().title(name), model.sha256, note, about=name)
        return model

    def corpus(self, name: str, language: str | None = None) -> list[str]:
        """Return the documents of a registered corpus."""

        def read() -> list[str]:
            corpus = self.store.corpus(name, language)
            self.record("corpus", corpus.title, text_digest(corpus.documents))
            return corpus.documents

        return self.cached_in_process("corpus", name, language, compute=read)

    def sample(self, name: str, language: str | None = None) -> Sample:
        """Return a corpus's text, or its embedded word counts if the text is absent.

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
    def profile(self) -> Profile:
        """The embedded audit corpus, as word counts."""
        _ = self.profile_digest  # This lists it among the inputs.
        return load_profile()

    @cached_property
    def profile_digest(self) -> str:
        digest = sha256(EMBEDDED.read_bytes())
        self.record("profile", "the embedded word-count profile", digest)
        return digest

    @cached_property
    def manifest(self) -> Manifest | None:
        return manifest_of(self.tokenizer())

    def record(
        self, kind: str, name: str, digest: str, note: str | None = None, *, about: str = ""
    ) -> None:
        """List an input in the report. One `about` a tokenizer is cached with its measurements."""
        self.used.append({"kind": kind, "name": name, "sha256": digest, "note": note})
        self._about.setdefault(about, {})[kind] = self.used[-1]
