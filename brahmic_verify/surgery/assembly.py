"""Giving the tokens their IDs, and laying them out as a tokenizer.json and its config."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import orjson

from brahmic_verify.surgery import superwords
from brahmic_verify.surgery.recipe import Recipe
from brahmic_verify.text.bytelevel import to_surface
from brahmic_verify.tokenizer import AddedToken, TokenizerModel, ranks
from brahmic_verify.tokenizer.model import Json, components

_UNNUMBERED = -1


@dataclass(frozen=True)
class Numbering:
    ids: dict[bytes, int]  # In the order of rank.
    added: list[AddedToken]


def special_tokens(base: TokenizerModel, recipe: Recipe) -> list[AddedToken]:
    """An inherited one has its ID in the base; a new one has none yet."""
    inherited = {token.content: token for token in base.added}
    names = list(inherited) if recipe.special_tokens == "inherit" else recipe.special_tokens
    names = list(
        dict.fromkeys([*names, *(f"<|reserved_{i}|>" for i in range(recipe.reserved_tokens))])
    )
    for role, name in recipe.roles.items():
        if name not in names:
            raise recipe.error(f"`roles.{role}` is {name!r}; add it to `special_tokens`")
    return [inherited.get(name) or AddedToken(_UNNUMBERED, name) for name in names]


def in_order(ranked: Sequence[bytes], order: Sequence[bytes], added: list[AddedToken]) -> Numbering:
    """Number the tokens as `order` lists them, and the special tokens after them."""
    ids = ranks.rank_table(order)
    numbered = [replace(token, id=id_) for id_, token in enumerate(added, len(ids))]
    return Numbering({token: ids[token] for token in ranked}, numbered)


def by_frequency(
    ranked: Sequence[bytes], fires: Mapping[bytes, int], added: list[AddedToken]
) -> Numbering:
    """Merges name tokens, not IDs, so this changes no segmentation. Ties stay in rank order."""
    return in_order(ranked, sorted(ranked, key=lambda token: -fires[token]), added)


def inheriting(
    ranked: Sequence[bytes], added: list[AddedToken], base: TokenizerModel, recipe: Recipe
) -> Numbering:
    """Inherited tokens keep their IDs; new ones fill the gaps."""
    size = len(ranked) + len(added)
    old = ordinary_ids(base)
    taken = {old[t] for t in ranked if t in old} | {t.id for t in added if t.id != _UNNUMBERED}
    if max(taken) >= size:
        raise recipe.error(
            f'`ids = "inherit"` must keep ID {max(taken):,}; raise `vocab_size` above it'
        )
    free = (id_ for id_ in range(size) if id_ not in taken)
    return Numbering(
        {token: old[token] if token in old else next(free) for token in ranked},
        [replace(t, id=next(free)) if t.id == _UNNUMBERED else t for t in added],
    )


def ordinary_ids(base: TokenizerModel) -> dict[bytes, int]:
    added = {token.id for token in base.added}
    return {token: id_ for id_, token in base.tokens.items() if id_ not in added}


def tokenizer_json(numbering: Numbering, base: TokenizerModel, recipe: Recipe) -> bytes:
    vocab = {to_surface(token): id_ for token, id_ in numbering.ids.items()}
    if clash := next((token.content for token in numbering.added if token.content in vocab), None):
        raise recipe.error(f"the special token {clash!r} is an ordinary token too; rename it")
    plain = ranks.byte_level_settings("")
    settings = plain | {stage: base.settings.get(stage) for stage in ("normalizer", "decoder")}
    settings["pre_tokenizer"] = superwords.pre_tokenizer(base, recipe)
    settings["post_processor"] = _post_processor(base, numbering) or plain["post_processor"]
    merges = ranks.all_splits(list(numbering.ids))
    added = sorted(numbering.added, key=lambda token: token.id)
    return orjson.dumps(ranks.document(settings, vocab, merges, added))


def _post_processor(base: TokenizerModel, numbering: Numbering) -> Json | None:
    """The base's, with its IDs brought up to date; None if it adds a token that is gone."""
    ids = {token.content: token.id for token in numbering.added}
    processor: Json | None = copy.deepcopy(base.settings.get("post_processor"))
    try:
        for step in components(processor):
            for entry in step.get("special_tokens", {}).values():
                entry["ids"] = [ids[name] for name in entry["tokens"]]
            for role in {"cls", "sep"} & step.keys():
                step[role][1] = ids[step[role][0]]
    except KeyError:
        return None
    return processor


def tokenizer_config(numbering: Numbering, base: TokenizerModel, recipe: Recipe) -> Json:
    # A model's own class may swap the pre-tokenizer on loading; the generic one takes the file's.
    config: Json = {
        "tokenizer_class": "PreTrainedTokenizerFast",
        "clean_up_tokenization_spaces": False,
    }
    present = {token.content for token in numbering.added}
    for role in ("bos", "eos", "pad", "unk"):
        if (name := recipe.roles.get(role) or base.config_token(f"{role}_token")) in present:
            config[f"{role}_token"] = name
    if recipe.special_tokens == "inherit" and "chat_template" in (base.config or {}):
        config["chat_template"] = (base.config or {})["chat_template"]
    return config
