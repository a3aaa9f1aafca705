"""What passes between `train` and its child process."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from brahmic_verify.extension.training.options import Request
from brahmic_verify.extension.training.text import Text
from brahmic_verify.tokenizer.weights import Tensor

REPLAYED = "replayed text"
BITS_PER_BYTE = "bits per byte"


@dataclass(frozen=True)
class Job:
    """All that the child needs."""

    request: Request
    tensors: Mapping[Path, Sequence[Tensor]]  # Every stored tensor, by its file.
    ids: list[int]  # The rows to train.
    text: Text
    replay: Text | None
    baseline: Path | None
    scratch: Path
    stage: Path | None  # The copy of the folder to write into, for the main process.

    @property
    def held_out(self) -> dict[str, list[str]]:
        """The lines to measure on, for each language and then for the replayed text."""
        lines = dict(self.text.held_out)
        if self.replay and self.replay.held_out:
            each = self.replay.held_out.values()
            lines[REPLAYED] = [line for some in each for line in some[: 100 // len(each) + 1]]
        return lines


class Step(NamedTuple):
    """News of a step that is done."""

    number: int
    loss: float


class Loss(NamedTuple):
    """A model's loss on some lines, as a sum and what that is divided by."""

    total: float
    size: float

    @property
    def mean(self) -> float:
        return self.total / self.size


@dataclass
class Measurements:
    """What the child found. Each table is by language."""

    unit: str = BITS_PER_BYTE
    original: dict[str, Loss] = field(default_factory=dict)
    extended: dict[str, Loss] = field(default_factory=dict)
    trained: dict[str, Loss] = field(default_factory=dict)
    original_tokens_per_word: dict[str, float] = field(default_factory=dict)
    tokens_per_word: dict[str, float] = field(default_factory=dict)
    seen: set[int] = field(default_factory=set)  # The IDs that were in some batch.
    warnings: list[str] = field(default_factory=list)
