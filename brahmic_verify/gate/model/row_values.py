"""A check on the values in the rows that a model's weights have for tokens."""

import re
from collections import defaultdict
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from brahmic_verify.errors import InputError, MissingInputError, WrongKindError
from brahmic_verify.gate.chat.conversations import templates, tokens_in
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.model.settings import model_configs
from brahmic_verify.gate.model.weight_files import files_with_rows
from brahmic_verify.gate.runtimes.gguf_files import own_ggufs
from brahmic_verify.runs.findings import Finding, Findings, fault, note
from brahmic_verify.text.display import counted, listed, show_tokens, token_text
from brahmic_verify.tokenizer import rows, weights
from brahmic_verify.tokenizer.config import read_config
from brahmic_verify.tokenizer.model_configs import declared_ids, role_id

# Weight decay leaves a row that never had a gradient many times smaller than this.
_UNTRAINED_SHARE = 0.01  # Of the median row.
_MAY_BE_ZERO = re.compile(r"\.bias|per_layer|lora_")  # They only add to another table.
Sizes = dict[str, NDArray[np.float64]]  # The largest value in each row, by the tensor's name.


def rows_are_usable(context: CheckContext) -> Findings:
    """Check that the rows for tokens are finite, and that the tokens in use look trained.

    It reads the embedding and the output layer from safetensors and GGUF files, a slice at a time.
    A token that the chat template writes, or that a config names as BOS or EOS, gets a note if its
    row is almost zero, or is that of another such token. So does a table of zeros, and an output
    layer that is tied but saved with other values. So do new rows that new_tokens.json lists as
    untrained. A padding row of zeros is sound.

    Why it matters: One NaN in the output layer makes every probability NaN. A row of almost zero
    has had no training, and fine-tuning that does not train it often ends in NaN.

    Example: A base model is given its instruct version's template, whose tags it has never seen.

    Remedy: Save the model again from a sound checkpoint. Give an untrained row the mean of the
    others, and train the embedding.
    """
    tables = _tables(context)
    context.require(tables, "it has no rows to read")
    readable = {_title(table): table for table in tables if table.decode}
    sizes = {name: rows.largest_in_each_row(table) for name, table in readable.items()}
    # A bias of minus infinity is one way to forbid a token.
    for name in [name for name in sizes if ".bias" in name]:
        sizes[name] = np.where(np.isnan(sizes[name]), np.nan, 1.0)
    yield from _rows_that_are_not_finite(context, sizes)
    for name in sorted(readable, key=weights.is_output):
        if _MAY_BE_ZERO.search(name):
            continue
        untrained = _untrained_tokens(context, readable[name], sizes[name])
        if untrained:  # The other tables have the same cause.
            yield untrained
            break
    yield from _tied_and_different(context, sizes)
    yield from _listed_as_untrained(context)
    for table in tables:
        if not table.decode:
            raise MissingInputError(
                f"the rows of {table.name} were not read, since they are {table.dtype}; "
                "check the model that they were quantised from"
            )


def _listed_as_untrained(context: CheckContext) -> Findings:
    """Yield a note if `extend`, `transplant` or `train` has recorded rows that need training."""
    ids: list[int] = []
    with suppress(InputError, TypeError):  # Only our own commands need that file.
        stored = read_config(context.home / "new_tokens.json") or {}
        listed_ids = stored.get("untrained_ids", stored.get("ids")) or []
        ids = [id_ for id_ in listed_ids if id_ in context.model.all_tokens]
    if ids:
        yield note(
            "weights:untrained-new-rows",
            f"new_tokens.json lists {counted(len(ids), 'new row')} as untrained",
            example=show_tokens(context.model.spell(ids)),
            remedy="run `brahmic-verify train` on more text; until then the model is worse "
            "wherever those tokens occur",
        )


def _title(table: rows.Table) -> str:
    if table.path.suffix == ".gguf":
        return f"{table.name} in {table.path.name}"
    return table.name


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
    config = model_configs(context).get("config.json", {})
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


def _untrained_tokens(
    context: CheckContext, table: rows.Table, largest: NDArray[np.float64]
) -> Finding | None:
    """Return a note if tokens in use have rows of almost zero, or several have the same row."""
    finite = largest[np.isfinite(largest)]
    if not finite.size:
        return None
    if not finite.any():
        return note(
            "weights:all-zeros",
            f"{_title(table)} has only zeros, so the model cannot tell any two tokens apart",
            example=f"all {table.count:,} rows",
            remedy="gather the weights of every process from the training run, and save those",
        )
    in_use = context.cached_in_process("ids in use", compute=lambda: _ids_in_use(context))
    in_use = [id_ for id_ in in_use if id_ < table.count and np.isfinite(largest[id_])]
    usual = np.median(finite)
    untrained = [id_ for id_ in in_use if largest[id_] <= _UNTRAINED_SHARE * usual]
    how = "almost zero"
    remedy = "before fine-tuning, give them the mean of the other rows, and train them"
    if not untrained:
        # Resizing gives every new token the mean of the old rows, which is smaller than most.
        untrained = _with_the_same_row(table, [id_ for id_ in in_use if largest[id_] < usual])
        how, remedy = "all the same", "train them, so that the model can tell them apart"
    if not untrained:
        return None
    return note(
        "weights:untrained-tags",
        f"the chat template or a config uses {counted(len(untrained), 'token')} whose rows in "
        f"{_title(table)} are {how}, so they look untrained",
        example=show_tokens(context.model.spell(untrained)),
        remedy=remedy,
    )


def _with_the_same_row(table: rows.Table, ids: list[int]) -> list[int]:
    """Return the largest group of these IDs that have one row, or nothing if each has its own."""
    groups = defaultdict(list)
    for id_, row in rows.stored_rows(table, ids).items():
        groups[row].append(id_)
    return max((group for group in groups.values() if len(group) > 1), key=len, default=[])


def _ids_in_use(context: CheckContext) -> list[int]:
    """Return the IDs that the templates write, and BOS and EOS, but not padding."""
    model = context.model
    ids = {role_id(model, "bos"), role_id(model, "eos")}
    padding = {role_id(model, "pad")}  # PyTorch keeps that row at zero.
    for config in model_configs(context).values():
        ids.update(declared_ids(config, "bos"), declared_ids(config, "eos"))
        padding.update(declared_ids(config, "pad"))
    for template in templates(context):
        for rendered in template.written:
            ids.update(token.id for token in tokens_in(model, rendered.text))
    return sorted(id_ for id_ in ids - padding if id_ is not None and id_ in model.all_tokens)
