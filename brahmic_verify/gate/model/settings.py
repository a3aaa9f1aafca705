"""What a model's config.json and generation_config.json say about its tokens."""

import re
from typing import Any

from brahmic_verify.runs.findings import Edit, Finding, fault
from brahmic_verify.tokenizer import TokenizerModel, folder
from brahmic_verify.tokenizer.config import Json, class_name, read_config

ROLES = ("bos", "eos", "pad")
NUMBER_KEYS = ("vocab_size", *(f"{role}_token_id" for role in ROLES))
# These models number their positions from the padding ID onwards.
POSITIONS_START_AT_PADDING = re.compile(
    r"roberta|camembert|longformer|luke|ibert|data2vec-text|xmod|mpnet|markuplm|layoutlmv3|lilt"
    r"|bridgetower|clap|trocr|xglm|m2m|nllb|kosmos"
)
# Of those, these lose rows of their table to it. The others make the table longer.
SKIPS_POSITIONS = re.compile(r"roberta|camembert|longformer|luke|^ibert|data2vec-text|xmod|mpnet")
# These match the `architectures` of a config.
CAUSAL = re.compile(r"ForCausalLM|LMHeadModel")
WRITES_TEXT = re.compile(rf"{CAUSAL.pattern}|ForConditionalGeneration")
NO_LIMIT = 10**9  # `transformers` saves 1e30 for a `model_max_length` that was never set.
# A multimodal model keeps the settings of its language model under one of these.
_TEXT_SIDES = ("text_config", "llm_config", "language_config")
_INPUT_ONLY_ROWS = {"mllama": 8, "mllama_text_model": 8, "moshi": 1}
# These classes give a SentencePiece file's tokens other IDs than the file does.
_RENUMBERING = (
    *("roberta", "camembert", "bart", "nllb", "m2m", "marian", "pegasus", "xglm", "seamless"),
    *("speech", "indictrans", "rembert", "siglip"),
)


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


def model_configs(model: TokenizerModel) -> dict[str, Json]:
    """Return the language model's settings, by the name of their file."""
    if model.own_model_config is not None:
        return {model.path.name: model.own_model_config}
    found = {}
    for name in folder.MODEL_CONFIGS:
        path = model.path.with_name(name)
        stored = read_config(path) if path.is_file() else None
        # Other programs call a file config.json too.
        if not stored or not stored.keys() & {"model_type", *NUMBER_KEYS}:
            continue
        given = {key: value for key, value in stored.items() if value is not None}
        of_the_text = text_settings(stored)
        if "vocab_size" in of_the_text:
            # The model is built from this one, and resizing it leaves the outer one stale.
            given.pop("vocab_size", None)
        found[name] = of_the_text | given
    return found


def text_side(config: Json) -> str | None:
    """Return the key under which a multimodal model keeps its language model's settings, if any."""
    return next((key for key in _TEXT_SIDES if isinstance(config.get(key), dict)), None)


def text_settings(config: Json) -> Json:
    """Return the settings that a multimodal model keeps one level down, if it has any."""
    side = text_side(config)
    return config[side] if side else {}


def with_vocab_size(model: TokenizerModel, size: int) -> list[Edit]:
    """Return the edit that writes the size where config.json has the one that counts."""
    stored = read_config(model.path.with_name("config.json")) or {}
    side = text_side(stored)
    if side is None or "vocab_size" not in stored[side]:
        return [Edit("config.json", ("vocab_size",), size)]
    return [Edit("config.json", (side, "vocab_size"), size)]


def values_of(config: Json, key: str) -> list[Any]:
    """Return a setting as a list, since a config may give one value, several or none."""
    value = config.get(key)
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def declared_ids(config: Json, role: str) -> list[int]:
    """Return the IDs that a config gives a role. Some configs write -1 for none."""
    return [id_ for id_ in values_of(config, f"{role}_token_id") if type(id_) is int and id_ >= 0]


def stop_ids(model: TokenizerModel) -> tuple[str, list[int]] | None:
    """Return the file that decides where generation stops, and its IDs."""
    # generation_config.json comes last, and overrides config.json.
    for name, config in reversed(model_configs(model).items()):
        ids = declared_ids(config, "eos")
        if ids:
            return name, ids
    return None


def input_only_rows(config: Json) -> int:
    """Return the embedding's rows past `vocab_size`, for tokens that are read and never written."""
    more = config.get("additional_vocab_size")
    if type(more) is int:
        return more
    return _INPUT_ONLY_ROWS.get(str(config.get("model_type")), 0)


def too_few_rows(where: str, rows: int, highest_id: int) -> Finding:
    """Return the fault of a config or a tensor that has no row for the highest IDs."""
    return fault(
        "model-config:too-few-rows",
        "the model has no row for some of the tokenizer's IDs, so they crash it",
        example=f"{where}, and the highest ID is {highest_id:,}",
        remedy=f"call `resize_token_embeddings({highest_id + 1})` and save the model again",
        sizes={"IDs without a row": highest_id + 1 - rows},
    )
