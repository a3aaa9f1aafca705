"""The five public functions. Each raises `InputError` for bad input, and prints nothing."""

from collections.abc import Iterable, Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import Literal

from brahmic_verify.api.results import Build, Report, Tokenizer
from brahmic_verify.api.running import run_checks
from brahmic_verify.assets import Store
from brahmic_verify.corpus import Omissions, ReadOptions, plan
from brahmic_verify.errors import InputError
from brahmic_verify.report.comparison import Comparison
from brahmic_verify.report.counts import Counts
from brahmic_verify.surgery.recipe import load_recipe
from brahmic_verify.volume.count import count_corpus
from brahmic_verify.volume.summary import summarise
from brahmic_verify.workspace import comparison, specs

__all__ = [
    "Build",
    "Comparison",
    "Counts",
    "Report",
    "Tokenizer",
    "build",
    "check",
    "compare",
    "count",
    "load",
]

Location = str | PathLike[str]
Spec = Location | Tokenizer | Build


def load(spec: Spec, *, data: Location | None = None, download: bool = False) -> Tokenizer:
    """Load a tokenizer: a file, a folder, a registered or recipe name, or `hf:ORG/NAME[@REV]`.

    `data` is a folder of corpora and tokenizers. Nothing is downloaded unless `download` is set.
    """
    return Tokenizer(_spec(spec), specs.resolve(_spec(spec), _store(data, download)))


def check(
    spec: Spec,
    *,
    paper: bool = False,
    corpus: Location | Sequence[Location] = (),
    text_column: str | None = None,
    baseline: Spec | None = None,
    languages: str | Sequence[str] = (),
    lossless: bool = False,
    known_failures: Location | None = None,
    out: Location | None = None,
    data: Location | None = None,
    download: bool = False,
) -> Report:
    """Run the health checks on a tokenizer, and with `paper` the paper's claims too.

    A fault is no error: see `Report.passed`. The report's files are kept only if `out` names a
    folder. The other arguments are pytest's `--tokenizer-*` options and `tokenizer_*` keys.
    """
    given = {"baseline": baseline, "known-failures": known_failures, "data": data}
    given["text-column"] = text_column
    options = [f"--tokenizer={_spec(spec)}"]
    options += [f"--tokenizer-{name}={_spec(v)}" for name, v in given.items() if v is not None]
    options += [f"--tokenizer-corpus={each}" for each in _specs(corpus)]
    options += ["-o", f"tokenizer_languages={' '.join(_specs(languages))}"]
    options += ["-o", f"tokenizer_lossless={lossless}"]
    options += ["--tokenizer-download"] * download + ["-m", "health"] * (not paper)
    return Report(*run_checks(options, None if out is None else Path(out)))


def compare(
    *tokenizers: Spec | Sequence[Spec],
    corpus: Location | Sequence[Location] = (),
    languages: str | Sequence[str] = (),
    text_column: str | None = None,
    data: Location | None = None,
    download: bool = False,
) -> Comparison:
    """Measure tokenizers on every metric: on `corpus`, or else on the embedded word counts."""
    return Comparison(
        comparison.measure(
            [spec for each in tokenizers for spec in _specs(each)],
            _store(data, download),
            corpus=_specs(corpus),
            languages=_specs(languages),
            options=ReadOptions(text_column=text_column),
        )
    )


def count(
    corpus: Location | Sequence[Location],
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
    against = None if baseline is None else _spec(baseline)
    names = list(dict.fromkeys([*_specs(tokenizers), *filter(None, [against])]))
    if not names:
        raise InputError("there is nothing to count with; name at least one tokenizer")
    if engine not in ("auto", "reference"):
        raise InputError(f"the engine is {engine!r}; choose 'auto' or 'reference'")
    shards, store = plan(_specs(corpus), options, unread := Omissions()), _store(data, download)
    models = {name: specs.resolve(name, store) for name in names}
    folder = None if checkpoints is None else Path(checkpoints)
    volume = count_corpus(shards, models, options, engine=engine, checkpoints=folder)
    return Counts(summarise(volume, against or (names[-1] if names[1:] else None), unread))


def build(
    recipe: Location = "paper",
    out: Location | None = None,
    *,
    data: Location | None = None,
    download: bool = False,
) -> Build:
    """Build a bundled or TOML recipe's tokenizer into the folder `out`, or else into the cache."""
    chosen, store = load_recipe(_spec(recipe)), _store(data, download)
    if out is None:
        return Build(specs.built(chosen, store))
    specs.export(chosen, store, Path(out))
    return Build(Path(out))


def _store(data: Location | None, download: bool) -> Store:
    return Store(None if data is None else Path(data).expanduser(), download=download)


def _spec(given: object) -> str:
    if isinstance(given, Tokenizer):
        return given.spec
    if isinstance(given, Build):
        return str(given.folder)
    if not isinstance(given, str | PathLike) or not fspath(given):
        raise InputError(f"{given!r:.60} names nothing; pass a path or a name")
    return str(fspath(given))


def _specs(given: object) -> list[str]:
    if isinstance(given, Iterable) and not isinstance(given, str | PathLike):
        return [_spec(each) for each in given]
    return [_spec(given)]
