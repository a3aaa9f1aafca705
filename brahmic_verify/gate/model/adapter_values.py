"""A check on the values in an adapter's tensors."""

import re

import numpy as np

from brahmic_verify.errors import InputError, WrongKindError
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.runs.findings import Findings, fault, note
from brahmic_verify.text.display import counted, some
from brahmic_verify.tokenizer import rows, weights

# LoRA adds the product of two factors. One of them is random at first, and the other is zero.
_STARTS_AT_ZERO = re.compile(r"\.lora_(B|embedding_A)\b")


def adapter_is_usable(context: CheckContext) -> Findings:
    """Check that an adapter's tensors have values, and that those are finite.

    A LoRA adapter whose factors are still zero, as they are before training, gets a note.

    Why it matters: Such an adapter fails to load, ruins the model, or changes nothing in it.

    Example: The adapter was saved under DeepSpeed's ZeRO-3 without gathering the weights, so each
    tensor has the shape `[0]`.

    Remedy: Save the adapter again from a sound checkpoint, with the weights of every process.
    """
    path = context.model.path.with_name(weights.ADAPTER)
    context.require(path.exists(), "it has no adapter beside it")
    try:
        tensors, _ = weights.read_header(path)
    except InputError:
        raise WrongKindError("its adapter cannot be read, which another check reports") from None
    context.require(tensors, "its adapter has no tensors, which another check reports")
    empty = [tensor.name for tensor in tensors if tensor.shape == [0]]
    if empty:
        yield fault(
            "weights:empty-adapter",
            f"the adapter has no values in {counted(len(empty), 'tensor')}",
            example=f"{empty[0]} has the shape [0]",
            remedy="gather the weights from every process, and save the adapter again",
        )
        return
    largest = {}
    for tensor in tensors:
        table = rows.as_table(path, tensor)
        if table.decode and table.span:
            largest[tensor.name] = rows.largest_in_each_row(table).max()
    yield from _unusable_values(largest)


def _unusable_values(largest: dict[str, np.float64]) -> Findings:
    not_finite = [name for name, value in largest.items() if not np.isfinite(value)]
    if not_finite:
        yield fault(
            "weights:not-finite",
            f"there is NaN or infinity in {counted(len(not_finite), 'tensor')} of the adapter",
            example=some(not_finite, most=2),
            remedy="save the adapter again from a checkpoint before the loss became NaN",
        )
    factors = [name for name in largest if _STARTS_AT_ZERO.search(name)]
    if factors and not any(largest[name] for name in factors):
        yield note(
            "weights:untrained-adapter",
            "every LoRA update in the adapter is zero, as it is before training",
            example=f"{factors[0]} has only zeros",
            remedy="save the adapter that was trained, and not a new one",
        )
