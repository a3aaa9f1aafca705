"""The tokenizer in a GGUF file, encoded by llama.cpp or by a library that matches it."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NoReturn

import msgspec
from gguf import TokenType

from brahmic_verify.errors import InputError, MissingInputError
from brahmic_verify.observe import llama, llama_facts
from brahmic_verify.tokenizer import known_patterns, ranks
from brahmic_verify.tokenizer.gguf_header import Header, read_header
from brahmic_verify.tokenizer.json_format import ConvertedTokenizer
from brahmic_verify.tokenizer.model import AddedToken, Json, TokenizerModel
from brahmic_verify.tokenizer.sentencepiece_format import ModelProto, SentencePieceTokenizer

# By `tokenizer.ggml.pre`. Each gives the IDs that llama.cpp's own tests expect.
_PATTERNS = {
    "gpt-2": known_patterns.GPT2,
    "llama-bpe": known_patterns.LLAMA3,
    "qwen2": known_patterns.QWEN2,
}
_TYPES: dict[str, Any] = {
    **{"tokens": list[str], "merges": list[str], "token_type": list[Literal[0, 1, 2, 3, 4, 5, 6]]},
    **{
        "scores": list[float],
        "model": str,
        "pre": str,
        "add_space_prefix": bool,
        "add_bos_token": bool,
        "add_eos_token": bool,
    },
    **{f"{role}_token_id": int for role in ("bos", "eos", "eot", "eom", "padding", "unknown")},
}
_SETTINGS = ("model", "pre", "add_bos_token", "add_eos_token")
_ROLES = {"bos": "bos", "eos": "eos", "pad": "padding", "unk": "unknown"}


def read_gguf(path: Path) -> TokenizerModel:
    header = read_header(path)
    for name, expected in _TYPES.items():
        try:
            msgspec.convert(_setting(header, name), expected | None)
        except msgspec.ValidationError as error:
            raise InputError(
                f"{path}, `tokenizer.ggml.{name}`: {error}", remedy="convert it again"
            ) from None
    tokens, kinds = _setting(header, "tokens"), _setting(header, "token_type")
    if not tokens:
        raise InputError(
            f"{path} holds no vocabulary", remedy="pass the first file of a whole model"
        )
    for key in ("token_type", "scores"):
        if (listed := _setting(header, key)) is not None and len(listed) != len(tokens):
            raise InputError(
                f"{path} has {len(tokens):,} tokens and {len(listed):,} of `{key}`",
                remedy="convert it again",
            )
    kinds = kinds or [TokenType.NORMAL] * len(tokens)
    is_sentencepiece = _setting(header, "model") == "llama" and TokenType.UNKNOWN in kinds
    model: TokenizerModel
    if is_sentencepiece and len(set(tokens)) == len(tokens):
        model = SentencePieceTokenizer(path, header.sha256, _as_sentencepiece(header, kinds))
    else:
        model = _from_tables(path, header, kinds)
    model.format, model.tensor_rows = "gguf", header.rows
    model.config, model.tokens_map = _tokenizer_config(header, tokens), {}
    model.own_model_config = _model_config(header, tokens)
    model.header = {
        key: _setting(header, key) for key in _SETTINGS if _setting(header, key) is not None
    }
    return model


def _setting(header: Header, name: str, default: Any = None) -> Any:
    return header.values.get(f"tokenizer.ggml.{name}", default)


def _as_sentencepiece(header: Header, kinds: list[int]) -> bytes:
    """llama.cpp merges by score and normalizes nothing. Its token types are SentencePiece's."""
    proto, tokens = ModelProto(), _setting(header, "tokens")
    # SentencePiece allows one unknown token, and converters give padding rows that type too.
    first = kinds.index(TokenType.UNKNOWN)
    kinds = [
        TokenType.UNUSED if kind == TokenType.UNKNOWN and id_ > first else kind
        for id_, kind in enumerate(kinds)
    ]
    for token, score, kind in zip(
        tokens, _setting(header, "scores") or [0] * len(tokens), kinds, strict=True
    ):
        proto.pieces.add(piece=token, score=score, type=kind or TokenType.UNUSED)
    proto.trainer_spec.model_type = proto.trainer_spec.BPE
    proto.trainer_spec.byte_fallback = TokenType.BYTE in kinds
    proto.normalizer_spec.name = "identity"
    proto.normalizer_spec.add_dummy_prefix = _setting(header, "add_space_prefix", True)
    proto.normalizer_spec.remove_extra_whitespaces = False
    return bytes(proto.SerializeToString())


def _from_tables(path: Path, header: Header, kinds: list[int]) -> TokenizerModel:
    tokens, family, pre = (_setting(header, key) for key in ("tokens", "model", "pre"))
    added = [
        AddedToken(id_, tokens[id_], special=kind != TokenType.USER_DEFINED)
        for id_, kind in enumerate(kinds)
        if kind in (TokenType.CONTROL, TokenType.UNKNOWN, TokenType.USER_DEFINED, TokenType.UNUSED)
    ]
    document = ranks.byte_level_settings(_PATTERNS.get(pre, ""))
    if family != "gpt2" or pre in llama_facts.RAW_UTF8:
        document = {"decoder": {"type": "Metaspace"}, "model": {"type": f"GGUF {family}"}}
        document["model"]["byte_fallback"] = TokenType.BYTE in kinds
    if family == "bert":  # The converter marks where a word starts, and not where it goes on.
        document["model"]["continuing_subword_prefix"] = "##"
        tokens = [
            token.removeprefix("▁")
            if token.startswith("▁") or kind != TokenType.NORMAL
            else f"##{token}"
            for token, kind in zip(tokens, kinds, strict=True)
        ]
    document |= {"added_tokens": list(map(asdict, added)), "post_processor": None}
    document["model"] |= {
        "vocab": {token: id_ for id_, token in enumerate(tokens)},
        "merges": _setting(header, "merges", []),
        "ignore_merges": pre == "llama-bpe",
    }
    can_encode = family == "gpt2" and pre in _PATTERNS
    model = (ConvertedTokenizer if can_encode else _OfLlamaCpp)(
        path, header.sha256, document, format="gguf"
    )
    model.entries[:] = [(token, id_) for id_, token in enumerate(tokens)]  # With any repeats.
    if not can_encode:
        model.settings["pre_tokenizer"] = None
        model.caveat = None if llama.is_installed() else llama.NOT_INSTALLED
    return model


class _OfLlamaCpp(ConvertedTokenizer):
    """Only llama.cpp encodes it, and that shows IDs and text but none of its stages."""

    can_encode = False

    @property
    def load_error(self) -> None:
        return None

    def tokenizer_json(self) -> NoReturn:
        raise MissingInputError(
            self.caveat or "llama.cpp does not show its stages; check the tokenizer.json for those"
        )

    @cached_property
    def _loaded(self) -> NoReturn:
        self.tokenizer_json()

    def encode_batch(self, texts: Sequence[str]) -> list[list[int]]:
        return llama.encode(llama.Source(self.path, self.sha256), texts)

    def decode_batch(self, sequences: Sequence[list[int]]) -> list[str]:
        return llama.decode(llama.Source(self.path, self.sha256), sequences)


def _role_ids(header: Header) -> dict[str, Any]:
    ids = {role: _setting(header, f"{name}_token_id") for role, name in _ROLES.items()}
    return {role: id_ for role, id_ in ids.items() if id_ is not None}


def _tokenizer_config(header: Header, tokens: list[str]) -> Json:
    """What a tokenizer_config.json would say."""
    config: Json = {
        f"{role}_token": tokens[id_]
        for role, id_ in _role_ids(header).items()
        if type(id_) is int and 0 <= id_ < len(tokens)
    }
    prefix = "tokenizer.chat_template"
    templates = [
        {"name": key.removeprefix(prefix).lstrip(".") or "default", "template": value}
        for key, value in header.values.items()
        if key.startswith(prefix) and isinstance(value, str)
    ]
    return config | ({"chat_template": templates} if templates else {})


def _model_config(header: Header, tokens: list[str]) -> Json:
    """What a generation_config.json would say."""
    config = {f"{role}_token_id": id_ for role, id_ in _role_ids(header).items()}
    stops = [_setting(header, f"{name}_token_id") for name in ("eos", "eot", "eom")]
    ends = llama_facts.ends_of_turns(set(tokens), _setting(header, "pre"))
    # An ordinary token that is spelled `</s>` says nothing of what the converter meant.
    kinds = _setting(header, "token_type") or [TokenType.CONTROL] * len(tokens)
    for id_, token in enumerate(tokens):
        if token in ends and (token != "</s>" or kinds[id_] != TokenType.NORMAL):
            stops.append(id_)
    return config | {"eos_token_id": list(dict.fromkeys(i for i in stops if i is not None))}
