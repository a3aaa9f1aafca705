"""New tokens, found by going on with BPE from where the base's own merges stop."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple

from brahmic_verify.extension.alphabet import Alphabet
from brahmic_verify.surgery.base import BILLION
from brahmic_verify.surgery.candidates import PairCounts
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.json_format import BYTE_TOKEN

MAX_CHARACTERS = 16
Pair = tuple[str, str]
Tokenize = Callable[[str], list[str]]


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
    # Merges cannot join byte tokens, so a character that falls back on bytes needs a token first.
    tokens = [] if base.byte_level else _missing_characters(base, words, most=count // 2)
    base_ids = {token.surface: token.pieces for token in tokens}  # Of each piece that may merge.
    tokenize = _tokenizer_with(base, set(base_ids))
    segmented = [tokenize(word) for word in words]
    for pieces in segmented:
        for piece in pieces:
            if piece in base.vocab:
                base_ids[piece] = [base.vocab[piece]]
    used = {id_ for ids in base_ids.values() for id_ in ids}
    english_pairs = _adjacent_pieces(base, english, tokenize)

    as_bytes = [[piece.encode() for piece in pieces] for pieces in segmented]
    pairs = PairCounts(as_bytes, list(words.values()))
    while len(tokens) < count:
        commonest = pairs.pop_commonest()
        if not commonest:
            break
        pair = commonest[0]
        left, right = pair[0].decode(), pair[1].decode()
        surface = left + right
        if surface in base_ids or left not in base_ids or right not in base_ids:
            continue
        if (left, right) not in english_pairs and _may_merge(base, left, right, alphabet):
            pairs.merge(pair)
            base_ids[surface] = base_ids[left] + base_ids[right]
            tokens.append(NewToken(surface, (left, right), base_ids[surface]))
    return Learned(tokens, used)


def _may_merge(base: TokenizerModel, left: str, right: str, alphabet: Alphabet) -> bool:
    """Return whether two pieces make a token that is new, short enough, and of these scripts."""
    if base.id_of(left + right) is not None:
        return False
    if BYTE_TOKEN.fullmatch(left) or BYTE_TOKEN.fullmatch(right):
        return False
    spelled = base.bytes_of(left + right)
    return len(spelled.decode(errors="ignore")) <= MAX_CHARACTERS and alphabet.owns(spelled)


def _adjacent_pieces(base: TokenizerModel, words: Iterable[str], tokenize: Tokenize) -> set[Pair]:
    """Return each pair of tokens that stand side by side in one of the words."""
    pairs: set[Pair] = set()
    for word in words:
        for pre_token in _pre_tokens(base, word):
            pairs.update(pairwise(tokenize(pre_token)))
    return pairs


def _weighted_pre_tokens(
    base: TokenizerModel, languages: Iterable[Mapping[str, int]], alphabet: Alphabet
) -> Counter[str]:
    """Return each pre-token's count, scaled so that every language has the same total."""
    words = Counter[str]()
    for counts in languages:
        scale = BILLION / sum(counts.values())
        for word, times in counts.items():
            for run in alphabet.runs(word):
                for piece in _pre_tokens(base, run):
                    words[piece] += max(1, round(times * scale))
    return words


def _pre_tokens(base: TokenizerModel, word: str) -> list[str]:
    """Return a word as the base's BPE model gets it in the middle of a text."""
    if base.byte_level:
        return base.pre_tokenize(word)
    # The space that SentencePiece puts before a whole text is no part of a word inside it.
    spelled = base.normalize(word).replace(" ", "▁").lstrip("▁")
    if not spelled:
        return []
    return [f"▁{spelled}" if word.startswith(" ") else spelled]


def _missing_characters(base: TokenizerModel, words: Counter[str], *, most: int) -> list[NewToken]:
    """Return the commonest characters that the base has no token for."""
    uses = Counter[str]()
    for word, weight in words.items():
        uses.update({character: weight for character in word if base.id_of(character) is None})
    tokens = []
    for character, _ in uses.most_common(most):
        byte_ids = [token.id for token in base.backend.model.tokenize(character)]
        tokens.append(NewToken(character, None, byte_ids))
    return tokens


def _tokenizer_with(base: TokenizerModel, characters: Collection[str]) -> Tokenize:
    """Return a function that cuts a pre-token as the base would if it had these characters too."""
    bpe = base.backend.model

    def by_the_base(text: str) -> list[str]:
        return [token.value for token in bpe.tokenize(text)]

    def tokenize(word: str) -> list[str]:
        pieces = []
        start = 0
        for at, character in enumerate(word):
            if character in characters:  # No merge of the base's has it, so it stands alone.
                pieces += [*by_the_base(word[start:at]), character]
                start = at + 1
        return pieces + by_the_base(word[start:])

    return tokenize
