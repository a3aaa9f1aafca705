"""A check on the token IDs that a model's configs name, other than BOS, EOS and padding."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.model import settings
from brahmic_verify.gate.model.settings import ROLES, model_configs
from brahmic_verify.runs.findings import Edit, Findings, fault
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer import TokenizerModel, folder
from brahmic_verify.tokenizer.config import Json, literal_of, read_config
from brahmic_verify.tokenizer.model_configs import is_renumbered

_NAMES_AN_ID = re.compile(r"(.+)_token_(?:id|index)")
_ALWAYS_A_SPECIAL_TOKEN = ("decoder_start", "forced_bos", "forced_eos")
_ALSO_AN_IMAGE = ("img_patch", "context_image")  # Some processors expand `image` into these.
# A vocabulary has several tokens with these words, so a name alone does not say which is meant.
_MEDIA = ("image", "video", "audio")


class _NamedId(NamedTuple):
    place: tuple[str, ...]  # Its key, and for a table of IDs the word within that.
    id: int
    candidates: list[str]  # The ID must be that of one of these tokens.


def named_ids_are_their_tokens(context: CheckContext) -> Findings:
    """Check that each token ID in the model's configs is that of the token which it is meant to be.

    Why it matters: A model finds its image slots, its first decoder token or its language tags by
    these numbers. They go stale when tokens are added or moved.

    Example: `image_token_index` is 32000, but `<image>` is now 32001.

    Remedy: Write the tokenizer's ID for that token in the config.
    """
    model = context.model
    configs = model_configs(context)
    context.require(configs, "it has no model's config.json beside it")
    context.require(not is_renumbered(model), "its class gives the tokens other IDs")
    for name, config in configs.items():
        named_ids = _named_ids(model, config)
        stale = [each for each in named_ids if each.id not in map(model.id_of, each.candidates)]
        if not stale:
            continue
        (key, *_), id_, candidates = stale[0]
        token = show(model.all_tokens[id_]) if id_ in model.all_tokens else "no token"
        example = f"{id_} is {token}"
        if len(candidates) < 3:  # With more, we do not know which one is meant.
            example += f", and {show(candidates[0])} is {model.id_of(candidates[0])}"
        edits = _with_the_present_ids(context, name, stale)
        yield fault(
            f"model-config:{key}",
            f"`{key}` in {name} is not the ID of the token that it names",
            example=example,
            remedy="" if edits else "write the tokenizer's ID for that token there",
            edits=edits,
            offenders=[f"{each.place[0]} in {name}" for each in stale],
        )


def _with_the_present_ids(context: CheckContext, name: str, stale: list[_NamedId]) -> list[Edit]:
    """Return the edits that bring a config's IDs up to date, or none if one is in doubt."""
    model = context.model
    if model.format == "gguf" or any(len(each.candidates) > 1 for each in stale):
        return []
    edits = []
    for (key, *within), _, (token,) in stale:
        edit = settings.setting(context, name, key, model.id_of(token))
        edits.append(replace(edit, place=(*edit.place, *within)))
    return edits


def _named_ids(model: TokenizerModel, config: Json) -> Iterator[_NamedId]:
    """Yield each setting that holds a token's ID, if we can tell which token that should be."""
    roles = _tokens_by_role(model)
    for key, value in config.items():
        if isinstance(value, dict) and key.endswith("_to_id"):  # Whisper's languages and tasks.
            for word, id_ in value.items():
                tokens = [each for each in (word, f"<|{word}|>") if each in model.added_ids]
                if tokens and type(id_) is int:
                    yield _NamedId((key, word), id_, tokens)
        named = _NAMES_AN_ID.fullmatch(key)
        if named and named[1] not in ROLES and type(value) is int and value >= 0:
            candidates = _candidates(model, named[1], roles)
            if candidates:
                yield _NamedId((key,), value, candidates)


def _candidates(model: TokenizerModel, role: str, roles: dict[str, str]) -> list[str]:
    """Return the tokens that may fill a role, by the best evidence that there is."""
    if role in roles:
        names = (role, *_ALSO_AN_IMAGE) if role == "image" else (role,)
        return [roles[name] for name in names if name in roles]
    added = [*model.added_ids, *roles.values()]
    same_name = [token for token in added if _letters(token) == _letters(role)]
    if same_name and role not in _MEDIA:
        return list(dict.fromkeys(same_name))
    if role in _ALWAYS_A_SPECIAL_TOKEN or any(role in _letters(token) for token in added):
        return added
    return []


def _tokens_by_role(model: TokenizerModel) -> dict[str, str]:
    """Return the tokens that the tokenizer's and the processor's configs name."""
    config = model.config or {}
    entries = read_config(model.path.with_name(folder.PROCESSOR_CONFIG)) or {}
    entries |= model.tokens_map | config
    if isinstance(config.get("extra_special_tokens"), dict):
        entries |= config["extra_special_tokens"]
    roles = {}
    for key, entry in entries.items():
        literal = literal_of(entry)
        if key.endswith("_token") and literal and model.id_of(literal) is not None:
            roles[key.removesuffix("_token")] = literal
    return roles


def _letters(text: str) -> str:
    """Return a name without its case and punctuation.

    >>> _letters("<|notimestamps|>") == _letters("no_timestamps")
    True
    """
    return "".join(filter(str.isalnum, text)).lower()
