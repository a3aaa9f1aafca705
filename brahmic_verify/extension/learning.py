"""New tokens, found by going on with BPE from where the base's own merges stop."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice, pairwise
from typing import NamedTuple

from brahmic_verify.extension.alphabet import Alphabet
from brahmic_verify.surgery.base import BILLION
from brahmic_verify.surgery.candidates import PairCounts
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.json_format import BYTE_TOKEN

MAX_CHARACTERS = 16
Pair = tuple[str, str]


class NewToken(NamedTuple):
    surface: str  # As the vocabulary spells it.
    merge: Pair | None  # A character that the base spells in bytes has none.
    pieces: list[int]  # The base's IDs for it.


class Learned(NamedTuple):
    tokens: list[NewToken]
    used: set[int]  # The base's IDs that the languages need.


def learn(
    base: TokenizerModel,
    languages: Iterable[Mapping[str, int]],
    alphabet: Alphabet,
    *,
    count: int,
    english: Iterable[str] = (),
) -> Learned:
    """Return up to `count` tokens, most useful first. None joins pieces of the `english` words."""
    words = _weighted_pre_tokens(base, languages, alphabet)
    characters = [] if base.byte_level else _missing_characters(base, words, most=count // 2)
    ids = {token.surface: token.pieces for token in characters}
    pieces_of = _segmenter(base, ids.keys())
    segmented = list(map(pieces_of, words))
    ids |= {p: [base.vocab[p]] for pieces in segmented for p in pieces if p in base.vocab}
    used = {id_ for each in ids.values() for id_ in each}
    pre_tokens = (piece for word in english for piece in _pre_tokens(base, word))
    forbidden = {pair for piece in pre_tokens for pair in pairwise(pieces_of(piece))}

    def merges() -> Iterator[NewToken]:
        as_bytes = [[piece.encode() for piece in pieces] for pieces in segmented]
        pairs = PairCounts(as_bytes, list(words.values()))
        while found := pairs.pop_commonest():
            left, right = (part.decode() for part in found[0])
            surface, spelled = left + right, base.bytes_of(left + right)
            is_new = surface not in ids and base.id_of(surface) is None
            is_text = not (BYTE_TOKEN.fullmatch(left) or BYTE_TOKEN.fullmatch(right))
            fits = len(spelled.decode(errors="ignore")) <= MAX_CHARACTERS
            is_safe = alphabet.is_its_own(spelled) and (left, right) not in forbidden
            if is_new and is_text and fits and is_safe and left in ids and right in ids:
                pairs.merge(found[0])
                ids[surface] = ids[left] + ids[right]
                yield NewToken(surface, (left, right), ids[surface])

    return Learned([*characters, *islice(merges(), count - len(characters))], used)


def _weighted_pre_tokens(
    base: TokenizerModel, languages: Iterable[Mapping[str, int]], alphabet: Alphabet
) -> Counter[str]:
    """Each language has the same say, whatever the size of its text."""
    words = Counter[str]()
    for counts in languages:
        scale = BILLION / sum(counts.values())
        for word, times in counts.items():
            for run in alphabet.runs(word):
                for piece in _pre_tokens(base, run):
                    words[piece] += max(1, round(times * scale))
    return words


def _pre_tokens(base: TokenizerModel, word: str) -> list[str]:
    if base.byte_level:
        return base.pre_tokenize(word)
    # The space that SentencePiece puts before a whole text is no part of a word inside it.
    spelled = base.normalize(word).replace(" ", "▁").lstrip("▁")
    return ["▁" * word.startswith(" ") + spelled] if spelled else []


def _missing_characters(base: TokenizerModel, words: Counter[str], *, most: int) -> list[NewToken]:
    uses = Counter[str]()
    for word, weight in words.items():
        uses.update({character: weight for character in word if base.id_of(character) is None})
    return [
        NewToken(character, None, [token.id for token in base.backend.model.tokenize(character)])
        for character, _ in uses.most_common(most)
    ]


def _segmenter(base: TokenizerModel, characters: Iterable[str]) -> Callable[[str], list[str]]:
    """Return the base's own cutting of a pre-token, once it has these characters too."""
    tokenize, added = base.backend.model.tokenize, set(characters)

    def pieces_of(word: str) -> list[str]:
        pieces, start = [], 0
        for at, character in enumerate(word):
            if character in added:  # No merge of the base's has it.
                pieces += [*(token.value for token in tokenize(word[start:at])), character]
                start = at + 1
        return pieces + [token.value for token in tokenize(word[start:])]

    return pieces_of
