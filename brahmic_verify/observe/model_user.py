"""What the user of a model has at hand, and the small steps that its calls share."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from brahmic_verify.errors import MissingInputError, WrongKindError
from brahmic_verify.observe import configs, torch_model
from brahmic_verify.observe.configs import LOCAL
from brahmic_verify.observe.outcomes import Doubt, Trial, WrongResultError
from brahmic_verify.observe.tokenizer_calls import LONG_TEXT, SHORT_TEXT

NOT_FINITE = "its output has NaN or infinity"
COMPARED_POSITIONS = 16
_SAVED_VALUES = 300_000  # Of an output, to tell whether an edit changes it.


class Chat(NamedTuple):
    """What a chat template wrote for a plain conversation."""

    prompt: list[int]
    turn_end: list[int]  # The tokens that follow a reply.


class Inputs(NamedTuple):
    """What the gate knows of the tokenizer, for the calls that start from IDs."""

    prompt: list[int]
    highest_id: int
    chats: Sequence[Chat] = ()
    has_a_tokenizer: bool = True  # Whether `AutoTokenizer` loads the folder.
    to_compare: Sequence[int] = ()  # Another runtime gets these IDs too.


@dataclass
class User:
    """A loaded model, with its folder."""

    folder: Path
    model: Any  # With an adapter, PEFT's wrapper.
    inputs: Inputs
    trial: Trial

    @property
    def torch(self) -> Any:
        return torch_model.libraries()[0]

    @property
    def transformers(self) -> Any:
        return torch_model.libraries()[1]

    @cached_property
    def bare_model(self) -> Any:
        """The model of `transformers`, inside any wrapper."""
        is_wrapped = hasattr(self.model, "get_base_model")
        return self.model.get_base_model() if is_wrapped else self.model

    @cached_property
    def tasks(self) -> frozenset[str]:
        return configs.tasks_of(type(self.bare_model).__name__)

    @cached_property
    def parameters(self) -> set[str]:
        """The names of the arguments that the model takes."""
        return set(inspect.signature(self.bare_model.forward).parameters)

    @property
    def starts_from_text(self) -> bool:
        return bool(self.bare_model.main_input_name == "input_ids")

    @property
    def writes_text(self) -> bool:
        """Whether it has `generate`, and that writes text rather than sound."""
        return bool(self.bare_model.can_generate() and self.tasks & configs.TASKS_THAT_WRITE)

    @cached_property
    def tokenizer(self) -> Any:
        if not self.inputs.has_a_tokenizer:
            raise MissingInputError(
                "the model got only bare IDs, since `AutoTokenizer` does not load the folder"
            )
        return self.transformers.AutoTokenizer.from_pretrained(self.folder, **LOCAL)

    @cached_property
    def processor(self) -> Any:
        return self.transformers.AutoProcessor.from_pretrained(self.folder, **LOCAL)

    @cached_property
    def texts(self) -> list[str]:
        """A short text and a longer one, which have tokens even if English has none."""
        if self.tokenizer(SHORT_TEXT, add_special_tokens=False)["input_ids"]:
            return [SHORT_TEXT, LONG_TEXT]
        word = self.tokenizer.decode([self.tokenizer.vocab_size // 2])
        return [word, f"{word} {word} {word}"]

    def encode(self, *texts: Any, **options: Any) -> dict[str, Any]:
        """Return the tokenizer's inputs for the model."""
        return dict(self.tokenizer(*texts, return_tensors="pt", **options))

    def from_ids(self, ids: Sequence[int]) -> dict[str, Any]:
        """Return the inputs of a batch of one row."""
        return {"input_ids": self.torch.tensor([list(ids)])}

    def one_text(self) -> dict[str, Any]:
        """Return the inputs of a short text, from the tokenizer if there is one."""
        if self.inputs.has_a_tokenizer:
            return self.encode(self.texts[1])
        return self.from_ids(self.inputs.prompt)

    def forward(self, inputs: Mapping[str, Any]) -> Any:
        """Return the model's logits, or else its first output, with a row for each input."""
        arguments = dict(inputs)
        if "MULTIPLE_CHOICE" in self.tasks:  # The rows are the choices of one question.
            return self.model(**{k: v.unsqueeze(0) for k, v in arguments.items()})[0].T
        has_no_head = self.tasks <= {"BASE"}
        wants_a_start = has_no_head or self.bare_model.can_generate()
        if self.bare_model.config.is_encoder_decoder and wants_a_start:
            rows = len(next(iter(arguments.values())))
            arguments["decoder_input_ids"] = self.torch.tensor([self.inputs.prompt[:2]] * rows)
        return self.model(**arguments)[0]

    def generate(self, inputs: Mapping[str, Any], **options: Any) -> Any:
        """Return what `generate` does. It gets the tokenizer, which `stop_strings` needs."""
        self.torch.manual_seed(0)
        if self.bare_model.generation_config.stop_strings:
            options["tokenizer"] = self.tokenizer
        return self.model.generate(**inputs, **{"max_new_tokens": 2} | options)


def as_result(output: Any) -> Any:
    """Return some of an output as an array. Raises WrongResultError if it is not finite."""
    # Some models forbid a token by giving it minus infinity.
    is_usable = output.isfinite() | output.isneginf()
    if not (is_usable.all() and output.isfinite().any()):
        raise WrongResultError(NOT_FINITE)
    return output.flatten()[-_SAVED_VALUES:].float().nan_to_num(neginf=0).numpy().copy()


def require_a_finite_loss(output: Any) -> None:
    if not output.loss.isfinite().all():
        raise WrongResultError(f"the loss is {output.loss.sum().item()}")


@contextmanager
def in_doubt(is_doubtful: bool = True) -> Iterator[None]:
    """Mark what the block raises as perhaps the doing of our input, and not of the folder."""
    try:
        yield
    except (MissingInputError, WrongKindError, WrongResultError, Doubt):
        raise
    except Exception as error:
        if is_doubtful:
            raise Doubt from error
        raise
