"""Diagnostics on the rows that a model's weights have for tokens. Only headers are read."""

from pathlib import Path

from brahmic_verify.errors import InputError, MissingInputError, WrongKindError
from brahmic_verify.gate.checks import configs
from brahmic_verify.gate.context import Exam
from brahmic_verify.runs.findings import Findings, Measured, fault
from brahmic_verify.tokenizer import folder, weights
from brahmic_verify.tokenizer.config import Json, all_settings

# The model's own code, and not the config alone, then decides how many rows there are.
_PADDED_IN_CODE = ("auto_map", "pad_vocab_size_multiple", "make_vocab_size_divisible_by")


def weights_cover_every_id(exam: Exam) -> Findings:
    """The embedding and the output layer have a row for every ID."""
    model = exam.model
    rows = {name: count for name, count in model.tensor_rows.items() if weights.is_by_token(name)}
    files = [] if model.tensor_rows else _files(exam)
    # Any shard that is cut short keeps the model from loading.
    others = model.path.parent.glob("model-*.safetensors") if _is_sharded(files) else ()
    for file in dict.fromkeys([*files, *others]):
        try:
            tensors, _ = weights.read_header(file)
        except MissingInputError:
            raise
        except InputError as error:
            cause, _, remedy = str(error).replace(str(file), file.name).rpartition("; ")
            what = "the weights cannot be loaded"
            yield fault("weights:damaged", what, example=cause, remedy=remedy)
            return
        for tensor in tensors if file in files else ():
            is_packed = tensor.dtype == "U8" and tensor.shape[1:] == [1]  # By bitsandbytes.
            if tensor.token_axis is not None and not is_packed:
                rows[tensor.name] = tensor.shape[tensor.token_axis]
    # Gemma 3n looks up only text in its table for each layer.
    rows = {name: count for name, count in rows.items() if "per_layer" not in name}
    if not rows and [file.name for file in files] == [weights.ADAPTER]:
        raise MissingInputError("the adapter leaves the embedding to its base model; check that")
    if not rows:
        raise MissingInputError("no tensor has a name that we know for an embedding; check by hand")
    yield Measured(min(rows.values()))
    yield from _misfits(exam, rows)


def _is_sharded(files: list[Path]) -> bool:
    return any(file.name.startswith("model-") for file in files)


def _files(exam: Exam) -> list[Path]:
    """Return the safetensors files that would be loaded, or say why none can be read."""
    place = exam.model.path.parent
    exam.require(exam.model.format != "gguf", "it has no weights beside it")
    files = weights.shards_in(place, by_token_only=True) + folder.files_in(place, [weights.ADAPTER])
    if files or (place / folder.WEIGHT_INDEX).exists():
        return files
    if pickles := folder.files_in(place, weights.PICKLES):
        raise MissingInputError(
            f"{pickles[0].name} was not read, since loading a pickle can run code; "
            "save the weights as safetensors"
        )
    if folder.commit_of(place) and configs.model_configs(exam.model):
        raise MissingInputError(
            "the weights are on the Hub, and their header was not read; download the model first"
        )
    raise WrongKindError("it has no weights beside it")


def _misfits(exam: Exam, rows: dict[str, int]) -> Findings:
    config = configs.model_configs(exam.model).get("config.json", {})
    highest, input_only = max(exam.model.all_tokens), configs.input_only_rows(config)
    for name, count in sorted(rows.items(), key=lambda item: item[1]):
        is_separate = weights.is_output(name) or "additional_vocab_size" in config
        if count + input_only * is_separate <= highest:
            yield configs.too_few_rows(f"{name} has {count:,} rows", highest)
            return
    for name, count in rows.items():
        is_whole = not name.startswith("base_model.")  # An adapter resizes its base as it loads.
        if is_whole and not _is_declared(config, {count, count - input_only}):
            yield fault(
                "model-config:other-rows",
                "the weights do not have the size that the config gives, so they cannot be loaded",
                example=f"{name} has {count:,} rows, and `vocab_size` is {config['vocab_size']:,}",
                remedy="correct `vocab_size` in config.json, or resize the model and save it again",
            )
            return


def _is_declared(config: Json, sizes: set[int]) -> bool:
    if type(config.get("vocab_size")) is not int or config.keys() & set(_PADDED_IN_CODE):
        return True
    declared = (v for key, v in all_settings(config) if "vocab" in key or key == "embedding_size")
    return any(type(value) is int and value in sizes for value in declared)
