"""Unigram, as T5 and XLM-R have it. It takes the pieces whose scores have the highest sum."""

from collections.abc import Sequence
from statistics import median

from brahmic_verify.errors import InputError
from brahmic_verify.extension.families import learning
from brahmic_verify.extension.families.learning import Learned, Lesson, NewToken
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.model import Json

_MARGIN = 0.01  # By which a new piece beats the old ones that spell it.


def learn(base: TokenizerModel, lesson: Lesson) -> Learned:
    """Return the characters that the base lacks, and then the commonest pieces of words."""
    if base.unknown_id is None:
        raise InputError(f"{base.path} has no unknown token; set `model.unk_id` in it first")
    words = lesson.weighted_pre_tokens(base, learning.after_a_space_mark)
    english = " ".join(
        part for word in lesson.english for part in learning.after_a_space_mark(base, f" {word}")
    )

    def spares_other_text(piece: str) -> bool:
        return piece != "▁" and piece not in english

    symbols = [(list(word), weight) for word, weight in words.items()]
    pieces = learning.frequent_pieces(symbols, str, lesson.count // 2)
    tokens = []
    for piece in learning.first_new(base, pieces, lesson.count, spares_other_text):
        ids = [token.id for token in base.backend.model.tokenize(piece)]
        known = [id_ for id_ in ids if id_ != base.unknown_id]
        # The row of a bare space says nothing about a word that was unknown.
        is_only_a_space = known == [base.vocab.get("▁")]
        tokens.append(NewToken(piece, [] if is_only_a_space else known))
    return Learned(tokens, learning.ids_used_by(base, words))


def table(base: TokenizerModel, ids: dict[str, int], tokens: Sequence[NewToken]) -> Json:
    """Return the scored pieces, in the order of their IDs.

    Every new piece scores as the base's median piece does, so that fewer of them beat more. It gets
    more than that if the old pieces which spell it would otherwise win.
    """
    if sorted(ids.values()) != list(range(len(ids))):
        raise InputError(f"the IDs of {base.path} have gaps; `brahmic-verify check` names them")
    usual = median(base.scores.values())
    scores = {surface: base.scores[id_] for surface, id_ in base.vocab.items()}
    for token in tokens:
        scores[token.surface] = usual
        if b"".join(base.spell(token.pieces)) == base.bytes_of(token.surface):
            of_the_old = sum(base.scores[id_] for id_ in token.pieces)
            scores[token.surface] = max(usual, of_the_old + _MARGIN)
    # An added token is matched before the model sees the text, so its score is never used.
    return {"vocab": [[surface, scores.get(surface, 0.0)] for surface in ids]}
