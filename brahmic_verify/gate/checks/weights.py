"""A check on the rows that a model's weights have for tokens. Only headers are read."""

from pathlib import Path

from brahmic_verify.errors import InputError, MissingInputError, WrongKindError
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.model_configs import input_only_rows, model_configs, too_few_rows
from brahmic_verify.runs.findings import Findings, Measured, fault
from brahmic_verify.tokenizer import folder, weights
from brahmic_verify.tokenizer.config import Json, all_settings

# The model's own code, and not the config alone, then decides how many rows there are.
_PADDED_IN_CODE = {"auto_map", "pad_vocab_size_multiple", "make_vocab_size_divisible_by"}


def weights_cover_every_id(context: CheckContext) -> Findings:
    """Check that the embedding and the output layer have a row for every ID.

    It reads the headers of safetensors and GGUF files, an adapter's too. It also finds a file that
    is cut short or has another size than the config gives, and an adapter with no tensors. A pickle
    is never read.

    Why it matters: The first text with such an ID crashes the model, often long after its release.

    Example: A padding token was added, and the model was saved without `resize_token_embeddings`.

    Remedy: Resize the embeddings and save the model again, or copy the damaged file again.
    """
    model = context.model
    rows = {name: count for name, count in model.tensor_rows.items() if weights.is_by_token(name)}
    files = [] if model.tensor_rows else files_with_rows(context)
    for file in _with_the_other_shards(files):
        try:
            tensors, _ = weights.read_header(file)
        except MissingInputError:
            raise
        except InputError as error:
            cause, _, remedy = str(error).replace(str(file), file.name).rpartition("; ")
            what = "the weights cannot be loaded"
            yield fault("weights:damaged", what, example=cause, remedy=remedy)
            return
        if file.name == weights.ADAPTER and not tensors:
            yield fault(
                "weights:empty-adapter",
                "the adapter has no tensors, so it changes nothing in its base model",
                example=f"{file.name} has only a header",
                remedy="gather the weights from every process, and save the adapter again",
            )
            return
        if file in files:
            rows |= _rows_of(tensors)
    # Gemma 3n looks up only text in its table for each layer.
    rows = {name: count for name, count in rows.items() if "per_layer" not in name}
    if not rows and [file.name for file in files] == [weights.ADAPTER]:
        raise MissingInputError("the adapter leaves the embedding to its base model; check that")
    if not rows:
        raise MissingInputError("no tensor has a name that we know for an embedding; check by hand")
    yield Measured(min(rows.values()))
    yield from _misfits(context, rows)


def _with_the_other_shards(files: list[Path]) -> list[Path]:
    """Return the files and their fellow shards. Any that is cut short stops the model loading."""
    if not any(file.name.startswith("model-") for file in files):
        return files
    return list(dict.fromkeys([*files, *files[0].parent.glob("model-*.safetensors")]))


def _rows_of(tensors: list[weights.Tensor]) -> dict[str, int]:
    """Return the number of rows of each tensor that has one for each token."""
    rows = {}
    for tensor in tensors:
        is_packed = tensor.dtype == "U8" and tensor.shape[1:] == [1]  # By bitsandbytes.
        if tensor.token_axis is not None and not is_packed:
            rows[tensor.name] = tensor.shape[tensor.token_axis]
    return rows


def files_with_rows(context: CheckContext) -> list[Path]:
    """Return the safetensors files that would be loaded, or say why none can be read."""
    place = context.model.path.parent
    context.require(context.model.format != "gguf", "it has no weights beside it")
    files = weights.shards_in(place, by_token_only=True) + folder.files_in(place, [weights.ADAPTER])
    if files or (place / folder.WEIGHT_INDEX).exists():
        return files
    pickles = folder.files_in(place, weights.PICKLES)
    if pickles:
        raise MissingInputError(
            f"{pickles[0].name} was not read, since loading a pickle can run code; "
            "save the weights as safetensors"
        )
    if folder.commit_of(place) and model_configs(context.model):
        raise MissingInputError(
            "the weights are on the Hub, and their header was not read; download the model first"
        )
    raise WrongKindError("it has no weights beside it")


def _misfits(context: CheckContext, rows: dict[str, int]) -> Findings:
    """Yield a fault for the first tensor that fits neither the tokenizer nor the config."""
    config = model_configs(context.model).get("config.json", {})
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
        if name.startswith("base_model."):
            continue  # An adapter resizes its base as it loads.
        if not _is_declared(config, {count, count - input_only}):
            yield fault(
                "model-config:other-rows",
                "the weights do not have the size that the config gives, so they cannot be loaded",
                example=f"{name} has {count:,} rows, and `vocab_size` is {config['vocab_size']:,}",
                remedy="correct `vocab_size` in config.json, or resize the model and save it again",
            )
            return


def _is_declared(config: Json, sizes: set[int]) -> bool:
    """Return whether the config gives one of these sizes, or leaves the size to others."""
    if type(config.get("vocab_size")) is not int or config.keys() & _PADDED_IN_CODE:
        return True
    for key, value in all_settings(config):
        is_a_size = "vocab" in key or key == "embedding_size"
        if is_a_size and type(value) is int and value in sizes:
            return True
    return False
