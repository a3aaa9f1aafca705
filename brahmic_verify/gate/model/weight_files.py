"""Which files hold the rows that a model has for its tokens."""

from pathlib import Path

from brahmic_verify.errors import MissingInputError, WrongKindError
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.model.settings import model_configs
from brahmic_verify.tokenizer import folder, weights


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
    if folder.commit_of(place) and model_configs(context):
        raise MissingInputError(
            "the weights are on the Hub, and their header was not read; download the model first"
        )
    raise WrongKindError("it has no weights beside it")
