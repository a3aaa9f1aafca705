"""What was seen when a model was loaded and run, in either runtime."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


class Inputs(NamedTuple):
    """What a model is tried on."""

    prompt: Sequence[int]
    highest_id: int
    longest: int | None = None  # The length at which its tokenizer truncates.


@dataclass
class Trial:
    """Each error is the first line of what the library raised."""

    class_name: str = ""
    load_error: str | None = None
    missing: list[str] = field(default_factory=list)  # Tensors that got random values.
    unexpected: list[str] = field(default_factory=list)  # Tensors that were left unused.
    misshapen: list[str] = field(default_factory=list)  # Each with both of its shapes.
    not_finite: list[str] = field(default_factory=list)  # Parameters with NaN or infinity.
    run_error: str | None = None
    is_finite: bool = True
    highest_id_error: str | None = None
    longest_error: str | None = None
    generate_error: str | None = None
    stop_ids: list[int] | None = None  # None for a model that writes no text.
    untried: list[str] = field(default_factory=list)  # A sentence on each step that was left out.
