"""Checks that a model's files hold the tensors which their index and config promise."""

import re
from contextlib import suppress
from pathlib import Path

from brahmic_verify.errors import InputError
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.model import settings
from brahmic_verify.runs.findings import Finding, Findings, Severity, fault, note
from brahmic_verify.text.display import counted, some
from brahmic_verify.tokenizer import folder, weights

_MAY_BE_A_HEAD = re.compile(r"head|embed_out|proj_out|^output|output_(layer|projection)|decoder\.w")


def index_matches_the_shards(context: CheckContext) -> Findings:
    """Check that the index of sharded weights names the files and tensors that are there.

    It is a fault if it names absent files while others lie there unnamed. A download that is
    partial gets a note, and so does a tensor that is not where the index says.

    Why it matters: `transformers` opens the files that the index names, and other loaders look
    each tensor up in it.

    Example: The model was saved again in 15 shards, and the index still names the earlier 30.

    Remedy: Copy the index that was saved with these shards, or correct its `weight_map`.
    """
    place = context.model.path.parent
    is_read = (place / folder.WEIGHT_INDEX).exists() and not (place / "model.safetensors").exists()
    present = {path.name for path in place.glob("model*.safetensors")}
    context.require(is_read and present, "it has no sharded weights beside it")
    places = weights.weight_map(place)
    absent = sorted(name for name in set(places.values()) if not (place / name).exists())
    unnamed = sorted(present - set(places.values()))
    if absent and unnamed:
        yield fault(
            "weights:stale-index",
            f"{folder.WEIGHT_INDEX} names files that are absent, so the model cannot be loaded",
            example=f"it names {absent[0]}, and not {unnamed[0]}",
            remedy="copy the index from the run that saved these shards, or list the file of each "
            "of their tensors in its `weight_map`. Delete no shard",
            offenders=absent,
            crashes=True,
        )
    elif absent:
        what = f"the model cannot be loaded without {counted(len(absent), 'more shard')}"
        yield note("weights:absent-shards", what, example=absent[0], remedy="copy them here")
    else:
        yield from _misplaced_tensors(place, places)


def _misplaced_tensors(place: Path, places: dict[str, str]) -> Findings:
    misplaced = []
    for file in sorted(set(places.values())):
        with suppress(InputError):  # `weights_cover_every_id` reports a file that cannot be read.
            held = {tensor.name for tensor in weights.read_header(place / file)[0]}
            misplaced += [name for name in places if places[name] == file and name not in held]
    if misplaced:
        yield note(
            "weights:misplaced",
            f"the index lists {counted(len(misplaced), 'tensor')} in a shard that lacks it",
            example=some(misplaced, most=2),
            remedy="copy the shards and their index again from one save; --run-model shows "
            "whether the model needs those tensors",
        )


def output_layer_is_saved(context: CheckContext) -> Findings:
    """Check that a model which writes text, and has an untied output layer, has that saved.

    Why it matters: `transformers` gives a missing output layer random values, and the model then
    writes noise.

    Example: A tied model's config was given `"tie_word_embeddings": false`.

    Remedy: If the model was trained with the two tied, say so in config.json. Otherwise copy the
    weights again, with their output layer, from the run that trained them.
    """
    config = settings.with_defaults(context)
    decoder = config.get("decoder")  # Where that is a whole model, it ties its own output layer.
    owner = decoder if isinstance(decoder, dict) else config
    is_untied = owner.get("tie_word_embeddings") is False
    writes_text = settings.writes_text(context)
    context.require(is_untied and writes_text, "no config.json names an untied output layer")
    names = _tensor_names(context.model.path.parent)
    context.require(any(map(weights.is_by_token, names)), "it has no weights that we can read")
    if not any(weights.is_output(name) or _MAY_BE_A_HEAD.search(name) for name in names):
        is_given = "tie_word_embeddings" in settings.model_configs(context)[settings.MODEL_CONFIG]
        how = "false in config.json" if is_given else "absent from config.json, and so false"
        yield Finding(
            Severity.NOTE if "auto_map" in config else Severity.FAULT,
            "weights:no-output-layer",
            "the weights have no output layer, so it gets random values",
            example=f"`tie_word_embeddings` is {how}, and there is no lm_head.weight",
            remedy="set it to true if the model was trained so, or else copy the weights again "
            "from the run that trained them. Saving this model would keep the random values",
        )


def _tensor_names(place: Path) -> list[str]:
    """Return the name of every tensor, or nothing if some cannot be read."""
    try:
        shards = weights.shards_in(place)
        return [tensor.name for shard in shards for tensor in weights.read_header(shard)[0]]
    except InputError:
        return []
