"""The files beside a new tokenizer.json: the model's own, changed only where they must be."""

import json
import tempfile
from pathlib import Path
from typing import Any

from brahmic_verify import processes
from brahmic_verify.extension import sentencepiece_model
from brahmic_verify.observe import auto
from brahmic_verify.runs import staging
from brahmic_verify.runs.staging import CONFIG
from brahmic_verify.text.display import some
from brahmic_verify.tokenizer import TokenizerModel, folder
from brahmic_verify.tokenizer.config import Json, class_name, literal_of, read_config
from brahmic_verify.tokenizer.model import components

_LISTS = ("additional_special_tokens", "extra_special_tokens")
_OF_FAIRSEQ = "sentencepiece.bpe.model"  # llama.cpp's converter reads this for XLM-R.
_GENERIC: Json = {"tokenizer_class": "PreTrainedTokenizerFast"}
Files = dict[str, bytes]


def as_json(settings: Json) -> bytes:
    """Return a config as `transformers` writes it."""
    # Only the standard library takes its default `model_max_length` of 10**30.
    return json.dumps(settings, indent=2, ensure_ascii=False).encode() + b"\n"


def needs_the_generic_class(old: TokenizerModel, new: TokenizerModel) -> bool:
    """Return whether the folder must name `PreTrainedTokenizerFast` to load as it is written."""
    if not staging.has_a_class(old):
        return True
    return not auto_tokenizer_keeps_pattern(old, new, is_generic=False)


def auto_tokenizer_keeps_pattern(
    old: TokenizerModel, new: TokenizerModel, *, is_generic: bool
) -> bool:
    """Ask `AutoTokenizer` whether it keeps the new patterns and special tokens, or has its own."""
    patterns = set(new.patterns) - set(old.patterns)
    if not patterns and old.added_ids.keys() <= new.added_ids.keys():
        return True
    with tempfile.TemporaryDirectory() as scratch, processes.Child() as child:
        folder.copy_files(old.path.parent, ["config.json"], Path(scratch))
        defaults = _GENERIC if is_generic else {}
        for name, content in _configs(old, new, {}, defaults).items():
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
    defaults: Json = {}
    if old.format == "sentencepiece" or (is_generic and staging.has_a_class(old)):
        defaults |= _implied_settings(old)
    warnings = []
    if is_generic:
        defaults |= _GENERIC
        if class_name(old.path.parent) not in ("", "pretrainedtokenizerfast"):
            warnings.append(
                "the class is now `PreTrainedTokenizerFast`: the old one would ignore the change"
            )
    written = _configs(old, new, roles, defaults) | {"tokenizer.json": new.tokenizer_json()}
    warnings += _add_templates(written, old, new)
    warnings += _add_older_formats(written, old, new)
    return written, warnings


def _add_older_formats(written: Files, old: TokenizerModel, new: TokenizerModel) -> list[str]:
    """Add the files that converters and older libraries read, and return any warning."""
    if new.kind == "WordPiece" and old.path.with_name("vocab.txt").exists():
        lines = sorted(new.vocab, key=new.vocab.__getitem__)
        if new.vocab[lines[-1]] == len(lines) - 1:  # A line's number is its ID.
            written["vocab.txt"] = "".join(f"{line}\n" for line in lines).encode()
    if not sentencepiece_model.is_of_its_kind(new):
        return []
    content = sentencepiece_model.write(new)
    if content is None:
        return [
            "no tokenizer.model was written, since `sentencepiece` cannot give this tokenizer's "
            "IDs; a GGUF of this model is likely to get other IDs too"
        ]
    written["tokenizer.model"] = content
    if old.path.with_name(_OF_FAIRSEQ).exists():
        in_its_order = sentencepiece_model.in_the_order_of_fairseq(content)
        if in_its_order:
            written[_OF_FAIRSEQ] = in_its_order
    return []


def _add_templates(written: Files, old: TokenizerModel, new: TokenizerModel) -> list[str]:
    """Add the chat templates whose tokens all remain, and return a warning for each other one."""
    gone = [token for token in old.added_ids if token.strip() and token not in new.added_ids]
    lacking = {name: [t for t in gone if t in text] for name, text in old.templates.items()}
    if not any(lacking.values()):
        for path in folder.files_in(old.path.parent, folder.TEMPLATES):
            written[path.relative_to(old.path.parent).as_posix()] = path.read_bytes()
        return []
    # The config may hold several templates under one key, so write each that stays to a file.
    config = json.loads(written[CONFIG])
    config.pop("chat_template", None)
    written[CONFIG] = as_json(config)
    warnings = []
    for name, template in old.templates.items():
        if lacking[name]:
            lost = some(lacking[name])
            warnings.append(f"the chat template {name!r} is left out: the build lacks {lost}")
        elif name == "default":
            written["chat_template.jinja"] = template.encode()
        else:
            written[f"additional_chat_templates/{Path(name).name}.jinja"] = template.encode()
    return warnings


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
    """Return the tokenizer's config files, brought up to date with the new vocabulary."""
    config = defaults | (old.config or {}) | roles
    if "tokenizer_class" in defaults:
        config |= _GENERIC
        config.pop("auto_map", None)
    if config.get("added_tokens_decoder"):
        config["added_tokens_decoder"] = _renumbered(config["added_tokens_decoder"], old, new)
    found = {CONFIG: _without_lost_tokens(config, old, new)}
    if old.tokens_map:
        found["special_tokens_map.json"] = _without_lost_tokens(old.tokens_map | roles, old, new)
    numbered = read_config(old.path.with_name("added_tokens.json"))
    if numbered:
        ids = {token: new.id_of(token) for token in numbered}
        found["added_tokens.json"] = {token: id_ for token, id_ in ids.items() if id_ is not None}
    return {name: as_json(settings) for name, settings in found.items()}


def _renumbered(decoder: Json, old: TokenizerModel, new: TokenizerModel) -> Json:
    """Return an `added_tokens_decoder` under the new IDs, with any added tokens that are new."""
    by_text = {literal_of(entry): entry for entry in decoder.values()}
    entries = {}
    for token in new.added:
        if token.content in by_text:
            entries[str(token.id)] = by_text[token.content]
        elif token.content not in old.added_ids:
            entries[str(token.id)] = {k: v for k, v in vars(token).items() if k != "id"}
    return entries


def _without_lost_tokens(settings: Json, old: TokenizerModel, new: TokenizerModel) -> Json:
    """Return the settings without the roles and listed tokens that the new vocabulary lacks."""

    def stays(entry: Any) -> bool:
        literal = literal_of(entry) or ""
        return old.id_of(literal) is None or new.id_of(literal) is not None

    kept = {
        key: value for key, value in settings.items() if not key.endswith("_token") or stays(value)
    }
    for key in _LISTS:
        listed = kept.get(key)
        if isinstance(listed, dict):
            kept[key] = {name: entry for name, entry in listed.items() if stays(entry)}
        elif listed:
            kept[key] = list(filter(stays, listed))
    return kept
