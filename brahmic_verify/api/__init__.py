"""The seven public functions. They print nothing.

Each raises `InputError` for bad input, and `IncompleteError` if memory or disk runs out.

Start with `check`, below. `results.py` has what they return.
"""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Literal

from brahmic_verify.api import corpora, objects
from brahmic_verify.api.results import Build, Extension, Report, Tokenizer, Training
from brahmic_verify.api.running import run_suites
from brahmic_verify.assets import Store
from brahmic_verify.comparison import counting, measuring
from brahmic_verify.comparison.counts import Counts
from brahmic_verify.comparison.result import Comparison
from brahmic_verify.corpus import ReadOptions
from brahmic_verify.errors import InputError, raised_as_incomplete
from brahmic_verify.extension.extend import Request
from brahmic_verify.extension.extend import extend as extend_model
from brahmic_verify.extension.training import options as training_options
from brahmic_verify.extension.training import train as training
from brahmic_verify.gate.run import check_tokenizer
from brahmic_verify.memory import collecting_rarely
from brahmic_verify.runs import corpus_builds, specs
from brahmic_verify.runs.outcome import Outcome
from brahmic_verify.runs.outputs import Reads
from brahmic_verify.runs.settings import Settings
from brahmic_verify.surgery.recipe import load_recipe

__all__ = [
    "Build",
    "Comparison",
    "Counts",
    "Extension",
    "Report",
    "Tokenizer",
    "Training",
    "build",
    "check",
    "compare",
    "count",
    "extend",
    "load",
    "train",
]

Location = str | PathLike[str]
Spec = Location | Tokenizer | Build | Extension | Training | objects.LibraryTokenizer
# Paths and names, or objects of `datasets` and `pandas`, which are all iterable.
Corpus = Location | Iterable[Any]


@contextmanager
def _public_call() -> Iterator[None]:
    """Give a public function a quiet cycle collector, and the public class of error."""
    with collecting_rarely(), raised_as_incomplete():
        yield


@contextmanager
def _corpus(given: Corpus, text_column: str | None) -> Iterator[list[str]]:
    """Yield the corpus as paths and names. An object is saved in files that last for the block."""
    is_one = corpora.kind_of(given) or isinstance(given, str | PathLike)
    parts = list(given) if isinstance(given, Iterable) and not is_one else [given]
    with ExitStack() as files:
        named = []
        for part in parts:
            if corpora.kind_of(part):
                part = files.enter_context(corpora.saved(part, text_column))
            named.append(_spec(part))
        yield named


@_public_call()
def load(spec: Spec, *, data: Location | None = None, download: bool = False) -> Tokenizer:
    """Load a tokenizer: a file, a folder, a registered or recipe name, or `hf:ORG/NAME[@REV]`.

    Wherever one is named, an object of `transformers`, `tokenizers` or `tiktoken` serves too.
    `data` is a folder of corpora and tokenizers. Nothing is downloaded unless `download` is set.
    """
    named = _spec(spec)
    return Tokenizer(named, specs.resolve(named, _store(data, download)))


@_public_call()
def check(
    spec: Spec,
    *,
    paper: bool = False,
    corpus: Corpus = (),
    text_column: str | None = None,
    baseline: Spec | None = None,
    languages: str | Sequence[str] = (),
    lossless: bool = False,
    allow_new_ids: bool = False,
    run_model: bool = False,
    known_failures: Location | None = None,
    accept: Location | None = None,
    accept_only: str | Sequence[str] = (),
    out: Location | None = None,
    data: Location | None = None,
    download: bool = False,
) -> Report:
    """Run the health checks on a tokenizer, and with `paper` the paper's claims too.

    A fault is no error: see `Report.outcome`. The report's files are kept only if `out` names a
    folder. The other arguments are pytest's `--tokenizer-*` options and `tokenizer_*` keys.
    """
    settings = Settings(
        _spec(spec),
        text_column=text_column,
        baseline=None if baseline is None else _spec(baseline),
        chosen_languages=_specs(languages),
        lossless=lossless,
        allow_new_ids=allow_new_ids,
        run_model=run_model,
        known_failures=_path(known_failures),
        accept=_path(accept),
        accept_only=_specs(accept_only),
        report=_path(out),
        data=_path(data),
        download=download,
    )
    with _corpus(corpus, text_column) as texts:
        settings = replace(settings, corpus=texts)
        if paper:
            results = run_suites(settings)
        else:
            call = f"brahmic_verify.check({settings.tokenizer!r}"

            def accept_command(path: Path) -> str:
                return f"{call}, ..., accept={str(path)!r})"

            results = check_tokenizer(settings, f"{call})", accept_command).results
    return Report(results["outcome"] == Outcome.PASSED, results)


@_public_call()
def compare(
    *tokenizers: Spec | Sequence[Spec],
    corpus: Corpus = (),
    languages: str | Sequence[str] = (),
    text_column: str | None = None,
    data: Location | None = None,
    download: bool = False,
) -> Comparison:
    """Measure tokenizers on every metric: on `corpus`, or else on the embedded word counts."""
    named = [spec for each in tokenizers for spec in _specs(each)]
    store = _store(data, download)
    options = ReadOptions(text_column=text_column)
    with _corpus(corpus, text_column) as texts:
        measured = measuring.measure(
            named, store, corpus=texts, languages=_specs(languages), options=options
        )
    return Comparison(measured, Reads(named, texts, store=store).paths())


@_public_call()
def count(
    corpus: Corpus,
    tokenizers: Spec | Sequence[Spec],
    *,
    baseline: Spec | None = None,
    language: str | None = None,
    text_column: str | None = None,
    skip_bad_records: bool = False,
    engine: Literal["auto", "reference"] = "auto",
    checkpoints: Location | None = None,
    data: Location | None = None,
    download: bool = False,
) -> Counts:
    """Count a corpus's documents, words, bytes and tokens, by language and source.

    Savings are against `baseline`, or else the last of several tokenizers. With a `checkpoints`
    folder, an interrupted count goes on where it stopped.
    """
    options = ReadOptions(language=language, text_column=text_column, skip_bad=skip_bad_records)
    named, store = _specs(tokenizers), _store(data, download)
    against = None if baseline is None else _spec(baseline)
    with _corpus(corpus, text_column) as texts:
        summary = counting.count(
            texts,
            named,
            store,
            options,
            baseline=against,
            engine=engine,
            checkpoints=_path(checkpoints),
        )
    reads = Reads([*named, *filter(None, [against])], texts, store=store)
    return Counts(summary, [path.absolute() for path in reads.paths()])


@_public_call()
def build(
    recipe: Location | None = None,
    out: Location | None = None,
    *,
    corpus: Corpus = (),
    vocab_size: int | None = None,
    limits: Mapping[str, float] | None = None,
    superwords: bool = False,
    text_column: str | None = None,
    data: Location | None = None,
    download: bool = False,
) -> Build:
    """Build a tokenizer into the folder `out`, from a corpus or from a recipe.

    A recipe is a bundled name or a TOML file, by default `paper`. Without `out` it is built into
    the cache. A corpus needs `vocab_size` and `out`, and `limits` has the most tokens per word that
    a language may have.
    """
    store = _store(data, download)
    with _corpus(corpus, text_column) as texts:
        if texts:
            if recipe is not None or out is None:
                raise InputError("a build from a corpus needs `out`, and takes no `recipe`")
            reading = ReadOptions(text_column=text_column)
            request = corpus_builds.Request(
                texts, reading, Path(out), vocab_size, limits or {}, superwords
            )
            request.validate(store)
            profile, omitted = corpus_builds.count(request)
            for warning in omitted.warnings:
                warnings.warn(warning, stacklevel=2)
            corpus_builds.build(request, profile, store, specs.silently)
            return Build(Path(out))
    if vocab_size or limits or superwords:
        raise InputError("`vocab_size`, `limits` and `superwords` need a `corpus`; pass one")
    spec = "paper" if recipe is None else _spec(recipe)
    if out is None:
        return Build(specs.built(load_recipe(spec), store))
    specs.export(spec, store, Path(out))
    return Build(Path(out))


@_public_call()
def extend(
    model: Spec,
    languages: str | Sequence[str],
    out: Location,
    *,
    add: int | None = None,
    swap: int | None = None,
    keep_pattern: bool = False,
    corpus: Corpus = (),
    text_column: str | None = None,
    data: Location | None = None,
    download: bool = False,
) -> Extension:
    """Write into `out` a model or tokenizer with new tokens for these languages.

    `add` appends that many, and `swap` puts that many in place of the least needed ones. They are
    learned from `corpus`, or else from the embedded word counts. An `hf:` model is downloaded.
    `keep_pattern` leaves the pre-tokenizer as it is, for llama.cpp.
    """
    folder = Path(_spec(out)).expanduser()
    reading = ReadOptions(text_column=text_column)
    with _corpus(corpus, text_column) as texts:
        request = Request(
            _spec(model), _specs(languages), folder, add, swap, texts, reading, keep_pattern
        )
        extended = extend_model(request, _store(data, download), specs.silently)
    return Extension(folder, **vars(extended))


@_public_call()
def train(
    model: Location | Extension | Training,
    corpus: Corpus,
    out: Location,
    *,
    steps: int = 200,
    batch_size: int = 4,
    text_column: str | None = None,
    max_length: int = 128,
    learning_rate: float | None = None,
    seed: int = 0,
    replay: Corpus = (),
    replay_share: float | None = None,
    lora: int | None = None,
    baseline: Location | None = None,
    checkpoints: Location | None = None,
    checkpoint_every: int | None = None,
    training_args: Mapping[str, object] | Location | None = None,
) -> Training:
    """Write into `out` an extended model with its new rows trained. It needs the extra `torch`.

    Each step takes `batch_size` sequences of `max_length` tokens. Without `lora`, no other weight
    changes. The arguments are the command's options, and `training_args` may also be a mapping.
    """
    source, folder = (Path(_spec(each)).expanduser() for each in (model, out))
    reading = ReadOptions(text_column=text_column)
    if isinstance(training_args, str | PathLike):
        training_args = training_options.read_training_args(Path(training_args))
    with _corpus(corpus, text_column) as texts, _corpus(replay, text_column) as replayed:
        request = training_options.Request(
            source,
            texts,
            folder,
            steps,
            batch_size,
            reading,
            max_length=max_length,
            learning_rate=learning_rate,
            seed=seed,
            replay=replayed,
            replay_share=replay_share,
            lora=lora,
            baseline=None if baseline is None else _spec(baseline),
            checkpoints=_path(checkpoints),
            checkpoint_every=checkpoint_every,
            training_args=dict(training_args or {}),
        )
        trained = training.train(request, specs.silently)
    return Training(folder, **vars(trained))


def _store(data: Location | None, download: bool) -> Store:
    return Store(_path(data), download=download)


def _path(given: Location | None) -> Path | None:
    return None if given is None else Path(_spec(given)).expanduser()


def _spec(given: object) -> str:
    if isinstance(given, Tokenizer):
        return given.spec
    if isinstance(given, Build | Extension | Training):
        return str(given.folder)
    if objects.library_of(given):
        return str(objects.saved(given))
    if not isinstance(given, str | PathLike) or not fspath(given):
        raise InputError(f"{given!r:.60} names nothing; pass a path, a name or a tokenizer")
    return str(fspath(given))


def _specs(given: object) -> list[str]:
    if isinstance(given, Iterable) and not isinstance(given, str | PathLike):
        return [_spec(each) for each in given]
    return [_spec(given)]
