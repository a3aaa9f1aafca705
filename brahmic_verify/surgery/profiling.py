"""Counting the pre-tokens and Brahmic phrases of a corpus of any size in bounded memory."""

import heapq
import tempfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, groupby, islice
from operator import itemgetter
from pathlib import Path

import orjson
import regex

from brahmic_verify.corpus import Omissions, ReadOptions, Shard
from brahmic_verify.corpus.scheduling import OnProgress, quietly, run_each
from brahmic_verify.errors import InputError
from brahmic_verify.surgery.phrases import phrases_in, run_pattern
from brahmic_verify.surgery.profile import LanguageProfile, Profile

WORDS_IN_MEMORY = 1_500_000
MAX_WORDS = 1_000_000
PHRASE_MIN_COUNT = 2  # Whatever `min_count` is: phrases seen once could be joined into sentences.
_OPEN_RUNS = 64
_PHRASES = "\0phrases"  # After a language's code, to count its phrases apart from its words.

Entry = tuple[str, str, int]  # Language, pre-token, count.


class SpillingCounter:
    """Exact counts by language that go to sorted files on disk when memory fills."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._runs: list[Path] = []
        self._written = 0
        self._counts: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def update(self, language: str, words: Iterable[str] | dict[str, int]) -> None:
        self._counts[language].update(words)
        if sum(map(len, self._counts.values())) > WORDS_IN_MEMORY:
            self._runs.append(self._write(self._in_memory()))
            self._counts.clear()
            if len(self._runs) == _OPEN_RUNS:
                self._runs = [self._write(self.drain())]

    def drain(self) -> Iterator[Entry]:
        """Every total, in order of language and pre-token."""
        merged = heapq.merge(self._in_memory(), *map(_consume, self._runs))
        for (language, word), entries in groupby(merged, itemgetter(0, 1)):
            yield language, word, sum(entry[2] for entry in entries)

    def _in_memory(self) -> Iterator[Entry]:
        for language, counts in sorted(self._counts.items()):
            yield from ((language, word, counts[word]) for word in sorted(counts))

    def _write(self, entries: Iterable[Entry]) -> Path:
        self._written += 1
        path = self._folder / str(self._written)
        with path.open("wb") as stream:
            stream.writelines(orjson.dumps(entry) + b"\n" for entry in entries)
        return path


def _consume(run: Path) -> Iterator[Entry]:
    with run.open("rb") as stream:
        yield from map(tuple, map(orjson.loads, stream))
    run.unlink()


@dataclass
class Totals:
    by_language: defaultdict[str, Counter[str]] = field(
        default_factory=lambda: defaultdict(Counter)
    )
    by_source: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    omitted: Omissions = field(default_factory=Omissions)

    def add(self, other: "Totals") -> None:
        for mine, theirs in (
            (self.by_language, other.by_language),
            (self.by_source, other.by_source),
        ):
            for name, totals in theirs.items():
                mine[name].update(totals)
        self.omitted.add(other.omitted)


def count_shard(
    pattern: str,
    options: ReadOptions,
    phrases: bool,
    shard: Shard,
    into: SpillingCounter,
    on_progress: OnProgress = quietly,
) -> Totals:
    split = regex.compile(pattern)
    find = split.findall if not split.groups else lambda text: (m[0] for m in split.finditer(text))
    totals, runs = Totals(), regex.compile(run_pattern())
    for batch in shard.read(options, totals.omitted):
        for label, texts in batch.by_label():
            size = Counter(documents=len(texts), bytes=sum(len(text.encode()) for text in texts))
            totals.by_source[label.source].update(size)
            totals.by_language[label.language].update(
                size, words=sum(len(text.split()) for text in texts)
            )
            into.update(label.language, chain.from_iterable(map(find, texts)))
            if phrases:
                in_runs = (list(find(run)) for text in texts for run in runs.findall(text))
                into.update(
                    label.language + _PHRASES, chain.from_iterable(map(phrases_in, in_runs))
                )
            on_progress(size["bytes"], 0)
    return totals


def _count_remotely(
    setup: tuple[str, ReadOptions, bool], shard: Shard
) -> tuple[Totals, list[bytes]]:
    """A worker's disk may not be ours, so its counts travel back, packed."""
    with tempfile.TemporaryDirectory() as folder:
        counter = SpillingCounter(Path(folder))
        totals = count_shard(*setup, shard, counter)
        entries = counter.drain()
        chunks = iter(lambda: list(islice(entries, 100_000)), [])
        return totals, [zlib.compress(orjson.dumps(chunk), 1) for chunk in chunks]


def make_profile(
    shards: Sequence[Shard],
    options: ReadOptions,
    *,
    pattern: str,
    min_count: int = 2,
    max_words: int = MAX_WORDS,
    phrases: bool = True,
    scheduler: str | None = None,
    on_progress: OnProgress = quietly,
) -> tuple[Profile, Omissions]:
    """Keep, for each language, the `max_words` commonest pre-tokens seen `min_count` times."""
    totals = Totals()
    with tempfile.TemporaryDirectory() as folder:
        counter = SpillingCounter(Path(folder))
        if scheduler is None:
            for shard in shards:
                totals.add(count_shard(pattern, options, phrases, shard, counter, on_progress))
                on_progress(0, 1)
        else:
            results = run_each(
                _count_remotely, (pattern, options, phrases), shards, scheduler=scheduler
            )
            for _, (shard_totals, chunks) in results:
                for chunk in chunks:
                    for code, entries in groupby(
                        orjson.loads(zlib.decompress(chunk)), itemgetter(0)
                    ):
                        counter.update(code, {word: count for _, word, count in entries})
                totals.add(shard_totals)
                on_progress(sum(size["bytes"] for size in shard_totals.by_source.values()), 1)
        languages = {code: LanguageProfile(size) for code, size in totals.by_language.items()}
        common = (entry for entry in counter.drain() if entry[2] >= min_count and entry[1])
        for code, entries in groupby(common, itemgetter(0)):
            kept = heapq.nlargest(max_words, entries, itemgetter(2))
            language = languages[code.removesuffix(_PHRASES)]
            if code.endswith(_PHRASES):
                language.phrases = {text: n for _, text, n in kept if n >= PHRASE_MIN_COUNT}
                language.totals["phrase_words"] = language.totals["words"]
            else:
                language.counts = {word: count for _, word, count in kept}
    if not languages:
        raise InputError("the corpus holds no documents; check the files")
    sources = {name: dict(size) for name, size in totals.by_source.items()}
    return Profile(pattern, min_count, languages, sources), totals.omitted
