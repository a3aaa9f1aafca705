"""What the families share: what they learn from, what they return, and how pieces are found."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from brahmic_verify.extension.alphabet import Alphabet
from brahmic_verify.surgery.base import BILLION
from brahmic_verify.surgery.candidates import PairCounts
from brahmic_verify.tokenizer import TokenizerModel

MAX_CHARACTERS = 16
Pair = tuple[str, str]
PreTokenize = Callable[[TokenizerModel, str], list[str]]


@dataclass(frozen=True)
class Lesson:
    """What tokens are to be learned from."""

    languages: Collection[Mapping[str, int]]  # The word counts of each.
    alphabet: Alphabet
    count: int
    english: Collection[str] = ()  # Words that must keep their IDs.

    def weighted_pre_tokens(self, base: TokenizerModel, pre_tokenize: PreTokenize) -> Counter[str]:
        """Return each pre-token's count, scaled so that every language has the same total."""
        words = Counter[str]()
        for counts in self.languages:
            scale = BILLION / sum(counts.values())
            for word, times in counts.items():
                for run in self.alphabet.runs(word):
                    for piece in pre_tokenize(base, run):
                        words[piece] += max(1, round(times * scale))
        return words


class NewToken(NamedTuple):
    surface: str  # As the vocabulary spells it.
    pieces: list[int]  # The base's IDs for it. It has none for text that was unknown.
    merge: Pair | None = None  # In BPE. A character that the base spells in bytes has none.


class Learned(NamedTuple):
    tokens: list[NewToken]
    used: set[int]  # The base's IDs that the languages need.


def after_a_space_mark(base: TokenizerModel, word: str) -> list[str]:
    """Return a word as a model of SentencePiece's kind gets it in the middle of a text."""
    # The space that SentencePiece puts before a whole text is no part of a word inside it.
    first, *others = base.normalize(word).replace(" ", "▁").lstrip("▁").split("▁")
    if not first:
        return []
    # A normalizer may turn a joiner into a space, and so one word into several.
    later = [f"▁{part}" for part in others if part]
    return [f"▁{first}" if word.startswith(" ") else first, *later]


def frequent_pieces(
    words: Sequence[tuple[list[str], int]], spelled: Callable[[str], str], most_characters: int
) -> Iterator[str]:
    """Yield the commonest symbols of some words, and then the pieces that BPE joins them into.

    Each word is its symbols and its weight. `spelled` turns joined symbols into a token.
    """
    symbols = Counter[str]()
    for word, weight in words:
        for symbol in word:
            symbols[symbol] += weight
    for symbol, _ in symbols.most_common(most_characters):
        yield symbol
    as_bytes = [[symbol.encode() for symbol in word] for word, _ in words]
    pairs = PairCounts(as_bytes, [weight for _, weight in words])
    while True:
        commonest = pairs.pop_commonest()
        if commonest is None:
            return
        piece = spelled(b"".join(commonest[0]).decode())
        if len(piece) <= MAX_CHARACTERS:
            pairs.merge(commonest[0])
            yield piece


def first_new(
    base: TokenizerModel, pieces: Iterable[str], count: int, is_allowed: Callable[[str], bool]
) -> list[str]:
    """Return the first so many pieces that the base lacks and that are allowed, each once."""
    chosen: dict[str, None] = {}
    for piece in pieces:
        if base.id_of(piece) is None and is_allowed(piece):
            chosen[piece] = None
            if len(chosen) == count:
                break
    return list(chosen)


def ids_used_by(base: TokenizerModel, words: Iterable[str]) -> set[int]:
    """Return the IDs that the base's model gives some pre-tokens."""
    model = base.backend.model
    return {token.id for word in words for token in model.tokenize(word)}
