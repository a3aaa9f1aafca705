"""Our own reading of a model's config.json, for where `AutoConfig` cannot be asked or refuses."""

import re
from typing import Any

from brahmic_verify.tokenizer.config import Json, class_name
from brahmic_verify.tokenizer.model import TokenizerModel

# Only a model's code shows these, and the checks that need them work without PyTorch.
# These models number their positions from the padding ID onwards.
POSITIONS_START_AT_PADDING = re.compile(
    r"roberta|camembert|longformer|luke|ibert|data2vec-text|xmod|mpnet|markuplm|layoutlmv3|lilt"
    r"|bridgetower|clap|trocr|xglm|m2m|nllb|kosmos"
)
# Of those, these lose rows of their table to it. The others make the table longer.
SKIPS_POSITIONS = re.compile(r"roberta|camembert|longformer|luke|^ibert|data2vec-text|xmod|mpnet")
_INPUT_ONLY_ROWS = {"mllama": 8, "mllama_text_model": 8, "moshi": 1}
# These classes give a SentencePiece file's tokens other IDs than the file does.
_RENUMBERING = (
    *("roberta", "camembert", "bart", "nllb", "m2m", "marian", "pegasus", "xglm", "seamless"),
    *("speech", "indictrans", "rembert", "siglip"),
)
# A multimodal model keeps the settings of its language model under one of these.
_TEXT_SIDES = ("text_config", "llm_config", "language_config")


def is_renumbered(model: TokenizerModel) -> bool:
    """Return whether the tokenizer's class gives the tokens other IDs than its file does."""
    if model.format != "sentencepiece":
        return False
    named = class_name(model.path.parent)
    return any(family in named for family in _RENUMBERING)


def role_id(model: TokenizerModel, role: str) -> int | None:
    """Return the ID of the token that the tokenizer's configs name as `bos`, `eos` or `pad`."""
    content = model.config_token(f"{role}_token")
    return model.id_of(content) if content else None


def text_side(config: Json) -> str | None:
    """Return the key under which a multimodal model keeps its language model's settings, if any."""
    return next((key for key in _TEXT_SIDES if isinstance(config.get(key), dict)), None)


def text_settings(config: Json) -> Json:
    """Return the settings that a multimodal model keeps one level down, if it has any."""
    side = text_side(config)
    return config[side] if side else {}


def values_of(config: Json, key: str) -> list[Any]:
    """Return a setting as a list, since a config may give one value, several or none."""
    value = config.get(key)
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def declared_ids(config: Json, role: str) -> list[int]:
    """Return the IDs that a config gives a role. Some configs write -1 for none."""
    return [id_ for id_ in values_of(config, f"{role}_token_id") if type(id_) is int and id_ >= 0]


def input_only_rows(config: Json) -> int:
    """Return the embedding's rows past `vocab_size`, for tokens that are read and never written."""
    more = config.get("additional_vocab_size")
    if type(more) is int:
        return more
    return _INPUT_ONLY_ROWS.get(str(config.get("model_type")), 0)
