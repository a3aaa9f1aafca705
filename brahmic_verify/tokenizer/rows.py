"""The values in a safetensors embedding, read a slice at a time and without PyTorch."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from brahmic_verify.files import read_errors
from brahmic_verify.tokenizer.weights import Tensor

_STORED_AS = {"F64": "<f8", "F32": "<f4", "F16": "<f2", "BF16": "<u2"}
_SLICE_BYTES = 16 * 2**20


def can_read(tensor: Tensor) -> bool:
    """Return whether a tensor has a row of plain floats for each token."""
    return tensor.token_axis == 0 and tensor.dtype in _STORED_AS and tensor.end > tensor.start


def largest_in_each_row(path: Path, tensor: Tensor) -> NDArray[np.float64]:
    """Return each row's largest absolute value. It is not finite if any of the row's is not."""
    count = tensor.shape[0]
    row_bytes = (tensor.end - tensor.start) // count
    rows_in_a_slice = max(1, _SLICE_BYTES // row_bytes)
    largest = np.empty(count)
    with read_errors(path), path.open("rb") as stream:
        stream.seek(tensor.start)
        for first in range(0, count, rows_in_a_slice):
            size = min(rows_in_a_slice, count - first)
            values = np.frombuffer(stream.read(size * row_bytes), _STORED_AS[tensor.dtype])
            if tensor.dtype == "BF16":  # NumPy lacks it, but it is the upper half of a float32.
                values = (values.astype("<u4") << 16).view("<f4")
            with np.errstate(invalid="ignore"):
                largest[first : first + size] = np.abs(values.reshape(size, -1)).max(axis=1)
    return largest
