"""A check on the values in the rows that a model's weights have for tokens."""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from brahmic_verify.errors import InputError, MissingInputError, WrongKindError
from brahmic_verify.gate.checks.weights import files_with_rows
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.conversations import templates, tokens_in
from brahmic_verify.gate.gguf_files import own_ggufs
from brahmic_verify.gate.model_configs import declared_ids, model_configs, role_id
from brahmic_verify.runs.findings import Findings, fault, note
from brahmic_verify.text.display import counted, listed, show_tokens, token_text
from brahmic_verify.tokenizer import rows, weights

# Weight decay leaves a row that never had a gradient many times smaller than this.
_UNTRAINED_SHARE = 0.01  # Of the median row.
Sizes = dict[str, NDArray[np.float64]]  # The largest value in each row, by the tensor's name.


def rows_are_usable(context: CheckContext) -> Findings:
    """Check that the rows for tokens are finite, and that the tokens in use look trained.

    It reads the embedding and the output layer from safetensors and GGUF files, a slice at a time.
    A token that the chat template writes, or that a config names as BOS or EOS, gets a note if its
    row is almost zero. So does an output layer that is tied, and saved with other values.
    A padding row of zeros is sound.

    Why it matters: One NaN in the output layer makes every probability NaN. A row of almost zero
    has had no training, and fine-tuning that does not train it often ends in NaN.

    Example: A base model is given its instruct version's template, whose tags it has never seen.

    Remedy: Save the model again from a sound checkpoint. Give an untrained row the mean of the
    others, and train the embedding.
    """
    tables = _tables(context)
    context.require(tables, "it has no rows to read")
    sizes = {}
    for table in tables:
        if table.decode:
            name = table.name
            if table.path.suffix == ".gguf":
                name += f" in {table.path.name}"
            sizes[name] = rows.largest_in_each_row(table)
    # A bias of minus infinity is one way to forbid a token.
    for name in [name for name in sizes if ".bias" in name]:
        sizes[name] = np.where(np.isnan(sizes[name]), np.nan, 1.0)
    yield from _rows_that_are_not_finite(context, sizes)
    embeddings = {t.name for t in tables if not weights.is_output(t.name)}
    for name, largest in sizes.items():
        is_looked_up = name.partition(" ")[0] in embeddings and "per_layer" not in name
        if is_looked_up:
            yield from _untrained_tokens(context, name, largest)
    yield from _tied_and_different(context, sizes)
    for table in tables:
        if not table.decode:
            raise MissingInputError(
                f"the rows of {table.name} were not read, since they are {table.dtype}; "
                "check the model that they were quantised from"
            )


def _tables(context: CheckContext) -> list[rows.Table]:
    """Return the tables of the folder's safetensors files and of its GGUF files."""
    tables = []
    for gguf in own_ggufs(context):
        tables += rows.tables_in_gguf(gguf.path)
    try:
        files = files_with_rows(context)
    except (MissingInputError, WrongKindError):
        if tables:
            return tables
        raise
    for file in files:
        with suppress(InputError):  # `weights_cover_every_id` reports a file that cannot be read.
            tables += rows.tables_in_safetensors(file)
    return tables


def _rows_that_are_not_finite(context: CheckContext, sizes: Sizes) -> Findings:
    bad = {name: np.flatnonzero(~np.isfinite(largest)).tolist() for name, largest in sizes.items()}
    ids = sorted({id_ for each in bad.values() for id_ in each})
    if not ids:
        return
    tokens = [token_text(context.model.all_tokens.get(id_, f"row {id_}")) for id_ in ids]
    names = listed(name for name in bad if bad[name])
    yield fault(
        "weights:not-finite",
        f"there is NaN or infinity in {counted(len(ids), 'row')} of {names}",
        example=show_tokens(tokens),
        remedy="save the model again from a sound checkpoint, or give those rows finite values",
        offenders=tokens,
    )


def _tied_and_different(context: CheckContext, sizes: Sizes) -> Findings:
    """Yield a note if the config ties an output layer that is saved with values of its own."""
    config = model_configs(context.model).get("config.json", {})
    stored = [name for name in sizes if name.endswith(".weight") and "per_layer" not in name]
    heads = [name for name in stored if weights.is_output(name)]
    embeddings = [sizes[name] for name in stored if name not in heads]
    if config.get("tie_word_embeddings") is not True or not heads or not embeddings:
        return
    if not any(np.array_equal(sizes[heads[0]], each, equal_nan=True) for each in embeddings):
        yield note(
            "weights:tied-and-different",
            f"`tie_word_embeddings` is true, and {heads[0]} is saved with values of its own",
            example="`transformers` 5 keeps both, and other loaders put the embedding in its place",
            remedy="set it to false in config.json, if the two were trained apart",
        )


def _untrained_tokens(context: CheckContext, name: str, largest: NDArray[np.float64]) -> Findings:
    finite = largest[np.isfinite(largest)]
    if not finite.size:
        return
    threshold = _UNTRAINED_SHARE * np.median(finite)
    in_use = context.cached_in_process("ids in use", compute=lambda: _ids_in_use(context))
    untrained = [id_ for id_ in in_use if id_ < len(largest) and largest[id_] < threshold]
    if untrained:
        yield note(
            "weights:untrained-tags",
            f"the chat template or a config uses {counted(len(untrained), 'token')} whose rows in "
            f"{name} are almost zero, so they look untrained",
            example=show_tokens(context.model.spell(untrained)),
            remedy="before fine-tuning, give them the mean of the other rows, and train them",
        )


def _ids_in_use(context: CheckContext) -> list[int]:
    """Return the IDs that the templates write, and BOS and EOS, but not padding."""
    model = context.model
    ids = {role_id(model, "bos"), role_id(model, "eos")}
    padding = {role_id(model, "pad")}  # PyTorch keeps that row at zero.
    for config in model_configs(model).values():
        ids.update(declared_ids(config, "bos"), declared_ids(config, "eos"))
        padding.update(declared_ids(config, "pad"))
    for template in templates(context):
        for rendered in template.written:
            ids.update(token.id for token in tokens_in(model, rendered.text))
    return sorted(id_ for id_ in ids - padding if id_ is not None and id_ in model.all_tokens)
