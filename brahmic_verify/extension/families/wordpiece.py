"""WordPiece, as BERT has it. It takes the longest piece that fits, so a new one needs no merge."""

from collections.abc import Sequence

from brahmic_verify.extension.families import learning
from brahmic_verify.extension.families.learning import Learned, Lesson, NewToken
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.model import Json


def learn(base: TokenizerModel, lesson: Lesson) -> Learned:
    """Return the characters that the base lacks, and then the commonest pieces of words."""
    prefix = _prefix(base)
    words = lesson.weighted_pre_tokens(base, _pre_tokens)
    english = "".join(f" {part}" for word in lesson.english for part in _pre_tokens(base, word))

    def spelled(joined: str) -> str:
        mark = prefix if joined.startswith(prefix) else ""
        return mark + joined.replace(prefix, "")

    def spares_english(piece: str) -> bool:
        goes_on = prefix and piece.startswith(prefix)
        return (piece.removeprefix(prefix) if goes_on else f" {piece}") not in english

    symbols = [([word[0], *(prefix + c for c in word[1:])], n) for word, n in words.items()]
    pieces = learning.frequent_pieces(symbols, spelled, lesson.count // 2)
    new = learning.first_new(base, pieces, lesson.count, spares_english)
    tokens = [NewToken(piece, _old_pieces(base, piece)) for piece in new]
    return Learned(tokens, learning.ids_used_by(base, words))


def table(base: TokenizerModel, ids: dict[str, int], tokens: Sequence[NewToken]) -> Json:
    """Return the new vocabulary, which is all that WordPiece has."""
    return {"vocab": ids}


def _prefix(base: TokenizerModel) -> str:
    """Return what marks a piece that goes on with a word."""
    return str(base.settings["model"].get("continuing_subword_prefix", "##"))


def _pre_tokens(base: TokenizerModel, word: str) -> list[str]:
    return [piece for piece in base.pre_tokenize(word.strip()) if piece]


def _old_pieces(base: TokenizerModel, piece: str) -> list[int]:
    """Return the base's IDs for a piece, without any character that it does not know."""
    prefix = _prefix(base)
    mark = prefix if piece.startswith(prefix) else ""
    rest, ids = piece.removeprefix(mark), []
    while rest:
        lengths = (n for n in range(len(rest), 0, -1) if mark + rest[:n] in base.vocab)
        length = next(lengths, 0)
        if length:
            ids.append(base.vocab[mark + rest[:length]])
        rest, mark = rest[max(length, 1) :], prefix
    return ids
