"""Where the config files beside a tokenizer disagree with it."""

import json
from collections import ChainMap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from brahmic_verify.files import as_utf8, read_json, read_whole
from brahmic_verify.tokenizer import TokenizerModel
from brahmic_verify.tokenizer.model import Json

_MODEL_CONFIGS = ("config.json", "generation_config.json")
_NUMBER_KEYS = ("vocab_size", "bos_token_id", "eos_token_id", "pad_token_id")


def _ids(model: TokenizerModel) -> Mapping[str, int]:
    return ChainMap({token.content: token.id for token in model.added}, model.vocab)


def role_id(model: TokenizerModel, role: str) -> int | None:
    """The ID of what tokenizer_config.json names as `bos`, `eos` or `pad`."""
    content = model.config_token(f"{role}_token")
    return _ids(model).get(content) if content else None


def tokenizer_config_mismatches(model: TokenizerModel) -> list[str]:
    """Where tokenizer_config.json names a token or an ID that the tokenizer does not have."""
    ids = _ids(model)
    found = [
        f"{role} is {content!r}, which is no token"
        for role in ("bos_token", "eos_token", "pad_token", "unk_token")
        if (content := model.config_token(role)) and content not in ids
    ]
    for id_, entry in ((model.config or {}).get("added_tokens_decoder") or {}).items():
        content = entry.get("content")
        if str(ids.get(content)) != id_:
            found.append(f"{content!r} has ID {id_} there and {ids.get(content)} in the tokenizer")
    return found


def _read_model_config(path: Path) -> Any:
    """`transformers` writes `Infinity`, which only the standard library's parser takes."""
    try:
        return json.loads(as_utf8(read_whole(path), path))
    except (ValueError, RecursionError):
        return read_json(path)  # For its error message.


def model_configs(model: TokenizerModel) -> dict[str, Json]:
    """The language model's own settings, by file name. Another program's config.json is not."""
    found = {}
    for path in map(model.path.with_name, _MODEL_CONFIGS):
        stored = _read_model_config(path) if path.is_file() else None
        if isinstance(stored, dict) and stored.keys() & {"model_type", *_NUMBER_KEYS}:
            # A multimodal model keeps those of its text side one level down.
            nested = stored.get("text_config")
            given = {key: value for key, value in stored.items() if value is not None}
            found[path.name] = (nested if isinstance(nested, dict) else {}) | given
    return found


def _numbers(config: Json, key: str) -> list[Any]:
    value = config.get(key)
    return value if isinstance(value, list) else [] if value is None else [value]


def declared_ids(config: Json, role: str) -> list[int]:
    """A model config gives one ID, several, or none as null or -1."""
    return [id_ for id_ in _numbers(config, f"{role}_token_id") if type(id_) is int and id_ >= 0]


def model_config_mismatches(model: TokenizerModel, configs: dict[str, Json]) -> Iterator[str]:
    """IDs that the embedding has no row for, and control IDs that are not control tokens."""
    highest = max(model.all_tokens)
    controls = {token.id for token in model.added}
    controls |= {id_ for role in ("bos", "eos", "pad") if (id_ := role_id(model, role)) is not None}
    for name, config in configs.items():
        for key in _NUMBER_KEYS:
            for value in _numbers(config, key):
                if type(value) is not int:
                    yield f"{name} has {key} {value!r}, which is not an integer"
                elif key == "vocab_size" and value <= highest:
                    yield f"{name} has vocab_size {value:,}, and the highest ID is {highest:,}"
        for role in ("bos", "eos", "pad"):
            for id_ in sorted(set(declared_ids(config, role)) - controls):
                what = "an ordinary token" if id_ in model.tokens else "no token"
                yield f"{name} has {role}_token_id {id_}, which is {what}"
