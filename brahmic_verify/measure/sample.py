"""Text to measure: whole documents, or only how often each word occurs in them."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from unicodedata import is_normalized

import numpy as np

from brahmic_verify.files import digest_of
from brahmic_verify.measure.layout import Integers as Integers
from brahmic_verify.measure.layout import Layout

_WORDS_IN_A_LINE = 64
# A "word" here runs from one cut to the next, so it starts with its space and keeps line breaks.
CUT = re.compile(r"(?<=\S)(?= )")


@dataclass(frozen=True)
class Sample:
    """With `counts`, the texts are distinct words, and the first `openers` start a document."""

    texts: list[str]
    counts: list[int] | None = None
    openers: int = 0

    @classmethod
    def of_words(cls, first: Mapping[str, int], later: Mapping[str, int]) -> "Sample":
        return cls([*first, *later], [*first.values(), *later.values()], len(first))

    @property
    def is_whole(self) -> bool:
        return self.counts is None

    @cached_property
    def weights(self) -> Integers:
        """How often each text occurs."""
        return np.array(self.counts or [1] * len(self.texts), np.int64)

    @property
    def documents(self) -> int:
        return len(self.texts) if self.counts is None else sum(self.counts[: self.openers])

    @cached_property
    def utf8(self) -> list[bytes]:
        return [text.encode() for text in self.texts]

    @cached_property
    def sizes(self) -> tuple[int, int, int]:
        """Whitespace-separated words, code points and bytes in the text that it stands for."""
        each = (map(len, map(str.split, self.texts)), map(len, self.texts), map(len, self.utf8))
        words, characters, size = (int(np.fromiter(n, np.int64) @ self.weights) for n in each)
        return words, characters, size

    @cached_property
    def digest(self) -> str:
        return digest_of([self.texts, self.counts, self.openers])

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.texts, self.weights)

    @cached_property
    def alphabet(self) -> str:
        points = np.frombuffer("".join(self.texts).encode("utf-32-le"), np.uint32)
        return "".join(map(chr, np.flatnonzero(np.bincount(points)).tolist()))

    @cached_property
    def packed(self) -> "Sample":
        """Join words that occur equally often into lines, which are quicker to encode.

        >>> Sample(["a", " b", " c", " d"], [5, 2, 2, 1], openers=1).packed
        Sample(texts=['a', ' b c', ' d'], counts=[5, 2, 1], openers=1)
        """
        assert self.counts is not None
        texts, counts, start = self.texts[: self.openers], self.counts[: self.openers], self.openers
        for count, run in groupby(self.counts[self.openers :]):
            words = self.texts[start : start + len(list(run))]
            start += len(words)
            # No cut follows whitespace, and a word that normalizers change is examined alone.
            lines = [word for word in words if word[-1].isspace() or not is_normalized("NFC", word)]
            alone = set(lines)
            words = [word for word in words if word not in alone] if alone else words
            lines += (
                "".join(words[at : at + _WORDS_IN_A_LINE])
                for at in range(0, len(words), _WORDS_IN_A_LINE)
            )
            texts += lines
            counts += [count] * len(lines)
        return Sample(texts, counts, self.openers)

    def thinned(self, every: int) -> "Sample":
        """One word in `every`."""
        assert self.counts is not None
        return Sample(self.texts[::every], self.counts[::every], -(-self.openers // every))


def count_words(documents: Iterable[str]) -> tuple[Counter[str], Counter[str]]:
    """Cut before each space that follows anything but whitespace, and count the words.

    Those that start a document are counted apart, since only they can gain a prefix space.

    >>> count_words(["to be or  to be"])
    (Counter({'to': 1}), Counter({' be': 2, ' or': 1, '  to': 1}))
    """
    first, later = Counter[str](), Counter[str]()
    for document in documents:
        opener, *rest = CUT.split(document)
        first[opener] += 1
        later.update(rest)
    return first, later
