"""A check on the values in the rows that a model's weights have for tokens."""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from brahmic_verify.errors import InputError
from brahmic_verify.gate.checks.weights import files_with_rows
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.conversations import templates, tokens_in
from brahmic_verify.gate.model_configs import role_id
from brahmic_verify.runs.findings import Findings, fault, note
from brahmic_verify.text.display import counted, show_tokens, token_text
from brahmic_verify.tokenizer import rows, weights

# Weight decay leaves a row that never had a gradient many times smaller than this.
_UNTRAINED_SHARE = 0.01  # Of the median row.


def rows_are_usable(context: CheckContext) -> Findings:
    """Check that the rows for tokens are finite, and that the chat template's tags look trained.

    It reads the embedding and the output layer from safetensors files, a slice at a time. It does
    not read a GGUF file or quantised rows. A tag whose row is almost zero gets a note.

    Why it matters: One NaN in the output layer makes every probability NaN. A row of almost zero
    has had no training, and fine-tuning that does not train it often ends in NaN.

    Example: A base model is given its instruct version's template, whose tags it has never seen.

    Remedy: Save the model again from a sound checkpoint. Give an untrained row the mean of the
    others, and train the embedding.
    """
    tensors = []
    for file in files_with_rows(context):
        with suppress(InputError):  # `weights_cover_every_id` reports a file that cannot be read.
            tensors += [
                (file, each) for each in weights.read_header(file)[0] if rows.can_read(each)
            ]
    context.require(tensors, "it has no rows of plain floats to read")
    for file, tensor in tensors:
        largest = rows.largest_in_each_row(file, tensor)
        # A bias of minus infinity is one way to forbid a token.
        if not tensor.name.endswith("bias"):
            yield from _rows_that_are_not_finite(context, tensor.name, largest)
        if not weights.is_output(tensor.name) and "per_layer" not in tensor.name:
            yield from _untrained_tags(context, tensor.name, largest)


def _rows_that_are_not_finite(
    context: CheckContext, name: str, largest: NDArray[np.float64]
) -> Findings:
    ids = np.flatnonzero(~np.isfinite(largest)).tolist()
    if not ids:
        return
    tokens = [token_text(context.model.all_tokens.get(id_, f"row {id_}")) for id_ in ids]
    yield fault(
        "weights:not-finite",
        f"{name} has NaN or infinity in {counted(len(ids), 'row')}",
        example=show_tokens(tokens),
        remedy="save the model again from a sound checkpoint, or give those rows finite values",
        offenders=tokens,
    )


def _untrained_tags(context: CheckContext, name: str, largest: NDArray[np.float64]) -> Findings:
    model = context.model
    finite = largest[np.isfinite(largest)]
    if not finite.size:
        return
    threshold = _UNTRAINED_SHARE * np.median(finite)
    written: dict[int, str] = {}
    for template in templates(context):
        for rendered in template.written:
            written |= {token.id: token.content for token in tokens_in(model, rendered.text)}
    padding = role_id(model, "pad")  # PyTorch keeps that row at zero.
    untrained = []
    for id_, tag in written.items():
        if id_ != padding and id_ < len(largest) and largest[id_] < threshold:
            untrained.append(tag)
    if untrained:
        yield note(
            "weights:untrained-tags",
            f"the chat template writes {counted(len(untrained), 'token')} whose rows in {name} "
            "are almost zero, so they look untrained",
            example=show_tokens(untrained),
            remedy="before fine-tuning, give them the mean of the other rows, and train them",
        )
