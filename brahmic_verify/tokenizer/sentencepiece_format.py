"""SentencePiece's binary .model, encoded by its own library so that nothing is lost converting."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import NoReturn

import sentencepiece

from brahmic_verify.errors import InputError, WrongKindError
from brahmic_verify.tokenizer.json_format import BYTE_TOKEN
from brahmic_verify.tokenizer.model import AddedToken, TokenizerModel


class SentencePieceTokenizer(TokenizerModel):
    format = "sentencepiece"

    def __init__(self, path: Path, sha256: str, content: bytes) -> None:
        self.path, self.sha256 = path, sha256
        try:
            self._processor = processor = sentencepiece.SentencePieceProcessor(model_proto=content)
            self._pieces = [str(processor.IdToPiece(i)) for i in range(processor.GetPieceSize())]
        except (RuntimeError, ValueError, OSError):
            raise InputError(
                f"{path} is not a whole SentencePiece model; check the file or download it again"
            ) from None
        ids = range(len(self._pieces))
        self.settings = {
            "pre_tokenizer": {"type": "Metaspace"},
            "model": {
                "type": "SentencePiece",
                "unk_id": processor.unk_id(),
                "byte_fallback": any(map(processor.IsByte, ids)),
            },
        }
        self.added = [
            AddedToken(id_, self._pieces[id_])
            for id_ in ids
            if processor.IsControl(id_) or processor.IsUnknown(id_)
        ]

    @cached_property
    def tokens(self) -> dict[int, bytes]:
        return {
            id_: self.bytes_of(piece)
            for id_, piece in enumerate(self._pieces)
            if piece not in self.special
        }

    @property
    def entries(self) -> list[tuple[str, int]]:
        return [(piece, id_) for id_, piece in enumerate(self._pieces)]

    @property
    def merges(self) -> list[tuple[str, str]]:
        return []

    def bytes_of(self, surface: str) -> bytes:
        if self.settings["model"]["byte_fallback"] and (byte := BYTE_TOKEN.fullmatch(surface)):
            return bytes.fromhex(byte[1])
        return surface.replace("▁", " ").encode()

    def tokenizer_json(self) -> NoReturn:
        raise WrongKindError("this needs a tokenizer.json, and the file is a SentencePiece model")

    @property
    def load_error(self) -> None:
        return None

    @property
    def backend(self) -> NoReturn:
        self.tokenizer_json()

    def encode_batch(self, texts: Sequence[str]) -> list[list[int]]:
        return list(self._processor.Encode(list(texts))) if texts else []

    def decode_batch(self, sequences: Sequence[list[int]]) -> list[str]:
        return [str(self._processor.Decode(ids)) if ids else "" for ids in sequences]

    def offsets_batch(self, texts: Sequence[str]) -> list[list[tuple[int, int]]]:
        located = self._processor.encode_as_offset_mapping(list(texts))
        return [list(each["offsets"]) for each in located]

    def normalize(self, text: str) -> str:
        return str(self._processor.Normalize(text))

    def pre_tokenize(self, text: str) -> list[str]:
        return [self.normalize(text)]
