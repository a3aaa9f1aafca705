"""Edits for a failed call whose values the folder itself gives: its tensors, tokens or configs."""

from contextlib import suppress

from brahmic_verify.errors import InputError
from brahmic_verify.gate.calls import trials
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.model import settings
from brahmic_verify.gate.model.settings import GENERATION_CONFIG, MODEL_CONFIG
from brahmic_verify.observe import configs, media_calls, text_calls
from brahmic_verify.observe.model_calls import LOAD
from brahmic_verify.observe.outcomes import Outcome, Trial
from brahmic_verify.runs.findings import Edit
from brahmic_verify.runs.staging import CONFIG
from brahmic_verify.tokenizer import weights
from brahmic_verify.tokenizer.config import read_config
from brahmic_verify.tokenizer.folder import ADAPTER_CONFIG
from brahmic_verify.tokenizer.model_configs import role_id

Candidates = list[list[Edit]]


def for_a_call(context: RunContext, trial: Trial, failure: Outcome) -> Candidates:
    """Return the edits to try first for a failed call of the model."""
    if failure.call == LOAD and trial.is_an_adapter:
        return _rank_of_the_adapter(context)
    if failure.call == LOAD and trial.misshapen:
        return [[edit] for edit in trials.settings_that_fit(context, trial)]
    if failure.call == LOAD:
        return model_type(context) + _ids_of_the_tokenizer(context)
    if failure.call == text_calls.LONGEST.name:
        return _longest_text(context)
    if failure.call == media_calls.LANGUAGES.name:
        return _languages_and_tasks(context)
    return _inputs(context) + _ids_of_the_tokenizer(context)


def model_type(context: RunContext) -> Candidates:
    """Return the edit that gives config.json the `model_type` of its `architectures`, if needed."""
    stored = settings.stored_config(context.model)
    asked = context.staging.child.submit(configs.fitting_model_type, stored.get("architectures"))
    found = asked.result()
    if found is None or found == stored.get("model_type"):
        return []
    return [[Edit(MODEL_CONFIG, ("model_type",), found)]]


def _rank_of_the_adapter(context: RunContext) -> Candidates:
    with suppress(InputError):
        tensors, _ = weights.read_header(context.model.path.with_name(weights.ADAPTER))
        ranks = {tensor.shape[0] for tensor in tensors if ".lora_A." in tensor.name}
        if len(ranks) == 1:
            return [[Edit(ADAPTER_CONFIG, ("r",), ranks.pop())]]
    return []


def _inputs(context: RunContext) -> Candidates:
    """Return the edits that give the model an attention mask, and no `token_type_ids`."""
    loaded = context.staging.loaded()
    if loaded is None or context.model.config is None:
        return []
    names = list(loaded.inputs) if isinstance(loaded.inputs, list | tuple) else []
    with_a_mask = list(dict.fromkeys(["input_ids", *names, "attention_mask"]))
    return [
        [Edit(CONFIG, ("model_input_names",), wanted)]
        for wanted in (with_a_mask, ["input_ids", "attention_mask"])
        if wanted != names
    ]


def _ids_of_the_tokenizer(context: RunContext) -> Candidates:
    """Return the edits that give a config the tokenizer's ID for a role, where it has another."""
    candidates = []
    for file, config in settings.model_configs(context).items():
        for role in settings.ROLES:
            key, id_ = f"{role}_token_id", role_id(context.model, role)
            if id_ is not None and config.get(key) != id_:
                candidates.append([settings.setting(context, file, key, id_)])
    return candidates


def _longest_text(context: RunContext) -> Candidates:
    config = settings.with_defaults(context)
    positions = config.get("max_position_embeddings") or config.get("n_positions")
    if type(positions) is not int:
        return []
    # A model such as RoBERTa starts counting after its padding ID.
    return [[Edit(CONFIG, ("model_max_length",), positions - unused)] for unused in range(3)]


def _languages_and_tasks(context: RunContext) -> Candidates:
    """Return the edits that list Whisper's tags as the tokenizer has them."""
    ids = context.model.added_ids
    tables = {
        "lang_to_id": {
            tag: id_ for tag, id_ in ids.items() if media_calls.LANGUAGE_TAG.fullmatch(tag)
        },
        "task_to_id": {
            t: ids[f"<|{t}|>"] for t in ("transcribe", "translate") if f"<|{t}|>" in ids
        },
        "is_multilingual": True,
        "no_timestamps_token_id": ids.get("<|notimestamps|>"),
    }
    stored = read_config(context.model.path.with_name(GENERATION_CONFIG))
    if stored is None:
        return []
    wrong = {key: value for key, value in tables.items() if value and stored.get(key) != value}
    edits = [Edit(GENERATION_CONFIG, (key,), value) for key, value in wrong.items()]
    if edits and stored.get("_from_model_config"):  # The library would drop the tables again.
        edits.append(Edit(GENERATION_CONFIG, ("_from_model_config",), False))
    return [edits] if edits else []
