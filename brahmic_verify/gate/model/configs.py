"""Checks on the config files beside a tokenizer."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from brahmic_verify.files import marked_encoding, read_errors
from brahmic_verify.gate.context import CheckContext, RunContext
from brahmic_verify.gate.model import settings
from brahmic_verify.gate.model.roles import role_disagreements
from brahmic_verify.gate.model.settings import NUMBER_KEYS, ROLES, model_configs, too_few_rows
from brahmic_verify.gate.runtimes.gguf_files import gguf_pairs, to_the_sources_id
from brahmic_verify.observe.text_calls import NO_LIMIT
from brahmic_verify.runs.findings import Edit, Finding, Findings, Severity, fault, note
from brahmic_verify.runs.staging import CONFIG
from brahmic_verify.text.display import listed, show
from brahmic_verify.tokenizer import TokenizerModel, folder, weights
from brahmic_verify.tokenizer.config import Json, literal_of, numbered_tokens
from brahmic_verify.tokenizer.model_configs import (
    SKIPS_POSITIONS,
    declared_ids,
    input_only_rows,
    is_renumbered,
    role_id,
    values_of,
)


def _require_config(context: CheckContext) -> None:
    has_one = context.model.config is not None or context.model.tokens_map
    context.require(has_one, "it has no tokenizer_config.json beside it")


def config_matches_the_file(context: CheckContext) -> Findings:
    """Check that the tokenizer's configs agree, and name only tokens and IDs that it has.

    Why it matters: `AutoTokenizer` adds any token that a config names and the vocabulary lacks. It
    gets a new ID, for which the model has no row.

    Example: BOS was renamed in tokenizer.json, and tokenizer_config.json still has the old name.

    Remedy: Use one name and one ID in every file. `save_pretrained` writes them together.
    """
    _require_config(context)
    model = context.model
    for role in (*ROLES, "unk"):
        key = f"{role}_token"
        named = literal_of((model.config or {}).get(key))
        mapped = literal_of(model.tokens_map.get(key))
        if named and mapped and named != mapped:
            yield fault(
                f"roles:{role}",
                f"the two configs disagree on `{key}`, and `AutoTokenizer` may take either",
                example=f"tokenizer_config.json has {show(named)}, and special_tokens_map.json "
                f"{show(mapped)}",
                edits=[Edit("special_tokens_map.json", (key,), named)],
            )
    if is_renumbered(model):
        return
    wrong = list(_tokens_that_the_file_lacks(model))
    if wrong:
        edits = _with_the_files_names(model)
        others = f", and {len(wrong) - 1:,} more such" if len(wrong) > 1 else ""
        yield fault(
            "config:no-such-token",
            f"the config names a token or an ID that {context.file} does not have{others}",
            example=wrong[0],
            remedy="" if edits else "use one name and one ID in both, or save the two together",
            edits=edits,
            offenders=wrong,
        )


def _tokens_that_the_file_lacks(model: TokenizerModel) -> Iterator[str]:
    """Yield a few words on each place where the configs disagree with the vocabulary."""
    if model.format != "sentencepiece":  # A class adds the tokens that a bare such file lacks.
        for role in (*ROLES, "unk"):
            content = model.config_token(f"{role}_token")
            if content and model.id_of(content) is None:
                yield f"{role}_token is {content!r}, which is no token"
    if model.header:  # The configs beside a GGUF file are not its own.
        return
    for id_, entry in numbered_tokens(model.path.parent).items():
        real = model.id_of(entry["content"])
        if real is None and id_ in model.all_tokens:
            theirs = show(model.all_tokens[id_])
            yield f"it calls ID {id_} {entry['content']!r}, but {model.path.name} calls it {theirs}"
        elif real != id_:
            yield f"{entry['content']!r} has ID {id_} there and {real} in the tokenizer"


def _with_the_files_names(model: TokenizerModel) -> list[Edit]:
    """Return the edits that call each special token in the configs what the vocabulary calls it."""
    names = {id_: literal for literal, id_ in model.special.items()}
    decoder = (model.config or {}).get("added_tokens_decoder") or {}
    renamed, edits = {}, []
    for id_, entry in numbered_tokens(model.path.parent).items():
        if model.id_of(entry["content"]) is None and id_ in names and str(id_) in decoder:
            renamed[entry["content"]] = names[id_]
            edits.append(Edit(CONFIG, ("added_tokens_decoder", str(id_), "content"), names[id_]))
    for file, config in (CONFIG, model.config), ("special_tokens_map.json", model.tokens_map):
        for key, entry in (config or {}).items():
            if key.endswith("_token") and literal_of(entry) in renamed:
                place = (key, "content") if isinstance(entry, dict) else (key,)
                edits.append(Edit(file, place, renamed[literal_of(entry)]))
    return edits


def configs_are_plain_utf8(context: CheckContext) -> Findings:
    """Check that no config starts with a byte-order mark, or is saved as UTF-16.

    Why it matters: `transformers` cannot read such a file. It raises an error for most of them,
    and for generation_config.json it goes on without the settings.

    Example: PowerShell wrote generation_config.json, so the model's stop tokens are ignored.

    Remedy: Save the file as UTF-8 without a byte-order mark.
    """
    patterns = [*folder.CONFIGS, *folder.PROCESSOR_CONFIGS]
    paths = folder.files_in(context.model.path.parent, patterns)
    context.require(paths and context.model.format != "gguf", "it has no config beside it")
    marked = []
    for path in paths:
        with read_errors(path), path.open("rb") as stream:
            encoding = marked_encoding(stream.read(4))
        # A template in UTF-8 does load, and the check of its tags reports the mark.
        if encoding and (path.suffix == ".json" or encoding != "utf-8-sig"):
            marked.append(path.relative_to(context.model.path.parent).as_posix())
    if marked:
        yield fault(
            "config:byte-order-mark",
            f"`transformers` cannot read {listed(marked)}",
            example=f"{marked[0]} starts with a byte-order mark",
            edits=[Edit(name, ()) for name in marked],
            offenders=marked,
        )


def config_loads_in_older_releases(context: CheckContext) -> Findings:
    """Check that `transformers` 4 can read the tokenizer's config. It leaves a note.

    Why it matters: Many servers still run version 4, and version 5 saves two settings that it
    refuses.

    Example: `"tokenizer_class": "TokenizersBackend"` names a class that version 4 does not have.

    Remedy: Name the class `PreTrainedTokenizerFast`, and list extra special tokens under
    `additional_special_tokens`.
    """
    _require_config(context)
    config = context.model.config or {}
    edits = []
    if config.get("tokenizer_class") == "TokenizersBackend":
        edits.append(Edit(CONFIG, ("tokenizer_class",), "PreTrainedTokenizerFast"))
    if isinstance(config.get("extra_special_tokens"), list):
        edits.append(Edit(CONFIG, ("additional_special_tokens",), config["extra_special_tokens"]))
        edits.append(Edit(CONFIG, ("extra_special_tokens",), remove=True))
    if edits:
        yield note(
            "config:only-version-5",
            "`transformers` 4 cannot load the config; this affects whoever has not moved to 5",
            example=f"it does not know this `{edits[-1].place[0]}`",
            remedy="name the class `PreTrainedTokenizerFast`, and list extra special tokens "
            "under `additional_special_tokens`",
            edits=edits,
        )


def padding_is_not_eos(context: CheckContext) -> Findings:
    """Check that padding and EOS are different tokens. It leaves a note.

    Why it matters: Training code often leaves padding out of the loss by its ID. That leaves out
    EOS too, and the fine-tuned model does not learn to stop.

    Example: The tokenizer was saved after `tokenizer.pad_token = tokenizer.eos_token`.

    Remedy: Before fine-tuning, name a reserved token as `pad_token`.
    """
    _require_config(context)
    eos = context.model.config_token("eos_token")
    if eos and eos == context.model.config_token("pad_token"):
        yield note(
            "roles:pad-is-eos",
            "padding and EOS are one token, so a fine-tuned model may not learn to stop",
            example=show(eos),
            remedy="before fine-tuning, name a reserved token as `pad_token`",
        )


def max_length_fits_the_model(context: CheckContext) -> Findings:
    """Check that truncation stops at the length which the model can take.

    It is a note, unless the length is set and a model such as RoBERTa cannot take it. Such a model
    numbers its positions from the padding ID onwards, and so has two fewer than its config gives.

    Why it matters: `truncation=True` cuts at `model_max_length`. If that is unset or too high, a
    long text reaches positions that the model does not have.

    Example: A BERT model has 512 positions, and its `model_max_length` is the default of 1e30.

    Remedy: Set `model_max_length` in tokenizer_config.json.
    """
    config = model_configs(context).get("config.json", {})
    positions: Any = config.get("max_position_embeddings") or config.get("n_positions")
    context.require(type(positions) is int, "no config.json gives the model's positions")
    unused = _positions_before_the_first(config)
    positions -= unused
    length: Any = (context.model.config or {}).get("model_max_length")
    is_a_number = isinstance(length, int | float)
    if is_a_number and length <= positions:
        return
    is_set_too_high = unused > 0 and is_a_number and length < NO_LIMIT
    yield Finding(
        Severity.FAULT if is_set_too_high else Severity.NOTE,
        "config:max-length",
        f"`model_max_length` does not stop at the model's {positions:,} positions",
        example=f"`truncation=True` can give {positions + 1:,} IDs or more",
        edits=[Edit(CONFIG, ("model_max_length",), positions)],
    )


def _positions_before_the_first(config: Json) -> int:
    """Return how many rows of the table of positions no token can use."""
    has_a_table = config.get("position_embedding_type", "absolute") == "absolute"
    is_the_librarys_own = "auto_map" not in config
    if not (has_a_table and is_the_librarys_own):
        return 0
    if not SKIPS_POSITIONS.search(str(config.get("model_type"))):
        return 0
    padding = declared_ids(config, "pad") or [1]
    return padding[0] + 1


def model_config_fits(context: RunContext) -> Findings:
    """Check that the model's configs have room for every ID, and the tokenizer's BOS and EOS.

    The padding ID is compared too. Where the model does not use it, a difference is a note.

    Why it matters: An ID past `vocab_size` crashes the model. With a stale EOS, generation never
    stops, or stops at an ordinary word.

    Example: The tokenizer's EOS is 151645, and config.json still has `"eos_token_id": 2`.

    Remedy: Write the tokenizer's IDs in the configs, or call `resize_token_embeddings` and save the
    model again.
    """
    model = context.model
    configs = model_configs(context)
    context.require(configs, "it has no model's config.json beside it")
    for name, config in configs.items():
        yield from _unfit_numbers(context, name, config)
    if is_renumbered(model):
        return
    for found in role_disagreements(context, {role: role_id(model, role) for role in ROLES}):
        yield _with_the_ggufs_mended(context, found)


def _with_the_ggufs_mended(context: RunContext, found: Finding) -> Finding:
    """Return a finding on a role, with the edits for each GGUF file that has a stray ID for it."""
    role = found.cause.removeprefix("roles:")
    edits = list(found.edits)
    for pair in gguf_pairs(context):
        declared = declared_ids(pair.gguf.own_model_config or {}, role)
        if declared and declared[0] not in pair.gguf.added_ids.values():
            edits += to_the_sources_id(pair, role)
    return replace(found, remedy="" if edits else found.remedy, edits=edits)


def _unfit_numbers(context: CheckContext, name: str, config: Json) -> Iterator[Finding]:
    highest_id = max(context.model.all_tokens)
    for key in NUMBER_KEYS:
        for value in values_of(config, key):
            if type(value) is not int:
                yield fault(
                    f"model-config:{key}",
                    "the model's config does not fit the tokenizer",
                    example=f"{name} has {key} {value!r}, which is not an integer",
                    remedy="write a whole number",
                    edits=_as_a_whole_number(context, name, config, key),
                    crashes=True,
                )
                continue
            rows = value + input_only_rows(config)
            if key == "vocab_size" and rows <= highest_id:
                found = too_few_rows(f"{name} has vocab_size {value:,}", rows, highest_id)
                yield _if_only_the_config_is_stale(context, found)


def _as_a_whole_number(context: CheckContext, name: str, config: Json, key: str) -> list[Edit]:
    """Return the edit that writes a setting such as "2" or 2.0 as an integer, if that one fits."""
    written = str(config[key]).removesuffix(".0")
    if not written.isdecimal():
        return []
    number = int(written)
    if key == "vocab_size":
        fits = number > max(context.model.all_tokens)
    else:
        fits = number in context.model.added_ids.values()
    return [settings.setting(context, name, key, number)] if fits else []


def _if_only_the_config_is_stale(context: CheckContext, found: Finding) -> Finding:
    """Return the fault of a small `vocab_size`, with an edit if the weights do have the rows."""
    model = context.model
    stored = min(weights.rows_in(model.path.parent).values(), default=0)
    if stored <= max(model.all_tokens):
        return found
    what = f"`vocab_size` is stale, so the weights, which have {stored:,} rows, cannot be loaded"
    edit = settings.setting(context, "config.json", "vocab_size", stored)
    return replace(found, what=what, remedy="", edits=[edit])
