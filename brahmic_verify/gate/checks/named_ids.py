"""Diagnostics on the token IDs that a model's configs name, other than BOS, EOS and padding."""

import re
from collections.abc import Iterator

from brahmic_verify.gate.checks import configs
from brahmic_verify.gate.context import Exam
from brahmic_verify.runs.findings import Findings, fault
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer import TokenizerModel, folder
from brahmic_verify.tokenizer.config import Json, literal_of, read_config

_NAMES_AN_ID = re.compile(r"(.+)_token_(?:id|index)")
_ALWAYS_A_CONTROL_TOKEN = ("decoder_start", "forced_bos", "forced_eos")
_ALSO_AN_IMAGE = ("img_patch", "context_image")  # Some processors expand `image` into these.


def named_ids_are_their_tokens(exam: Exam) -> Findings:
    """Each token ID in the model's configs is that of the token which it is meant to be."""
    model, settings = exam.model, configs.model_configs(exam.model)
    exam.require(settings, "it has no model's config.json beside it")
    exam.require(not configs.is_renumbered(model), "its class gives the tokens other IDs")
    for name, config in settings.items():
        for key, id_, meant in _named_ids(model, config):
            if id_ not in map(model.id_of, meant):
                token = show(model.all_tokens[id_]) if id_ in model.all_tokens else "no token"
                hint = f", and {show(meant[0])} is {model.id_of(meant[0])}" * (len(meant) < 3)
                yield fault(
                    f"model-config:{key}",
                    f"`{key}` in {name} is not the ID of the token that it names",
                    example=f"{id_} is {token}{hint}",
                    remedy="write the tokenizer's ID for that token there",
                )
                break


def _named_ids(model: TokenizerModel, config: Json) -> Iterator[tuple[str, int, list[str]]]:
    """Yield each key, its ID, and the tokens of which that must be one."""
    roles = _roles(model)
    controls = [*model.added_ids, *roles.values()]
    for key, value in config.items():
        if isinstance(value, dict) and key.endswith("_to_id"):  # Whisper's languages and tasks.
            for word, id_ in value.items():
                meant = [each for each in (word, f"<|{word}|>") if each in model.added_ids]
                yield from [(key, id_, meant)] * (type(id_) is int and bool(meant))
        named = _NAMES_AN_ID.fullmatch(key)
        if not named or type(value) is not int or value < 0 or named[1] in configs.ROLES:
            continue
        role = named[1]
        spelled = [each for each in controls if _letters(each) == _letters(role)]
        if role in roles:
            others = _ALSO_AN_IMAGE if role == "image" else ()
            yield key, value, [roles[each] for each in (role, *others) if each in roles]
        elif spelled and role not in ("image", "video", "audio"):
            yield key, value, spelled
        elif controls and (
            role in _ALWAYS_A_CONTROL_TOKEN or any(role in _letters(each) for each in controls)
        ):
            yield key, value, controls


def _roles(model: TokenizerModel) -> dict[str, str]:
    """Return the tokens that the tokenizer's and the processor's configs name, by role."""
    config = model.config or {}
    extra = config.get("extra_special_tokens")
    entries = read_config(model.path.with_name(folder.PROCESSOR_CONFIG)) or {}
    entries |= model.tokens_map | config | (extra if isinstance(extra, dict) else {})
    literals = {key: literal_of(entry) for key, entry in entries.items() if key.endswith("_token")}
    return {
        key.removesuffix("_token"): literal
        for key, literal in literals.items()
        if literal and model.id_of(literal) is not None
    }


def _letters(text: str) -> str:
    """
    >>> _letters("<|notimestamps|>") == _letters("no_timestamps")
    True
    """
    return "".join(filter(str.isalnum, text)).lower()
