"""The families of tokenizer that can be extended. Each is a module that is a `Family`."""

from collections.abc import Sequence
from typing import Protocol

from brahmic_verify.errors import InputError
from brahmic_verify.extension.families import bpe, unigram, wordpiece
from brahmic_verify.extension.families.learning import Learned, Lesson, NewToken
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.model import Json
from brahmic_verify.tokenizer.sentencepiece_format import SentencePieceTokenizer

_TAKEN = "extend takes WordPiece, Unigram, and BPE that is byte-level or has byte fallback"


class Family(Protocol):
    def learn(self, base: TokenizerModel, lesson: Lesson) -> Learned:
        """Return up to `lesson.count` new tokens, the most useful first."""

    def table(self, base: TokenizerModel, ids: dict[str, int], tokens: Sequence[NewToken]) -> Json:
        """Return the keys of tokenizer.json's `model` that change. `ids` is the new vocabulary."""


def family_of(base: TokenizerModel) -> Family:
    """Return the module for a tokenizer. Raises InputError if there is none."""
    if base.format == "gguf":
        raise InputError(f"{base.path.name} is a GGUF file; extend the model that it was made from")
    kind, settings = base.kind, base.settings["model"]
    if isinstance(base, SentencePieceTokenizer):
        kind = base.algorithm
    if kind == "WordPiece":
        return wordpiece
    if kind == "Unigram" and not base.byte_level:
        return unigram
    if kind != "BPE":
        raise InputError(f"{base.path} is a {kind} tokenizer; {_TAKEN}")
    if settings.get("continuing_subword_prefix") or settings.get("end_of_word_suffix"):
        raise InputError(f"{base.path} is a BPE that marks where words end; {_TAKEN}")
    if not (base.byte_level or settings.get("byte_fallback")):
        raise InputError(f"{base.path} is a BPE that has no tokens for bytes; {_TAKEN}")
    return bpe
