"""Counting tokens as the paper does: each document alone, and no special tokens."""

import hashlib
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from brahmic_verify.text.debris import is_fragment
from brahmic_verify.tokenizer import TokenizerModel

_DOCUMENTS_AT_ONCE = 8192


class Encoder(Protocol):
    def encode_batch(self, texts: Sequence[str]) -> list[list[int]]: ...


@dataclass
class Tally:
    words: int = 0
    characters: int = 0
    utf8_bytes: int = 0
    fires: Counter[int] = field(default_factory=Counter)  # By ID.
    fragments: int = 0
    unknown: int = 0
    damaged: int = 0  # Documents that their tokens do not spell.
    lengths: list[int] = field(default_factory=list)  # Tokens in each document.
    # A hash of each document's pieces, not its IDs, so that renumbering does not show.
    segmentations: list[bytes] = field(default_factory=list)

    @property
    def documents(self) -> int:
        return len(self.lengths)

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
        return sum(a == b for a, b in zip(self.segmentations, other.segmentations, strict=True))


def encoded(encoder: Encoder, documents: Sequence[str]) -> Iterator[tuple[str, list[int]]]:
    for start in range(0, len(documents), _DOCUMENTS_AT_ONCE):
        batch = documents[start : start + _DOCUMENTS_AT_ONCE]
        yield from zip(batch, encoder.encode_batch(batch), strict=True)


def count(model: TokenizerModel, documents: Sequence[str], encoder: Encoder | None = None) -> Tally:
    """`encoder` is a faster way to the model's own IDs. With it, pieces are not examined."""
    tally = Tally()
    for text, ids in encoded(encoder or model, documents):
        tally.words += len(text.split())
        tally.characters += len(text)
        tally.utf8_bytes += len(text.encode())
        tally.fires.update(ids)
        tally.lengths.append(len(ids))
        if encoder is None:
            pieces = model.spell(ids)
            tally.segmentations.append(
                hashlib.blake2b(b"\xff".join(pieces), digest_size=8).digest()
            )
            tally.damaged += not spells(pieces, text)
    tally.fragments = fragments_among(model, tally.fires)
    tally.unknown = tally.fires[model.unknown_id] if model.unknown_id is not None else 0
    return tally


def spells(pieces: Sequence[bytes], text: str) -> bool:
    """Whether the pieces hold all of the text, whitespace and canonical equivalence aside."""

    def essence(text: str) -> str:
        return unicodedata.normalize("NFD", "".join(text.split()))

    spelled = b"".join(pieces).decode(errors="replace")
    return spelled == text or essence(spelled) == essence(text)


def fragments_among(model: TokenizerModel, fires: Mapping[int, int]) -> int:
    return sum(times for id_, times in fires.items() if is_fragment(model.tokens.get(id_, b"")))


def fires_on_words(encoder: Encoder, counts: Mapping[str, int]) -> Counter[int]:
    """How often each ID would occur in text with these pre-token counts."""
    fires = Counter[int]()
    for word, ids in encoded(encoder, list(counts)):
        times = counts[word]
        for id_ in ids:
            fires[id_] += times
    return fires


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
