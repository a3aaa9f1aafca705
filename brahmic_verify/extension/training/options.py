"""What the user asked `train` for."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from brahmic_verify.corpus import ReadOptions
from brahmic_verify.errors import InputError
from brahmic_verify.files import read_json, read_toml

DEFAULT_REPLAY_SHARE = 0.2
DEFAULT_CHECKPOINT_EVERY = 100
# The fields of `TrainingArguments` that an option sets.
_SET_BY_AN_OPTION = {
    "output_dir": "--out",
    "max_steps": "--steps",
    "num_train_epochs": "--steps",
    "per_device_train_batch_size": "--batch-size",
    "learning_rate": "--learning-rate",
    "seed": "--seed",
    "save_steps": "--checkpoint-every",
    "save_strategy": "--checkpoints",
    "resume_from_checkpoint": "--checkpoints",
}
# With these a resumed run would differ, the rows would be in pieces, or the model would be sent.
_NOT_SUPPORTED = (
    *("save_only_model", "ignore_data_skip", "auto_find_batch_size", "load_best_model_at_end"),
    *("fsdp", "deepspeed", "push_to_hub", "label_smoothing_factor"),
)


@dataclass(frozen=True)
class Request:
    """The arguments of the command. docs/extending.md describes each."""

    model: Path
    corpus: Sequence[str]
    out: Path
    steps: int
    batch_size: int
    reading: ReadOptions
    max_length: int = 128
    learning_rate: float | None = None
    seed: int = 0
    replay: Sequence[str] = ()
    replay_share: float | None = None
    lora: int | None = None
    baseline: str | None = None
    checkpoints: Path | None = None
    checkpoint_every: int | None = None
    training_args: Mapping[str, Any] = field(default_factory=dict)

    def validate(self) -> None:
        """Raise InputError for an argument that is unusable, or that another one needs."""
        counts = {"steps": self.steps, "batch_size": self.batch_size, "max_length": self.max_length}
        counts["gradient_accumulation_steps"] = self._accumulation
        for name in "lora", "checkpoint_every":
            if getattr(self, name) is not None:
                counts[name] = getattr(self, name)
        for name, number in counts.items():
            if type(number) is not int or number < 1:
                raise InputError(f"`{name}` is {number!r}; give a whole number above 0")
        if type(self.seed) is not int or not 0 <= self.seed < 2**32:
            raise InputError(f"`seed` is {self.seed!r}; give a whole number from 0 to 2**32 - 1")
        if self.learning_rate is not None and not 0 < self.learning_rate < math.inf:
            raise InputError(f"`learning_rate` is {self.learning_rate}; give a number above 0")
        if self.replay_share is not None and not (self.replay and 0 < self.replay_share < 1):
            raise InputError("--replay-share needs --replay, and a number between 0 and 1")
        if self.checkpoint_every and not self.checkpoints:
            raise InputError("--checkpoint-every needs a folder", remedy="add --checkpoints DIR")
        if not self.corpus:
            raise InputError("there is no text to train on; give a corpus")
        if not self.model.is_dir():
            raise InputError(f"{self.model} is not a folder; pass the one that `extend` wrote")
        for name, value in self.training_args.items():
            if name in _SET_BY_AN_OPTION:
                remedy = f"remove it, and use {_SET_BY_AN_OPTION[name]}"
                raise InputError(f"the training arguments set `{name}`", remedy=remedy)
            if name in _NOT_SUPPORTED and value:
                raise InputError(f"`train` does not support `{name}`", remedy="remove it")

    @property
    def _accumulation(self) -> Any:
        return self.training_args.get("gradient_accumulation_steps", 1)

    @property
    def sequences(self) -> int:
        """How many sequences all processes together train on."""
        return int(self.steps * self.batch_size * self._accumulation * process_count())

    @property
    def replayed(self) -> float:
        """The share of the sequences that are of the replayed text."""
        if not self.replay:
            return 0
        return self.replay_share or DEFAULT_REPLAY_SHARE


def read_training_args(path: Path) -> dict[str, Any]:
    """Return the fields in a TOML or JSON file."""
    stored = read_toml(path) if path.suffix.lower() == ".toml" else read_json(path)
    if not isinstance(stored, dict):
        raise InputError(f"{path} must map fields of `TrainingArguments` to their values")
    return stored


def process_count() -> int:
    """Return how many processes `torchrun` or `accelerate launch` has started."""
    return int(os.environ.get("WORLD_SIZE", 1))


def is_the_main_process() -> bool:
    """Return whether this is the one process that measures, prints and writes."""
    return process_count() == 1 or int(os.environ.get("RANK", 0)) == 0
