"""Diagnostics on the config files beside a tokenizer."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from brahmic_verify.gate.context import Exam
from brahmic_verify.runs.findings import Edit, Finding, Findings, fault, note
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer import TokenizerModel, folder
from brahmic_verify.tokenizer.config import (
    Json,
    class_name,
    literal_of,
    numbered_tokens,
    read_config,
)

ROLES = ("bos", "eos", "pad")
_ROLE_NAMES = {"bos": "BOS", "eos": "EOS", "pad": "padding ID"}
TOO_FEW_ROWS = "model-config:too-few-rows"
NO_SUCH_TOKEN = "config:no-such-token"
_NUMBER_KEYS = ("vocab_size", *(f"{role}_token_id" for role in ROLES))
POSITIONS_START_AT_PADDING = re.compile(
    r"roberta|camembert|longformer|luke|ibert|data2vec-text|xmod|mpnet|markuplm|layoutlmv3|lilt"
    r"|bridgetower|clap|trocr|xglm|m2m|nllb|kosmos"
)
_TEXT_SIDES = ("text_config", "llm_config", "language_config")
_INPUT_ONLY_ROWS = {"mllama": 8, "mllama_text_model": 8, "moshi": 1}
# These classes give a SentencePiece file's tokens other IDs than the file does.
_RENUMBERING = (
    *("roberta", "camembert", "bart", "nllb", "m2m", "marian", "pegasus", "xglm", "seamless"),
    *("speech", "indictrans", "rembert", "siglip"),
)


def is_renumbered(model: TokenizerModel) -> bool:
    named = class_name(model.path.parent) if model.format == "sentencepiece" else ""
    return any(family in named for family in _RENUMBERING)


def role_id(model: TokenizerModel, role: str) -> int | None:
    """The ID of what the tokenizer's configs name as `bos`, `eos` or `pad`."""
    content = model.config_token(f"{role}_token")
    return model.id_of(content) if content else None


def model_configs(model: TokenizerModel) -> dict[str, Json]:
    """The language model's own settings, by file name. Another program's config.json is not."""
    if model.own_model_config is not None:
        return {model.path.name: model.own_model_config}
    found = {}
    for path in map(model.path.with_name, folder.MODEL_CONFIGS):
        stored = read_config(path) if path.is_file() else None
        if stored and stored.keys() & {"model_type", *_NUMBER_KEYS}:
            # A multimodal model keeps those of its text side one level down.
            nested = next(filter(None, map(stored.get, _TEXT_SIDES)), None)
            given = {key: value for key, value in stored.items() if value is not None}
            found[path.name] = (nested if isinstance(nested, dict) else {}) | given
    return found


def _numbers(config: Json, key: str) -> list[Any]:
    value = config.get(key)
    return value if isinstance(value, list) else [] if value is None else [value]


def declared_ids(config: Json, role: str) -> list[int]:
    """A model config gives one ID, several, or none as null or -1."""
    return [id_ for id_ in _numbers(config, f"{role}_token_id") if type(id_) is int and id_ >= 0]


def stops(model: TokenizerModel) -> tuple[str, list[int]] | None:
    """The file that decides where generation stops, and its IDs. The last file overrides."""
    declared = [(name, declared_ids(each, "eos")) for name, each in model_configs(model).items()]
    return next((pair for pair in reversed(declared) if pair[1]), None)


def _require_config(exam: Exam) -> None:
    has_one = exam.model.config is not None or exam.model.tokens_map
    exam.require(has_one, "it has no tokenizer_config.json beside it")


def config_matches_the_file(exam: Exam) -> Findings:
    """The tokenizer's configs agree, and name only tokens and IDs that it has."""
    _require_config(exam)
    model, config = exam.model, exam.model.config or {}
    for role in (*ROLES, "unk"):
        key = f"{role}_token"
        named, mapped = literal_of(config.get(key)), literal_of(model.tokens_map.get(key))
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
    # A class adds the tokens that a bare SentencePiece file lacks.
    keys = [f"{role}_token" for role in (*ROLES, "unk")] * (model.format != "sentencepiece")
    wrong = [
        f"{key} is {content!r}, which is no token"
        for key in keys
        if (content := model.config_token(key)) and model.id_of(content) is None
    ]
    for id_, entry in numbered_tokens(model.path.parent).items() if not model.header else ():
        if (real := model.id_of(content := entry["content"])) != id_:
            wrong.append(f"{content!r} has ID {id_} there and {real} in the tokenizer")
    if wrong:
        yield fault(
            NO_SUCH_TOKEN,
            f"the config disagrees with the file in {len(wrong):,} places",
            example=wrong[0],
            remedy="save the two together",
        )


def config_loads_in_older_releases(exam: Exam) -> Findings:
    """`transformers` 4, which many servers still use, can read the tokenizer's config."""
    _require_config(exam)
    config, edits = exam.model.config or {}, []
    edit = partial(Edit, "tokenizer_config.json")
    if config.get("tokenizer_class") == "TokenizersBackend":
        edits.append(edit(("tokenizer_class",), "PreTrainedTokenizerFast"))
    if isinstance(listed := config.get("extra_special_tokens"), list):
        edits += [edit(("additional_special_tokens",), listed)]
        edits += [edit(("extra_special_tokens",), remove=True)]
    if edits:
        yield note(
            "config:only-version-5",
            "`transformers` 4 cannot load the config; this affects whoever has not moved to 5",
            example=f"it does not know this `{edits[-1].place[0]}`",
            remedy="name the class `PreTrainedTokenizerFast`, and list extra special tokens "
            "under `additional_special_tokens`",
            edits=edits,
        )


def padding_is_not_eos(exam: Exam) -> Findings:
    """Training code that masks padding by its ID does not mask EOS with it."""
    _require_config(exam)
    eos = exam.model.config_token("eos_token")
    if eos and eos == exam.model.config_token("pad_token"):
        yield note(
            "roles:pad-is-eos",
            "padding and EOS are one token, so a fine-tuned model may not learn to stop",
            example=show(eos),
            remedy="before fine-tuning, name a reserved token as `pad_token`",
        )


def max_length_fits_the_model(exam: Exam) -> Findings:
    """Truncation stops at the length that the model can take."""
    settings = model_configs(exam.model).get("config.json", {})
    positions: Any = settings.get("max_position_embeddings") or settings.get("n_positions")
    exam.require(type(positions) is int, "no config.json gives the model's positions")
    length = (exam.model.config or {}).get("model_max_length")
    if not isinstance(length, int | float) or length > positions:
        yield note(
            "config:max-length",
            f"`model_max_length` does not stop at the model's {positions:,} positions",
            example=f"`truncation=True` can give {positions + 1:,} IDs or more",
            edits=[Edit("tokenizer_config.json", ("model_max_length",), positions)],
        )


def model_config_fits(exam: Exam) -> Findings:
    """The model's configs have room for every ID, and the tokenizer's BOS, EOS and padding."""
    model, configs = exam.model, model_configs(exam.model)
    exam.require(configs, "it has no model's config.json beside it")
    highest = max(model.all_tokens)
    for name, config in configs.items():
        for key, value in [(k, v) for k in _NUMBER_KEYS for v in _numbers(config, k)]:
            if type(value) is not int:
                yield fault(
                    f"model-config:{key}",
                    "the model's config does not fit the tokenizer",
                    example=f"{name} has {key} {value!r}, which is not an integer",
                    remedy="write a whole number",
                )
            elif key == "vocab_size" and value + input_only_rows(config) <= highest:
                yield too_few_rows(f"{name} has vocab_size {value:,}", highest)
    if not is_renumbered(model):
        yield from role_disagreements(model, {role: role_id(model, role) for role in ROLES})


def input_only_rows(config: Json) -> int:
    """Return the embedding's rows past `vocab_size`, for tokens that are read and never written."""
    more = config.get("additional_vocab_size")
    return more if type(more) is int else _INPUT_ONLY_ROWS.get(str(config.get("model_type")), 0)


def too_few_rows(where: str, highest: int) -> Finding:
    return fault(
        TOO_FEW_ROWS,
        "the model has no row for some of the tokenizer's IDs, so they crash it",
        example=f"{where}, and the highest ID is {highest:,}",
        remedy=f"call `resize_token_embeddings({highest + 1})` and save the model again",
    )


def role_disagreements(model: TokenizerModel, ids: Mapping[str, int | None]) -> Iterator[Finding]:
    """Where the model's configs give BOS, EOS or padding another ID than the tokenizer does."""
    configs = model_configs(model)
    controls = {token.id for token in model.added} | set(ids.values())
    for role, ours in ids.items():
        declared = {name: found for name, c in configs.items() if (found := declared_ids(c, role))}
        stray = [(n, id_) for n, found in declared.items() for id_ in found if id_ not in controls]
        differing = [name for name, found in declared.items() if ours not in (None, *found)]
        if role == "eos" and len(differing) < len(declared):
            differing = []  # A chat model's config.json often keeps the base model's EOS.
        if stray and not is_renumbered(model):
            name, id_ = stray[0]
            kind = "an ordinary token" if id_ in model.tokens else "no token"
            example, files = (
                f"{name} has {role}_token_id {id_}, which is {kind}",
                [n for n, _ in stray],
            )
        elif differing:
            name, files = differing[0], differing
            example = f"{name} has {role}_token_id {declared[name]}, and the tokenizer {ours}"
        else:
            continue
        editable = ours is not None and model.own_model_config is None
        # Generation only fills finished rows with its padding ID, and EOS serves as well.
        is_unused = files == ["generation_config.json"] or _only_masks(configs[name])
        harmless = not stray and role == "pad" and is_unused
        yield (note if harmless else fault)(
            f"roles:{role}",
            f"the model's config does not have the tokenizer's {_ROLE_NAMES[role]}",
            example=example,
            remedy="" if editable else f"give it the ID of the tokenizer's {_ROLE_NAMES[role]}",
            edits=[
                Edit(name, (f"{role}_token_id",), _mended(declared[name], ours, controls))
                for name in dict.fromkeys([*files, *differing] if editable else ())
            ],
        )


def _only_masks(config: Json) -> bool:
    """Return True for an encoder such as BERT, which finds padding by the attention mask alone."""
    counts_from_it = POSITIONS_START_AT_PADDING.search(str(config.get("model_type")))
    return "type_vocab_size" in config and not counts_from_it


def _mended(declared: list[int], ours: int | None, controls: set[int | None]) -> Any:
    kept = [id_ for id_ in declared if id_ in controls] if len(declared) > 1 else []
    return list(dict.fromkeys([*kept, ours])) if kept else ours
