"""A check on the rows that a model's weights have for tokens. Only headers are read."""

import re
from pathlib import Path

from brahmic_verify.errors import InputError, MissingInputError
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.model import adapter_base, settings
from brahmic_verify.gate.model.settings import model_configs, too_few_rows
from brahmic_verify.gate.model.weight_files import files_with_rows
from brahmic_verify.runs.findings import Edit, Finding, Findings, Measured, Severity, fault, note
from brahmic_verify.text.display import counted, show_tokens
from brahmic_verify.tokenizer import folder, weights
from brahmic_verify.tokenizer.config import Json, all_settings
from brahmic_verify.tokenizer.model_configs import input_only_rows

# The model's own code, and not the config alone, then decides how many rows there are.
_PADDED_IN_CODE = {"auto_map", "pad_vocab_size_multiple", "make_vocab_size_divisible_by"}
_MOST_PADDING_ROWS = 1024
_POSITIONS = re.compile(r"(\w+\.)?(embeddings\.position_embeddings|wpe)\.weight")
_LEARNED_WITH_AN_OFFSET = re.compile(r"(\w+\.)?((en|de)coder\.)?embed_positions\.weight")
_TWO_MORE_POSITIONS = ("bart", "mbart", "plbart", "mvp", "opt", "nystromformer", "yoso", "mra")


def weights_cover_every_id(context: CheckContext) -> Findings:
    """Check that the embedding and the output layer have a row for every ID.

    It reads the headers of safetensors and GGUF files, and of an adapter and its local base. It
    also finds a file that is cut short, a table of tokens or positions that has another size than
    the config gives, and an adapter with no tensors. Over 1,024 rows without a token get a note. A
    pickle is never read.

    Why it matters: The first text with such an ID crashes the model, often long after its release.

    Example: A padding token was added, and the model was saved without `resize_token_embeddings`.

    Remedy: Resize the embeddings and save the model again, or copy the damaged file again.
    """
    model = context.model
    rows = {name: count for name, count in model.tensor_rows.items() if weights.is_by_token(name)}
    rows = {name: count for name, count in rows.items() if "per_layer" not in name}
    files = [] if model.tensor_rows else files_with_rows(context)
    every_tensor = []
    for file in _with_the_other_shards(files):
        try:
            tensors, _ = weights.read_header(file)
        except MissingInputError:
            raise
        except InputError as error:
            example = error.cause.replace(str(file), file.name)
            what = "the weights cannot be loaded"
            yield fault("weights:damaged", what, example=example, remedy=error.remedy, crashes=True)
            return
        if file.name == weights.ADAPTER and not tensors:
            yield fault(
                "weights:empty-adapter",
                "the adapter has no tensors, so it changes nothing in its base model",
                example=f"{file.name} has only a header",
                remedy="gather the weights from every process, and save the adapter again",
            )
            return
        every_tensor += tensors
        if file in files:
            rows |= weights.rows_by_name(tensors)
    yield from _misfit_positions(context, every_tensor)
    rows = _without_other_layers(rows)
    if rows:
        yield Measured(min(rows.values()))
        yield from _misfits(context, rows)
    if [file.name for file in files] == [weights.ADAPTER]:
        if all(map(weights.is_output, rows)):
            yield from _rows_of_the_base(context, is_needed=not rows)
    elif not rows:
        raise MissingInputError("no tensor has a name that we know for an embedding; check by hand")


def _without_other_layers(rows: dict[str, int]) -> dict[str, int]:
    """Leave out a small layer deep in the model that only has an output layer's name.

    >>> _without_other_layers({"model.embed_tokens.weight": 900, "model.tower.proj_out.weight": 16})
    {'model.embed_tokens.weight': 900}
    """
    most = max(rows.values(), default=0)

    def is_another_layer(name: str) -> bool:
        is_deep = name.count(".") > 1 and "lm_head" not in name
        return weights.is_output(name) and is_deep and 2 * rows[name] < most

    return {name: count for name, count in rows.items() if not is_another_layer(name)}


def _with_the_other_shards(files: list[Path]) -> list[Path]:
    """Return the files and their fellow shards. Any that is cut short stops the model loading."""
    if not files or files[0].name in ("model.safetensors", weights.ADAPTER):
        return files
    place = files[0].parent
    named = weights.weight_map(place).values() if (place / folder.WEIGHT_INDEX).exists() else []
    others = [place / name for name in named if (place / name).exists()]
    return list(dict.fromkeys([*files, *others]))


def _rows_of_the_base(context: CheckContext, *, is_needed: bool) -> Findings:
    """Yield a fault if an adapter leaves the embedding to a base that lacks some of its tokens."""
    model = context.model
    base = adapter_base.base_of(context)
    rows = weights.rows_in(base) if base else {}
    if not rows:
        if is_needed:
            raise MissingInputError(
                "the adapter leaves the embedding to its base model; check that"
            )
        return
    fewest = min(rows.values())
    yield Measured(fewest)
    trained = adapter_base.trainable_ids(model.path.parent)
    rowless = sorted(id_ for id_ in model.all_tokens if id_ >= fewest and id_ not in trained)
    if rowless:
        yield fault(
            "model-config:too-few-rows",
            f"the adapter has no rows for {counted(len(rowless), 'token')} that its base lacks, "
            "so they crash the model, or get random rows each time that it is resized",
            example=f"{show_tokens(model.spell(rowless))}; the base has {fewest:,} rows",
            remedy="train those rows, and save the adapter with `save_embedding_layers=True`",
            sizes={"IDs without a row": len(rowless)},
        )


def _misfits(context: CheckContext, rows: dict[str, int]) -> Findings:
    """Yield a finding for the first tensor that fits neither the tokenizer nor the config."""
    config = model_configs(context).get("config.json", {})
    highest_id = max(context.model.all_tokens)
    input_only = input_only_rows(config)
    for name, count in sorted(rows.items(), key=lambda item: item[1]):
        # Rows that are only read are absent from the output layer, or lie in a table of their own.
        lacks_them = weights.is_output(name) or "additional_vocab_size" in config
        covered = count + input_only if lacks_them else count
        if covered <= highest_id:
            yield too_few_rows(f"{name} has {count:,} rows", covered, highest_id)
            return
    for name, count in rows.items():
        is_an_adapters = name.startswith("base_model.")  # That resizes its base as it loads.
        if not is_an_adapters and not _is_declared(config, {count, count - input_only}):
            yield _other_size(context, config, name, count)
            return
    spare = min(rows.values()) - highest_id - 1
    if spare > _MOST_PADDING_ROWS:
        yield note(
            "weights:spare-rows",
            f"the weights have {spare:,} more rows than the tokenizer has IDs",
            example=f"the model can write ID {highest_id + spare:,}, which is no token",
            remedy="save the tokenizer that the model was trained with, unless they are padding",
        )


def _is_declared(config: Json, sizes: set[int]) -> bool:
    """Return whether the config gives one of these sizes, or leaves the size to its class."""
    if type(config.get("vocab_size")) is not int:
        return True
    for key, value in all_settings(config):
        is_a_size = "vocab" in key or key == "embedding_size"
        if is_a_size and type(value) is int and value in sizes:
            return True
    return False


def _other_size(context: CheckContext, config: Json, name: str, count: int) -> Finding:
    what = "the weights do not have the size that the config gives"
    example = f"{name} has {count:,} rows, and `vocab_size` is {config['vocab_size']:,}"
    if config.keys() & _PADDED_IN_CODE:
        remedy = "none, if the model's own code pads the table"
        return note("model-config:other-rows", what, example=example, remedy=remedy)
    cause = "model-config:other-rows"
    if config["vocab_size"] + input_only_rows(config) <= max(context.model.all_tokens):
        cause = "model-config:too-few-rows"  # The check of the config has met it too.
    edits = [settings.setting(context, "config.json", "vocab_size", count)]
    return fault(
        cause, f"{what}, so they cannot be loaded", example=example, edits=edits, crashes=True
    )


def _misfit_positions(context: CheckContext, tensors: list[weights.Tensor]) -> Findings:
    """Yield a finding if the table of learned positions has another size than the config gives."""
    config = model_configs(context).get("config.json", {})
    key = next((key for key in ("n_positions", "max_position_embeddings") if key in config), "")
    given = config.get(key)
    if type(given) is not int:
        return
    offset = 2 if config.get("model_type") in _TWO_MORE_POSITIONS else 0
    for tensor in tensors:
        is_a_table = _POSITIONS.fullmatch(tensor.name)
        if offset and not is_a_table:
            is_a_table = _LEARNED_WITH_AN_OFFSET.fullmatch(tensor.name)
        if not is_a_table or len(tensor.shape) != 2 or weights.is_of_other_inputs(tensor.name):
            continue
        if tensor.shape[0] != given + offset:
            yield Finding(
                Severity.NOTE if "auto_map" in config else Severity.FAULT,
                "model-config:other-positions",
                "the weights have other positions than the config, so `transformers` refuses them",
                example=f"{tensor.name} has {tensor.shape[0]:,} rows, and `{key}` is {given:,}",
                remedy=f"set `{key}` to {tensor.shape[0] - offset} in config.json, and keep "
                "`model_max_length` within it; or resize that table and train it",
                edits=[Edit("config.json", (key,), tensor.shape[0] - offset)],
                crashes=True,
            )
            return
