"""The lines of a corpus that are trained on, and those that are held out."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import blake2b

from brahmic_verify.corpus import Omissions, ReadOptions
from brahmic_verify.errors import InputError
from brahmic_verify.extension import texts

MOST_HELD_OUT = 100
_LONGEST_LINE = 20_000  # Characters. A longer one is cut into lines of this length.


@dataclass(frozen=True)
class Lines:
    training: list[str]
    held_out: list[str]
    warnings: list[str]


class _Sample:
    """The distinct lines with the lowest hashes: a uniform sample, in any order of reading."""

    def __init__(self, most_characters: int) -> None:
        self._room = most_characters
        self._heap: list[tuple[int, str]] = []
        self._held: set[str] = set()

    def add(self, line: str) -> None:
        if line in self._held:
            return
        digest = blake2b(line.encode(), digest_size=8).digest()
        heapq.heappush(self._heap, (-int.from_bytes(digest), line))
        self._held.add(line)
        self._room -= len(line)
        while self._room < 0 and len(self._heap) > 1:
            _, dropped = heapq.heappop(self._heap)
            self._held.remove(dropped)
            self._room += len(dropped)

    def lines(self) -> list[str]:
        return [line for _, line in sorted(self._heap, reverse=True)]


def read_lines(corpus: Sequence[str], options: ReadOptions, most_characters: int) -> Lines:
    """Return a sample of a corpus. The lines that `extend` holds out are held out here too."""
    to_train, to_hold = _Sample(most_characters), _Sample(MOST_HELD_OUT * _LONGEST_LINE)
    omitted = Omissions()
    for _, lines in texts.lines_of(corpus, options, omitted):
        for line in lines:
            sample = to_hold if texts.is_held_out(line) else to_train
            for start in range(0, len(line), _LONGEST_LINE):
                sample.add(line[start : start + _LONGEST_LINE])
    training, held_out = to_train.lines(), to_hold.lines()[:MOST_HELD_OUT]
    # In a corpus of a few lines, chance may leave one side empty.
    if not training:
        training, held_out = held_out, []
    if not training:
        raise InputError("the corpus has no text; check the files, and --text-column")
    if not held_out and len(training) > 1:
        held_out = [training.pop()]
    warnings = list(omitted.warnings)
    if not held_out:
        warnings.append("the corpus has only one distinct line, so none is held out to measure on")
    return Lines(training, held_out, warnings)
