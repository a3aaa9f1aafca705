"""A corpus of any size as a sample on the disk, and the lines that are held out of it."""

import hashlib
import heapq
import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from brahmic_verify.corpus import Omissions, ReadOptions
from brahmic_verify.errors import InputError
from brahmic_verify.extension.texts import lines_of
from brahmic_verify.files import write_errors
from brahmic_verify.surgery.profile import is_held_out

MOST_HELD_OUT = 100  # Lines of each language.
_LONGEST_HELD_OUT = 20_000  # Characters.
_PADDING = b"\xff"  # No UTF-8 has this byte.


@dataclass(frozen=True)
class Passages:
    """Stretches of whole lines, each in a slot of one size in a file."""

    path: Path
    slot_bytes: int
    count: int

    def __getitem__(self, index: int) -> list[str]:
        with self.path.open("rb") as stream:
            stream.seek(index % self.count * self.slot_bytes)
            text = stream.read(self.slot_bytes).rstrip(_PADDING).decode()
        return text.removesuffix("\n").split("\n")


@dataclass(frozen=True)
class Text:
    """What was read of one corpus."""

    passages: Passages
    held_out: dict[str, list[str]]  # By language.
    sha256: str  # Of every line, by which a checkpoint knows its text.
    warnings: list[str]


class _Reservoir:
    """Keeps a uniform sample of the passages that it is given, with one passage in memory."""

    def __init__(self, stream: IO[bytes], slot_bytes: int, most: int) -> None:
        self._stream, self._slot_bytes, self._most = stream, slot_bytes, most
        self._chooser = random.Random(0)
        self._passage = bytearray()
        self.seen = 0

    def add(self, line: str) -> None:
        for part in _parts(line, self._slot_bytes - 1):
            if len(self._passage) + len(part) + 1 > self._slot_bytes:
                self.flush()
            self._passage += part + b"\n"

    def flush(self) -> None:
        if not self._passage:
            return
        slot = self.seen if self.seen < self._most else self._chooser.randint(0, self.seen)
        if slot < self._most:
            self._stream.seek(slot * self._slot_bytes)
            self._stream.write(self._passage.ljust(self._slot_bytes, _PADDING))
        self.seen += 1
        self._passage.clear()


def _parts(line: str, most_bytes: int) -> Iterator[bytes]:
    """Yield a line, or a long one in parts that end between words where they can."""
    content, start = line.encode(), 0
    while len(content) - start > most_bytes:
        end = content.rfind(b" ", start + 1, start + most_bytes)
        if end < 0:
            end = start + len(content[start : start + most_bytes].decode(errors="ignore").encode())
        yield content[start:end]
        start = end
    yield content[start:]


class _LowestHashes:
    """The distinct lines with the lowest hashes: a uniform sample, in any order of reading."""

    def __init__(self) -> None:
        self._heap: list[tuple[int, str]] = []

    def add(self, line: str) -> None:
        line = line[:_LONGEST_HELD_OUT]
        entry = -int.from_bytes(hashlib.blake2b(line.encode(), digest_size=8).digest()), line
        if entry not in self._heap:
            heapq.heappush(self._heap, entry)
        if len(self._heap) > MOST_HELD_OUT:
            heapq.heappop(self._heap)

    def lines(self) -> list[str]:
        return [line for _, line in sorted(self._heap, reverse=True)]


def read_text(
    corpus: Sequence[str], options: ReadOptions, path: Path, *, slot_bytes: int, most: int
) -> Text:
    """Read a corpus once, and write at most `most` passages of it into a file.

    The lines that `extend` holds out are held out here too.
    """
    samples: dict[str, _LowestHashes] = defaultdict(_LowestHashes)
    digest, omitted = hashlib.sha256(), Omissions()
    first: tuple[str, str] | None = None  # It is held out if chance holds out no other.
    with write_errors(path, remedy="set TMPDIR to a place with room"), path.open("wb") as stream:
        reservoir = _Reservoir(stream, slot_bytes, most)
        for language, lines in lines_of(corpus, options, omitted):
            for line in lines:
                digest.update(f"{line}\n".encode())
                if is_held_out(line):
                    samples[language].add(line)
                elif first is None or first[1] == line:
                    first = language, line
                else:
                    reservoir.add(line)
        reservoir.flush()
        held_out = {language: samples[language].lines() for language in sorted(samples)}
        # In a corpus of a few lines, chance may leave one side empty.
        if first and reservoir.seen and not held_out:
            held_out = {first[0]: [first[1]]}
        elif first:
            reservoir.add(first[1])
        elif not reservoir.seen:
            for lines in held_out.values():
                for line in lines:
                    reservoir.add(line)
            held_out = {}
        reservoir.flush()
    if not reservoir.seen:
        raise InputError(f"{', '.join(corpus)} has no text; check the files, and --text-column")
    warnings = list(omitted.warnings)
    if not held_out:
        warnings.append(
            f"{', '.join(corpus)} has too few lines for one to be held out and measured"
        )
    passages = Passages(path, slot_bytes, min(reservoir.seen, most))
    return Text(passages, held_out, digest.hexdigest(), warnings)
