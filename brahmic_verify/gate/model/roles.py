"""Comparing the BOS, EOS and padding ID of a model's configs with the tokenizer's."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from brahmic_verify.gate.calls import trials
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.model import settings
from brahmic_verify.gate.model.settings import GENERATION_CONFIG, MODEL_CONFIG
from brahmic_verify.observe import configs
from brahmic_verify.runs.findings import Edit, Finding, Severity, fault
from brahmic_verify.runs.staging import CONFIG
from brahmic_verify.tokenizer.config import ROLES, Json
from brahmic_verify.tokenizer.model_configs import (
    POSITIONS_START_AT_PADDING,
    declared_ids,
    is_renumbered,
    role_id,
)

_ROLE_NAMES = {"bos": "BOS", "eos": "EOS", "pad": "padding ID"}


def role_disagreements(context: RunContext, ids: Mapping[str, int | None]) -> Iterator[Finding]:
    """Yield a finding for each role that has another ID in the model's configs than in `ids`."""
    special_ids = {token.id for token in context.model.added} | set(ids.values())
    for role, id_ in ids.items():
        found = _role_disagreement(context, role, id_, special_ids)
        if found:
            yield found


def _role_disagreement(
    context: RunContext, role: str, ours: int | None, special_ids: set[int | None]
) -> Finding | None:
    model, all_configs = context.model, settings.model_configs(context)
    declared = {name: declared_ids(config, role) for name, config in all_configs.items()}
    declared = {name: ids for name, ids in declared.items() if ids}
    # A stray ID is no special token at all. A differing file names another special token.
    strays = [(name, id_) for name in declared for id_ in declared[name] if id_ not in special_ids]
    differing = [name for name in declared if ours is not None and ours not in declared[name]]
    if role == "eos" and len(differing) < len(declared):
        differing = []  # A chat model's config.json often keeps the base model's EOS.

    if strays and not is_renumbered(model):
        name, id_ = strays[0]
        kind = "an ordinary token" if id_ in model.tokens else "no token"
        example = f"{name} has {role}_token_id {id_}, which is {kind}"
        files = [name for name, _ in strays]
    elif differing:
        name, files = differing[0], differing
        example = f"{name} has {role}_token_id {declared[name]}, and the tokenizer {ours}"
    else:
        return None

    edits = []
    if ours is not None and model.own_model_config is None:
        for file in dict.fromkeys(files + differing):
            value = _with_our_id(declared[file], ours, special_ids)
            edits.append(settings.setting(context, file, f"{role}_token_id", value))
    if role == "pad" and name == MODEL_CONFIG:
        edits = _with_the_models_padding_token(context, declared[name][0]) or edits
    found = fault(
        f"roles:{role}",
        f"the model's config does not have the tokenizer's {_ROLE_NAMES[role]}",
        example=example,
        remedy="" if edits else f"give it the ID of the tokenizer's {_ROLE_NAMES[role]}",
        edits=edits,
        offenders=[f"{role}_token_id in {file}" for file in files],
        crashes=role == "pad" and _is_past_the_embedding(all_configs.get(MODEL_CONFIG, {})),
    )
    # Generation only fills finished rows with its padding ID, and EOS serves as well.
    is_unused = files == [GENERATION_CONFIG] or _ignores_the_padding_id(all_configs[name])
    if role == "pad" and not strays and is_unused:
        return replace(found, severity=Severity.NOTE)
    if role != "pad" and _changes_nothing(context, role, edits):
        what = f"{found.what}, but the model's output does not depend on it"
        return replace(found, severity=Severity.NOTE, what=what)
    return found


def _is_past_the_embedding(config: Json) -> bool:
    """Return whether the padding ID has no row, for which PyTorch refuses to build the model."""
    rows = config.get("vocab_size")
    return type(rows) is int and any(id_ >= rows for id_ in declared_ids(config, "pad"))


def _ignores_the_padding_id(config: Json) -> bool:
    """Return True for an encoder such as BERT, which finds padding by the attention mask alone."""
    counts_from_it = POSITIONS_START_AT_PADDING.search(str(config.get("model_type")))
    return "type_vocab_size" in config and not counts_from_it


def _changes_nothing(context: RunContext, role: str, edits: list[Edit]) -> bool:
    """Return whether a model that writes no text gives the same output with another BOS or EOS."""
    if not settings.tasks(context) or settings.writes_text(context):
        return False
    if not context.staging.ask_about_the_config(configs.is_read_by_the_model, f"{role}_token_id"):
        return True
    return context.settings.run_model and trials.gives_the_same_outputs(context, edits)


def _with_the_models_padding_token(context: RunContext, id_: int) -> list[Edit]:
    """Return the edits that make the tokenizer pad as the model was trained to, if that is plain.

    It is where the model's token has no other role, and the tokenizer's has one, as EOS does.
    """
    model = context.model
    literal = next((token.content for token in model.added if token.id == id_), None)
    other_roles = {role_id(model, role) for role in ROLES if role != "pad"}
    if literal is None or id_ in other_roles or model.config is None:
        return []
    if role_id(model, "pad") not in other_roles - {None} and "pad" not in literal.lower():
        return []
    edits = [Edit(CONFIG, ("pad_token",), literal)]
    if "pad_token" in model.tokens_map:
        edits.append(Edit("special_tokens_map.json", ("pad_token",), literal))
    return edits


def _with_our_id(declared: list[int], ours: int, special_ids: set[int | None]) -> int | list[int]:
    """Return the value to write. A list keeps those of its IDs that are special tokens."""
    kept = [id_ for id_ in declared if id_ in special_ids]
    if len(declared) > 1 and kept:
        return list(dict.fromkeys([*kept, ours]))
    return ours
