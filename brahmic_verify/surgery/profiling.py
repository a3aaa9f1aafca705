"""Counting the pre-tokens and phrases of a corpus of any size in bounded memory."""

import heapq
import tempfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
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
from brahmic_verify.surgery.profile import LanguageProfile, Profile, is_held_out

WORDS_IN_MEMORY = 1_500_000
MAX_WORDS = 1_000_000
_OPEN_RUNS = 64
_LINE = regex.compile(r"[^\n]+\n*")
# After a language's code, to count these apart from its words.
_PHRASES, _HELD_OUT = "\0phrases", "\0held out"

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


@dataclass(frozen=True)
class Counting:
    """What to count in a corpus."""

    pattern: str
    options: ReadOptions
    phrases: bool
    # A pattern for runs of words, which held-out lines then keep whole, and do not learn from.
    held_out_runs: str | None = None


def count_shard(
    counting: Counting, shard: Shard, into: SpillingCounter, on_progress: OnProgress = quietly
) -> Totals:
    pre_tokens = _finder(counting.pattern)
    held_out_pieces = _finder("|".join(filter(None, [counting.held_out_runs, counting.pattern])))
    runs_in = _finder(run_pattern(latin=True))
    totals = Totals()
    for batch in shard.read(counting.options, totals.omitted):
        for label, texts in batch.by_label():
            code = label.language
            lines = [line for text in texts for line in _LINE.findall(text)]
            held_out = [line for line in lines if is_held_out(line.rstrip("\n"))]
            size = Counter(documents=len(texts), bytes=sum(len(text.encode()) for text in texts))
            totals.by_source[label.source].update(size)
            totals.by_language[code].update(
                size, words=_words_in(texts), held_out_words=_words_in(held_out)
            )
            into.update(code, chain.from_iterable(map(pre_tokens, texts)))
            into.update(code + _HELD_OUT, chain.from_iterable(map(held_out_pieces, held_out)))
            if counting.phrases:
                if counting.held_out_runs:
                    lines = [line for line in lines if not is_held_out(line.rstrip("\n"))]
                totals.by_language[code].update(phrase_words=_words_in(lines))
                runs = chain.from_iterable(map(runs_in, lines))
                phrases = chain.from_iterable(phrases_in(pre_tokens(run)) for run in runs)
                into.update(code + _PHRASES, phrases)
            on_progress(size["bytes"], 0)
    return totals


def _finder(pattern: str) -> Callable[[str], list[str]]:
    """Return a function that lists a text's whole matches, even if the pattern has groups."""
    compiled = regex.compile(pattern)
    if compiled.groups:
        return lambda text: [match[0] for match in compiled.finditer(text)]
    return compiled.findall


def _words_in(texts: Iterable[str]) -> int:
    return sum(len(text.split()) for text in texts)


def _count_remotely(counting: Counting, shard: Shard) -> tuple[Totals, list[bytes]]:
    """A worker's disk may not be ours, so its counts travel back, packed."""
    with tempfile.TemporaryDirectory() as folder:
        counter = SpillingCounter(Path(folder))
        totals = count_shard(counting, shard, counter)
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
    held_out_runs: str | None = None,
    scheduler: str | None = None,
    on_progress: OnProgress = quietly,
) -> tuple[Profile, Omissions]:
    """Return, for each language, the `max_words` commonest pre-tokens seen `min_count` times."""
    counting = Counting(pattern, options, phrases, held_out_runs)
    totals = Totals()
    with tempfile.TemporaryDirectory() as folder:
        counter = SpillingCounter(Path(folder))
        if scheduler is None:
            for shard in shards:
                totals.add(count_shard(counting, shard, counter, on_progress))
                on_progress(0, 1)
        else:
            results = run_each(_count_remotely, counting, shards, scheduler=scheduler)
            for _, (shard_totals, chunks) in results:
                for chunk in chunks:
                    for code, entries in groupby(
                        orjson.loads(zlib.decompress(chunk)), itemgetter(0)
                    ):
                        counter.update(code, {word: count for _, word, count in entries})
                totals.add(shard_totals)
                on_progress(sum(size["bytes"] for size in shard_totals.by_source.values()), 1)
        languages = {code: LanguageProfile(size) for code, size in totals.by_language.items()}
        for key, entries in groupby(counter.drain(), itemgetter(0)):
            language = languages[key.partition("\0")[0]]
            if key.endswith(_HELD_OUT):  # Without the rare ones, a language would seem cheap.
                language.held_out = _commonest(entries, 1, max(max_words, MAX_WORDS))
            elif key.endswith(_PHRASES):
                language.phrases = _commonest(filter(_may_be_kept, entries), min_count, max_words)
            else:
                language.counts = _commonest(entries, min_count, max_words)
    if not languages:
        raise InputError("the corpus holds no documents; check the files")
    sources = {name: dict(size) for name, size in totals.by_source.items()}
    return Profile(pattern, min_count, languages, sources), totals.omitted


def _may_be_kept(entry: Entry) -> bool:
    """Return False for two words that were seen once: such pairs could be joined into sentences."""
    _, phrase, count = entry
    return count > 1 or " " not in phrase.strip()


def _commonest(entries: Iterable[Entry], min_count: int, most: int) -> dict[str, int]:
    common = (entry for entry in entries if entry[1] and entry[2] >= min_count)
    return {text: count for _, text, count in heapq.nlargest(most, common, itemgetter(2))}
