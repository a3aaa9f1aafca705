"""SentencePiece's binary .model, encoded by its own library so that nothing is lost converting."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

import sentencepiece
from google.protobuf.message import DecodeError
from sentencepiece import sentencepiece_model_pb2

from brahmic_verify.errors import (
    InputError,
    WrongKindError,
    first_line,
    raise_if_the_machine_failed,
)
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer.config import numbered_tokens
from brahmic_verify.tokenizer.json_format import BYTE_TOKEN
from brahmic_verify.tokenizer.model import AddedToken, TokenizerModel

ModelProto: Any = vars(sentencepiece_model_pb2)["ModelProto"]  # Made when the module is imported.


class SentencePieceTokenizer(TokenizerModel):
    format = library = "sentencepiece"
    matches_added_tokens = False

    def __init__(self, path: Path, sha256: str, content: bytes) -> None:
        self.path, self.sha256 = path, sha256
        try:
            self.proto = proto = ModelProto.FromString(content)
        except DecodeError:
            raise InputError(
                f"{path} is not a whole SentencePiece model; check the file or download it again"
            ) from None
        try:
            self._processor = sentencepiece.SentencePieceProcessor(model_proto=content)
            self._pieces = [str(piece.piece) for piece in proto.pieces]
        except (RuntimeError, ValueError, OSError) as error:
            raise_if_the_machine_failed(error)
            raise InputError(_refusal(path, proto, error)) from None
        kinds = ModelProto.SentencePiece
        self.settings = {
            "pre_tokenizer": {"type": "Metaspace"},
            "model": {
                "type": "SentencePiece",
                "unk_id": self._processor.unk_id(),
                "byte_fallback": any(piece.type == kinds.BYTE for piece in proto.pieces),
            },
        }
        self.added = [
            AddedToken(id_, piece.piece)
            for id_, piece in enumerate(proto.pieces)
            if piece.type in (kinds.CONTROL, kinds.UNKNOWN)
        ]
        # Tokens that `transformers` adds after the file's own.
        for id_, entry in numbered_tokens(path.parent).items():
            if id_ >= len(self._pieces) and entry["content"] not in self.vocab:
                self.added.append(AddedToken.of(id_, entry))

    @cached_property
    def tokens(self) -> dict[int, bytes]:
        return {
            id_: self.bytes_of(piece)
            for id_, piece in enumerate(self._pieces)
            if piece not in self.special
        } | {token.id: token.content.encode() for token in self.added if not token.special}

    @property
    def entries(self) -> list[tuple[str, int]]:
        return [(piece, id_) for id_, piece in enumerate(self._pieces)]

    @property
    def merges(self) -> list[tuple[str, str]]:
        return []

    @property
    def algorithm(self) -> str:
        """Its `model_type`, under the name that `tokenizers` has for it."""
        spec = self.proto.trainer_spec
        return {spec.BPE: "BPE", spec.UNIGRAM: "Unigram"}.get(spec.model_type, "WordLevel")

    @property
    def is_bpe(self) -> bool:
        return self.algorithm == "BPE"

    def unreachable_pieces(self) -> list[str]:
        """Return the pieces of a BPE model that the library does not make of their own text."""
        bare = ModelProto.FromString(self.proto.SerializeToString())
        bare.normalizer_spec.Clear()
        bare.normalizer_spec.add_dummy_prefix = bare.normalizer_spec.remove_extra_whitespaces = (
            False
        )
        processor = sentencepiece.SentencePieceProcessor(model_proto=bare.SerializeToString())
        pieces = [p.piece for p in bare.pieces if p.type == p.NORMAL and len(p.piece) > 1]
        found = zip(pieces, processor.Encode(pieces) if pieces else [], strict=True)
        return [piece for piece, ids in found if ids != [self.vocab[piece]]]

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

    @cached_property
    def splitter(self) -> None:
        return None

    def normalize(self, text: str) -> str:
        return str(self._processor.Normalize(text))

    def pre_tokenize(self, text: str) -> list[str]:
        return [self.normalize(text)]


def _refusal(path: Path, proto: Any, error: Exception) -> str:
    repeated = [piece for piece, n in Counter(p.piece for p in proto.pieces).items() if n > 1]
    if repeated:
        return (
            f"{path} has the piece {show(repeated[0])} twice, which SentencePiece refuses; keep one"
        )
    if not proto.HasField("normalizer_spec"):
        return f"{path} is not a whole SentencePiece model; check the file or download it again"
    return f"SentencePiece refuses {path} ({first_line(error)}); correct that in the file"
