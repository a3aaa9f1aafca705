"""What a model's config.json and generation_config.json say, as `AutoConfig` reads them."""

import re
from typing import Any

from brahmic_verify.gate.context import CheckContext
from brahmic_verify.observe import configs
from brahmic_verify.runs.findings import Edit, Finding, fault
from brahmic_verify.tokenizer import TokenizerModel, folder
from brahmic_verify.tokenizer.config import Json, read_config
from brahmic_verify.tokenizer.model_configs import declared_ids, text_side

MODEL_CONFIG, GENERATION_CONFIG = folder.MODEL_CONFIGS
ROLES = ("bos", "eos", "pad")
NUMBER_KEYS = ("vocab_size", *(f"{role}_token_id" for role in ROLES))
# The embedding is built from the language model's own, whatever the top level says.
_OF_THE_EMBEDDING = ("vocab_size", "pad_token_id")
# The library does not list a class that comes with a model, so its name must tell.
_NAMED_AS_CAUSAL = re.compile(r"ForCausalLM|LMHeadModel")


def stored_config(model: TokenizerModel, name: str = MODEL_CONFIG) -> Json:
    """Return one of the model's configs as it is saved, or nothing if it has none."""
    path = model.path.with_name(name)
    stored = read_config(path) if path.is_file() and model.own_model_config is None else None
    # Other programs call a file config.json too.
    return stored if stored and stored.keys() & {"model_type", *NUMBER_KEYS} else {}


def described(context: CheckContext) -> configs.Described | None:
    """Return what `AutoConfig` makes of config.json, or None if that names no type of model."""
    if "model_type" not in stored_config(context.model):
        return None
    return context.staging.described_config().result()


def model_configs(context: CheckContext) -> dict[str, Json]:
    """Return the language model's settings that are written down, by the name of their file."""

    def find() -> dict[str, Json]:
        model = context.model
        if model.own_model_config is not None:
            return {model.path.name: model.own_model_config}
        stored = stored_config(model)
        found = {
            MODEL_CONFIG: _at_one_level(stored, _text_side(context)),
            GENERATION_CONFIG: _at_one_level(stored_config(model, GENERATION_CONFIG), None),
        }
        return {name: settings for name, settings in found.items() if settings}

    return context.cached_in_process("model configs", compute=find)


def with_defaults(context: CheckContext) -> Json:
    """Return the settings that the model is built from, its class's defaults among them."""
    library = described(context)
    if library is None or not library.loading.has_worked:
        return model_configs(context).get(MODEL_CONFIG, {})
    return _at_one_level(library.values, library.text_side)


def _text_side(context: CheckContext) -> str | None:
    stored, library = stored_config(context.model), described(context)
    if library and library.text_side and isinstance(stored.get(library.text_side), dict):
        return library.text_side
    return text_side(stored)


def _at_one_level(config: Json, side: str | None) -> Json:
    of_the_text = config[side] if side else {}
    keys = dict.fromkeys([*of_the_text, *config])
    found = {}
    for key in keys:
        holder = of_the_text if _is_read_one_level_down(config, of_the_text, key) else config
        if holder.get(key) is not None:
            found[key] = holder[key]
    return found


def _is_read_one_level_down(config: Json, of_the_text: Json, key: str) -> bool:
    if of_the_text.get(key) is None:
        return False
    return key in _OF_THE_EMBEDDING or config.get(key) is None


def setting(context: CheckContext, file: str, key: str, value: Any) -> Edit:
    """Return the edit that writes a setting at the level where the library reads it."""
    side = _text_side(context) if file == MODEL_CONFIG else None
    stored = stored_config(context.model)
    if side and _is_read_one_level_down(stored, stored[side], key):
        return Edit(file, (side, key), value)
    return Edit(file, (key,), value)


def tasks(context: CheckContext) -> frozenset[str]:
    """Return the tasks, such as "CAUSAL_LM", of the class that config.json names."""
    library = described(context)
    if library and library.tasks:
        return library.tasks
    named = str(stored_config(context.model).get("architectures"))
    if _NAMED_AS_CAUSAL.search(named):
        return frozenset({"CAUSAL_LM"})
    if "ForConditionalGeneration" in named:
        return frozenset({"SEQ_TO_SEQ_CAUSAL_LM"})
    return frozenset()


def writes_text(context: CheckContext) -> bool:
    """Return whether config.json names a class whose users call `generate`."""
    return bool(tasks(context) & configs.TASKS_THAT_WRITE)


def stop_ids(context: CheckContext) -> tuple[str, list[int]] | None:
    """Return the file that decides where generation stops, and its IDs."""
    # generation_config.json comes last, and overrides config.json.
    for name, config in reversed(model_configs(context).items()):
        ids = declared_ids(config, "eos")
        if ids:
            return name, ids
    return None


def too_few_rows(where: str, rows: int, highest_id: int) -> Finding:
    """Return the fault of a config or a tensor that has no row for the highest IDs."""
    return fault(
        "model-config:too-few-rows",
        "the model has no row for some of the tokenizer's IDs, so they crash it",
        example=f"{where}, and the highest ID is {highest_id:,}",
        remedy=f"call `resize_token_embeddings({highest_id + 1})` unless it has more rows, "
        "save the model into a new folder, and train the new rows",
        sizes={"IDs without a row": highest_id + 1 - rows},
        crashes=True,
    )
