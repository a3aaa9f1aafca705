"""The files beside a new tokenizer.json: the model's own, changed only where they must be."""

import json
import tempfile
from pathlib import Path
from typing import Any

from brahmic_verify import processes
from brahmic_verify.observe import auto
from brahmic_verify.runs import staging
from brahmic_verify.text.display import some
from brahmic_verify.tokenizer import TokenizerModel, folder
from brahmic_verify.tokenizer.config import Json, class_name, literal_of, read_config
from brahmic_verify.tokenizer.model import components

CONFIG = "tokenizer_config.json"
_LISTS = ("additional_special_tokens", "extra_special_tokens")
_GENERIC: Json = {"tokenizer_class": "PreTrainedTokenizerFast"}
Files = dict[str, bytes]


def as_json(settings: Json) -> bytes:
    """Write as `transformers` does. Only the standard library takes its `model_max_length`."""
    return json.dumps(settings, indent=2, ensure_ascii=False).encode() + b"\n"


def needs_the_generic_class(old: TokenizerModel, new: TokenizerModel) -> bool:
    return not (staging.has_a_class(old) and is_heeded(old, new, is_generic=False))


def is_heeded(old: TokenizerModel, new: TokenizerModel, *, is_generic: bool) -> bool:
    """Ask `AutoTokenizer` whether it keeps the new patterns and special tokens, or has its own."""
    patterns = set(new.patterns) - set(old.patterns)
    if not patterns and old.added_ids.keys() <= new.added_ids.keys():
        return True
    with tempfile.TemporaryDirectory() as scratch, processes.Child() as child:
        folder.copy_files(old.path.parent, ["config.json"], Path(scratch))
        for name, content in _configs(old, new, {}, _GENERIC if is_generic else {}).items():
            Path(scratch, name).write_bytes(content)
        Path(scratch, "tokenizer.json").write_bytes(new.tokenizer_json())
        found = child.submit(auto.pipeline, Path(scratch)).result()
    if not found:
        return False
    kept = {step.get("pattern", {}).get("Regex") for step in components(found["pre_tokenizer"])}
    invents = any(new.id_of(token["content"]) is None for token in found["added_tokens"])
    return patterns <= kept and not invents


def files(
    old: TokenizerModel, new: TokenizerModel, roles: Json, *, is_generic: bool
) -> tuple[Files, list[str]]:
    """Return the tokenizer's files by name, and warnings. `roles` outrank the model's own."""
    is_implied = old.format == "sentencepiece" or (is_generic and staging.has_a_class(old))
    defaults = (_implied_settings(old) if is_implied else {}) | (_GENERIC if is_generic else {})
    written = _configs(old, new, roles, defaults) | {"tokenizer.json": new.tokenizer_json()}
    warnings = []
    if is_generic and class_name(old.path.parent) not in ("", "pretrainedtokenizerfast"):
        warnings.append(
            "the class is now `PreTrainedTokenizerFast`: the old one would ignore the change"
        )
    gone = [
        literal for literal in old.added_ids if literal.strip() and literal not in new.added_ids
    ]
    fits = {
        name: not any(literal in text for literal in gone) for name, text in old.templates.items()
    }
    if all(fits.values()):
        stored = folder.files_in(old.path.parent, folder.TEMPLATES)
        return written | {
            p.relative_to(old.path.parent).as_posix(): p.read_bytes() for p in stored
        }, warnings
    config = json.loads(written[CONFIG])
    config.pop("chat_template", None)
    written[CONFIG] = as_json(config)
    for name, template in old.templates.items():
        if not fits[name]:
            lost = some(literal for literal in gone if literal in template)
            warnings.append(f"the chat template {name!r} is left out: the build lacks {lost}")
        elif name == "default":
            written["chat_template.jinja"] = template.encode()
        else:
            written[f"additional_chat_templates/{Path(name).name}.jinja"] = template.encode()
    return written, warnings


def _implied_settings(old: TokenizerModel) -> Json:
    """Return what needed no word in the config: a class's EOS, or a SentencePiece model's."""
    loaded = staging.ask_once(old, auto.load)
    if loaded.error:
        return {}
    roles = {
        f"{role}_token": literal
        for role, (literal, _) in loaded.roles.items()
        if old.id_of(literal) is not None
    }
    return roles | {"model_input_names": list(loaded.inputs), "padding_side": loaded.padding_side}


def _configs(old: TokenizerModel, new: TokenizerModel, roles: Json, defaults: Json) -> Files:
    config = defaults | (old.config or {}) | roles
    if "tokenizer_class" in defaults:
        config |= _GENERIC
        config.pop("auto_map", None)
    if config.get("added_tokens_decoder"):
        by_text = {literal_of(entry): entry for entry in config["added_tokens_decoder"].values()}
        listed = (t for t in new.added if t.content in by_text or t.content not in old.added_ids)
        config["added_tokens_decoder"] = {
            str(t.id): by_text.get(t.content) or {k: v for k, v in vars(t).items() if k != "id"}
            for t in listed
        }
    found = {CONFIG: config}
    if old.tokens_map:
        found["special_tokens_map.json"] = old.tokens_map | roles
    found = {name: _without_lost_tokens(each, old, new) for name, each in found.items()}
    if numbered := read_config(old.path.with_name("added_tokens.json")):
        found["added_tokens.json"] = {t: id_ for t in numbered if (id_ := new.id_of(t)) is not None}
    return {name: as_json(settings) for name, settings in found.items()}


def _without_lost_tokens(settings: Json, old: TokenizerModel, new: TokenizerModel) -> Json:
    def stays(entry: Any) -> bool:
        literal = literal_of(entry) or ""
        return old.id_of(literal) is None or new.id_of(literal) is not None

    kept = {
        key: value for key, value in settings.items() if not key.endswith("_token") or stays(value)
    }
    for key in _LISTS:
        if isinstance(listed := kept.get(key), dict):
            kept[key] = {name: entry for name, entry in listed.items() if stays(entry)}
        elif listed:
            kept[key] = list(filter(stays, listed))
    return kept
