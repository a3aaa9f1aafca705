"""How a tokenizer cuts one text."""

from dataclasses import dataclass

from brahmic_verify.errors import encoding_errors
from brahmic_verify.measure.encoding import encode
from brahmic_verify.measure.loss import lost_characters
from brahmic_verify.measure.sample import Sample
from brahmic_verify.tokenizer import TokenizerModel


@dataclass(frozen=True)
class Cut:
    ids: list[int]
    pieces: list[bytes]
    unknown: int  # Tokens.
    lost: int  # Characters that no token spells.


def cut(model: TokenizerModel, text: str) -> Cut:
    """Return a text's tokens, and how much of it they fail to spell."""
    with encoding_errors(model.path):
        encoding = encode(model, Sample([text]))
        (ids,) = encoding.ids
        unknown = sum(id_ == model.unknown_id for id_ in ids)
        return Cut(ids, model.spell(ids), unknown, lost_characters(encoding))
