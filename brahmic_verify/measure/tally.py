"""Counting tokens as the paper does: each document alone, and no special tokens."""

import hashlib
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from brahmic_verify.measure.boundaries import Splits, splits
from brahmic_verify.measure.encoding import Encoder, Encoding, encode
from brahmic_verify.measure.loss import lost_characters
from brahmic_verify.measure.sample import Integers, Sample
from brahmic_verify.text.debris import is_fragment
from brahmic_verify.tokenizer import TokenizerModel


@dataclass
class Tally:
    documents: int = 0
    words: int = 0
    characters: int = 0
    utf8_bytes: int = 0
    fires: Counter[int] = field(default_factory=Counter)  # How often each ID occurs.
    fragments: int = 0
    unknown: int = 0
    lost: int = 0  # Characters that no token spells.
    damaged: int = 0  # Documents, or counted words, that their tokens do not spell.
    # A hash of each document's pieces, not its IDs, so that renumbering does not show.
    segmentations: list[str] | None = None  # Word counts have none.
    splits: Splits | None = None

    @property
    def tokens(self) -> int:
        return self.fires.total()

    @property
    def tokens_per_word(self) -> float:
        return self.tokens / self.words

    @property
    def tokens_per_character(self) -> float:
        return self.tokens / self.characters

    @property
    def bytes_per_token(self) -> float:
        return self.utf8_bytes / self.tokens

    @property
    def fragment_percent(self) -> float:
        return 100 * self.fragments / self.tokens

    def agreeing(self, other: "Tally") -> int:
        """The number of documents that two tokenizers cut into the same pieces."""
        assert self.segmentations is not None
        assert other.segmentations is not None
        return sum(a == b for a, b in zip(self.segmentations, other.segmentations, strict=True))


def count(model: TokenizerModel, text: Sample | Sequence[str]) -> Tally:
    """Tally a sample or a list of documents."""
    sample = text if isinstance(text, Sample) else Sample(list(text))
    return tally_of(encode(model, sample))


def tally_of(encoding: Encoding, *, with_splits: bool = False) -> Tally:
    """Add up an encoding. Finding the words and clusters that it splits takes longer."""
    model, sample = encoding.model, encoding.sample
    fires = _fires(encoding, sample.weights)
    lost = [r for r in encoding.inexact if not spells([encoding.spelled[r]], sample.texts[r])]
    return Tally(
        sample.documents,
        *sample.sizes,
        fires=fires,
        fragments=fragments_among(model, fires),
        unknown=fires[model.unknown_id] if model.unknown_id is not None else 0,
        lost=lost_characters(encoding),
        damaged=int(sample.weights[lost].sum()),
        segmentations=_segmentations(encoding) if sample.is_whole else None,
        splits=splits(encoding) if with_splits else None,
    )


def _segmentations(encoding: Encoding) -> list[str]:
    widths, edges = encoding.widths.astype(np.uint16), pairwise(encoding.edges.tolist())
    return [
        hashlib.blake2b(spelled + widths[start:end].tobytes(), digest_size=8).hexdigest()
        for spelled, (start, end) in zip(encoding.spelled, edges, strict=True)
    ]


def spells(pieces: Sequence[bytes], text: str) -> bool:
    """Whether the pieces hold all of the text, whitespace and canonical equivalence aside."""

    def essence(text: str) -> str:
        return unicodedata.normalize("NFD", "".join(text.split()))

    spelled = b"".join(pieces).decode(errors="replace")
    return spelled == text or essence(spelled) == essence(text)


def fragments_among(model: TokenizerModel, fires: Mapping[int, int]) -> int:
    pieces = zip(model.spell(list(fires)), fires.values(), strict=True)
    return sum(times for piece, times in pieces if not piece.isascii() and is_fragment(piece))


def fires_on_words(
    model: TokenizerModel, counts: Mapping[str, int], encoder: Encoder | None = None
) -> Counter[int]:
    """How often each ID would occur in text with these pre-token counts."""
    words = Sample(list(counts))
    encoding = encode(model, words, encoder)
    return _fires(encoding, np.fromiter(counts.values(), np.int64, len(counts)))


def _fires(encoding: Encoding, weights: Integers) -> Counter[int]:
    used, index = encoding.distinct
    times = np.bincount(index, np.repeat(weights, encoding.lengths)).astype(np.int64)
    return Counter(dict(zip(used.tolist(), times.tolist(), strict=True)))


def broken_characters(pieces: Sequence[bytes]) -> int:
    """Characters whose bytes lie in more than one token."""
    broken, characters = set(), 0
    for piece in pieces:
        if piece and piece[0] & 0xC0 == 0x80:
            broken.add(characters)
        characters += sum(byte & 0xC0 != 0x80 for byte in piece)
    return len(broken)


def percent_change(new: float, old: float) -> float:
    return 100 * (new / old - 1)
