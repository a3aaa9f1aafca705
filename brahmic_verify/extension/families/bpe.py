"""BPE, byte-level or of SentencePiece's kind. It goes on from where the base's merges stop."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import pairwise

from brahmic_verify.extension.alphabet import Alphabet
from brahmic_verify.extension.families.learning import (
    MAX_CHARACTERS,
    Learned,
    Lesson,
    NewToken,
    Pair,
    after_a_space_mark,
)
from brahmic_verify.surgery.candidates import PairCounts
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.json_format import BYTE_TOKEN
from brahmic_verify.tokenizer.model import Json

Tokenize = Callable[[str], list[str]]


def learn(base: TokenizerModel, lesson: Lesson) -> Learned:
    """Return new tokens, each with its merge. None joins pieces of an English word."""
    alphabet, count = lesson.alphabet, lesson.count
    words = lesson.weighted_pre_tokens(base, _pre_tokens)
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
    english_pairs = _adjacent_pieces(base, lesson.english, tokenize)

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
            tokens.append(NewToken(surface, base_ids[surface], (left, right)))
    return Learned(tokens, used)


def table(base: TokenizerModel, ids: dict[str, int], tokens: Sequence[NewToken]) -> Json:
    """Return the new vocabulary, and the merges that remain with the new ones after them."""
    merges = [merge for merge in base.merges if "".join(merge) in ids]
    if base.byte_level:
        merges += [token.merge for token in tokens if token.merge]
    else:
        merges += _every_new_join(base, ids, tokens)
    return {"vocab": ids, "merges": [list(merge) for merge in merges]}


def _every_new_join(
    base: TokenizerModel, ids: dict[str, int], tokens: Sequence[NewToken]
) -> list[Pair]:
    """Return each way to join two tokens into a third, where one of the three is new.

    SentencePiece and llama.cpp have no list of merges, and join any such pair. Old tokens come
    first, as their scores do there.
    """
    new = {token.surface for token in tokens}
    characters = {character for surface in new for character in surface} - {"▁"}
    old = [made for made in dict.fromkeys(map("".join, base.merges)) if made in ids]
    joins = []
    for made in [*old, *(token.surface for token in tokens)]:
        if characters.isdisjoint(made):
            continue
        for at in range(1, len(made)):
            left, right = made[:at], made[at:]
            if left in ids and right in ids and new & {left, right, made}:
                joins.append((left, right))
    return joins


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


def _pre_tokens(base: TokenizerModel, word: str) -> list[str]:
    """Return a word as the base's BPE model gets it in the middle of a text."""
    if base.byte_level:
        return base.pre_tokenize(word)
    return after_a_space_mark(base, word)


def _missing_characters(base: TokenizerModel, words: Counter[str], *, most: int) -> list[NewToken]:
    """Return the commonest characters that the base has no token for."""
    uses = Counter[str]()
    for word, weight in words.items():
        uses.update({character: weight for character in word if base.id_of(character) is None})
    tokens = []
    for character, _ in uses.most_common(most):
        byte_ids = [token.id for token in base.backend.model.tokenize(character)]
        tokens.append(NewToken(character, byte_ids))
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
