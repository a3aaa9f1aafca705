"""The training itself. These functions run in a child process, which holds one `Trainer`."""

import importlib
import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from brahmic_verify.errors import InputError, first_line, raise_if_the_machine_failed
from brahmic_verify.extension.training import objectives
from brahmic_verify.extension.training.lines import Lines
from brahmic_verify.extension.training.objectives import Example, Objective
from brahmic_verify.memory import require_memory
from brahmic_verify.observe import torch_model
from brahmic_verify.observe.auto import frame_of
from brahmic_verify.text.display import first_difference
from brahmic_verify.tokenizer.weights import Tensor

LENGTH = 128  # Tokens of text in a sequence.
# Adam moves a value by about its rate in a step, and tables differ in scale a hundredfold.
_RATE = 0.04  # Times the root mean square of a table.
_WARM_UP = 0.05  # Of the steps.
_LOCAL = {"local_files_only": True, "trust_remote_code": False}
_TASKS = ("CAUSAL_LM", "IMAGE_TEXT_TO_TEXT", "SEQ_TO_SEQ_CAUSAL_LM", "MASKED_LM")
_NO_HEAD = (
    "has no head that predicts tokens, so text alone cannot train its rows; extend and train the "
    "language model that it was made from, or fine-tune this one on its own task"
)
_running: list["Trainer"] = []


@dataclass(frozen=True)
class Job:
    folder: Path
    tables: Mapping[Path, Sequence[Tensor]]  # The tensors with a row for each token, by file.
    ids: list[int]
    steps: int
    batch_size: int


class Trainer:
    """A model in float32, in which only some rows can change."""

    def __init__(self, job: Job) -> None:
        self.torch, transformers = torch_model.libraries()
        self.torch.manual_seed(0)
        self.job = job
        self.device = _best_device(self.torch)
        self.tokenizer = transformers.AutoTokenizer.from_pretrained(job.folder, **_LOCAL)
        self.model, task = _load_model(job.folder, self.device)
        self.objective = _objective(task, self.tokenizer)
        self.length = min(LENGTH, _positions(self.model.config) - 8)  # Room for special tokens.
        self.seen: set[int] = set()
        self._chooser = random.Random(0)
        self._stream: list[int] = []
        self._steps_done = 0

        self._index = self.torch.tensor(job.ids, device=self.device)
        self._tables = self._match_the_stored_tensors()
        # The optimizer sees only copies of the rows, so it keeps no state for the rest.
        self._rows = {}
        for table in self._tables.values():
            table.requires_grad_()
            self._rows[table] = table.detach()[self._index].clone()
        self._rates = [_RATE * _scale(table) for table in self._rows]
        self._optimizer = self.torch.optim.Adam([{"params": [r]} for r in self._rows.values()])

    def _match_the_stored_tensors(self) -> dict[str, Any]:
        """Return the parameter that each stored tensor was loaded into, perhaps renamed or tied."""
        safetensors = importlib.import_module("safetensors")
        parameters = dict(self.model.named_parameters(remove_duplicate=False))
        matched = {}
        for path, tensors in self.job.tables.items():
            with safetensors.safe_open(path, "pt") as stored:
                for tensor in tensors:
                    values = stored.get_tensor(tensor.name).to(self.device).float()
                    same = [name for name, each in parameters.items() if each.equal(values)]
                    if same:  # BART's bias is no parameter, and stays as it is.
                        nearest = max(same, key=lambda name: _shared_ending(name, tensor.name))
                        matched[tensor.name] = parameters[nearest]
        for layer in self.model.get_input_embeddings(), self.model.get_output_embeddings():
            if layer is not None and not any(layer.weight is each for each in matched.values()):
                raise InputError(
                    "the loaded rows are not finite, or are not the saved ones; "
                    "`brahmic-verify check --run-model` may say why"
                )
        return matched

    def _encode(self, text: str) -> list[int]:
        return list(self.tokenizer.encode(text, add_special_tokens=False, verbose=False))

    def take(self, lines: Lines) -> None:
        """Encode the text to train on. Raises InputError if it has none of the new tokens."""
        for line in lines.training:
            self._stream += self._encode(f"{line}\n")
        if set(self.job.ids).isdisjoint(self._stream):
            raise InputError("no new token occurs in the corpus; give text in the new language")

    def _loss(self, examples: list[Example]) -> Any:
        ids = self.torch.tensor([each.ids for each in examples], device=self.device)
        labels = self.torch.tensor([each.labels for each in examples], device=self.device)
        return self.model(input_ids=ids, labels=labels).loss

    def measure(self, lines: Sequence[str]) -> float | None:
        """Return the loss on some lines, with the same tokens hidden each time."""
        chooser = random.Random(0)
        nats = size = 0.0
        for line in lines:
            text = line[: 4 * self.length]
            while len(self._encode(text)) > self.length:
                text = text[: len(text) * 3 // 4]
            if not self._encode(text):
                continue
            example = self.objective.example(self._encode(text), chooser)
            with self.torch.no_grad():
                nats += self._loss([example]).item() * example.predicted
            is_causal = isinstance(self.objective, objectives.NextToken)
            size += len(text.encode()) * math.log(2) if is_causal else example.predicted
        return nats / size if size else None

    def step(self) -> float:
        """Train on one batch, and return its loss."""
        examples = []
        for _ in range(self.job.batch_size):
            start = self._chooser.randint(0, max(0, len(self._stream) - self.length))
            text = self._stream[start : start + self.length]
            self.seen.update(text)
            examples.append(self.objective.example(text, self._chooser))
        loss = self._loss(examples)
        loss.backward()
        for table, rows in self._rows.items():
            rows.grad = None if table.grad is None else table.grad[self._index]
            table.grad = None
        gradients = [rows.grad for rows in self._rows.values() if rows.grad is not None]
        if not all(gradient.isfinite().all() for gradient in [loss, *gradients]):
            raise InputError(
                f"the loss is not finite at step {self._steps_done + 1}, so nothing was written; "
                "`brahmic-verify check --run-model` may say why"
            )
        share = _schedule(self._steps_done, self.job.steps)
        for group, rate in zip(self._optimizer.param_groups, self._rates, strict=True):
            group["lr"] = share * rate
            (rows,) = group["params"]
            if rows.grad is not None:
                # With its usual `eps`, Adam blows a faint gradient up to a full step. The output
                # rows of all tokens that a batch lacks would sink as fast as the others learn.
                group["eps"] = float(rows.grad.square().mean().sqrt()) + 1e-12
        self._optimizer.step()
        self._put_the_rows_in()
        self._steps_done += 1
        return float(loss.item())

    def _put_the_rows_in(self) -> None:
        with self.torch.no_grad():
            for table, rows in self._rows.items():
                table[self._index] = rows

    def stored_rows(self) -> dict[str, bytes]:
        """Return the trained rows of each tensor in its own type, and round the model's alike."""
        torch, found = self.torch, {}
        types = {"F64": "float64", "F32": "float32", "F16": "float16", "BF16": "bfloat16"}
        for tensors in self.job.tables.values():
            for tensor in tensors:
                if tensor.name not in self._tables:
                    continue
                rows = self._rows[self._tables[tensor.name]]
                stored = rows.cpu().to(getattr(torch, types[tensor.dtype]))
                if not stored.isfinite().all():
                    raise InputError(
                        f"a trained row of {tensor.name} does not fit in {types[tensor.dtype]}, so "
                        "nothing was written; save the model in bfloat16 or float32 first"
                    )
                rows.copy_(stored)
                found[tensor.name] = stored.contiguous().view(torch.uint8).numpy().tobytes()
        self._put_the_rows_in()
        return found


def _best_device(torch: Any) -> str:
    accelerator = torch.accelerator.current_accelerator(check_available=True)
    return str(accelerator.type) if accelerator else "cpu"


def _load_model(folder: Path, device: str) -> tuple[Any, str]:
    """Return the model with all of its weights frozen, and the library's name for its task."""
    torch, _ = torch_model.libraries()
    config = torch_model.read_config(folder)
    kind, task = _class_with_a_head(config)
    with torch.device("meta"):
        require_memory(4 * kind(config).num_parameters(), "train it on a larger machine")
    model, report = kind.from_pretrained(
        folder, dtype=torch.float32, use_safetensors=True, output_loading_info=True, **_LOCAL
    )
    if report["missing_keys"]:
        raise InputError(f"the model lacks {min(report['missing_keys'])}, and so {_NO_HEAD}")
    return model.requires_grad_(False).to(device), task


def _class_with_a_head(config: Any) -> tuple[Any, str]:
    tables = importlib.import_module("transformers.models.auto.modeling_auto")
    saved_as = torch_model.model_class(config)
    classes = {}
    for task in _TASKS:
        mapping = getattr(tables, f"MODEL_FOR_{task}_MAPPING")
        if type(config) in mapping:
            classes[task] = mapping[type(config)]
    for task, kind in classes.items():
        takes_text = kind.main_input_name == "input_ids"
        if kind is saved_as and takes_text:
            return kind, task
    # An encoder saved for pre-training has that head among others. Loading shows if it is there.
    if "MASKED_LM" in classes and not config.is_encoder_decoder:
        return classes["MASKED_LM"], "MASKED_LM"
    raise InputError(f"{saved_as.__name__} {_NO_HEAD}")


def _objective(task: str, tokenizer: Any) -> Objective:
    before, after = frame_of(tokenizer.encode("a", add_special_tokens=False), tokenizer.encode("a"))
    if task in ("CAUSAL_LM", "IMAGE_TEXT_TO_TEXT"):
        starts = [*before, tokenizer.bos_token_id, tokenizer.eos_token_id, *tokenizer.encode("\n")]
        return objectives.NextToken(next(id_ for id_ in starts if id_ is not None))
    is_an_encoder = task == "MASKED_LM"
    vocabulary = tokenizer.get_vocab()
    names = [name for n in range(100) for name in (f"<extra_id_{n}>", f"▁<extra_id_{n}>")]
    sentinels = [vocabulary[name] for name in names if name in vocabulary]
    if sentinels and not is_an_encoder:
        return objectives.HiddenSpans(sentinels, after)
    if tokenizer.mask_token_id is None:
        raise InputError(
            "the tokenizer has no token to hide text with; name a `mask_token` in its config, or "
            "fine-tune the model on its own task"
        )
    return objectives.MaskedTokens(tokenizer.mask_token_id, before, after, not is_an_encoder)


def _positions(config: Any) -> int:
    positions = getattr(config.get_text_config(), "max_position_embeddings", None)
    return max(positions, 10) if isinstance(positions, int) and positions > 0 else 10**6


def _scale(table: Any) -> float:
    """Return a table's root mean square. A bias is in the logits' units, and may be all zeros."""
    return float(table.detach().norm() / math.sqrt(table.numel())) if table.dim() > 1 else 1.0


def _schedule(step: int, steps: int) -> float:
    """Return the share of the full rate, which rises quickly and then falls towards zero.

    >>> [round(_schedule(step, 100), 2) for step in (0, 4, 50, 99)]
    [0.2, 1.0, 0.53, 0.01]
    """
    warm_up = max(1.0, _WARM_UP * steps)
    return min(1.0, (step + 1) / warm_up, (steps - step) / max(1.0, steps - warm_up))


def _shared_ending(first: str, second: str) -> int:
    return first_difference(first[::-1], second[::-1])


def start(job: Job) -> tuple[str, str]:
    """Load the model, and return the device that it is on and the unit of its loss."""
    try:
        _running[:] = [Trainer(job)]
    except InputError:
        raise
    except Exception as error:
        raise_if_the_machine_failed(error)
        raise InputError(
            f"`transformers` cannot load {job.folder} ({first_line(error)}); "
            "`brahmic-verify check --run-model` may say why"
        ) from None
    return _running[0].device, _running[0].objective.unit


def take(lines: Lines) -> None:
    _running[0].take(lines)


def measure(lines: Sequence[str]) -> float | None:
    return _running[0].measure(lines)


def step() -> float:
    return _running[0].step()


def finish() -> tuple[dict[str, bytes], set[int]]:
    """Return the trained rows by tensor, and the IDs that were in some batch."""
    return _running[0].stored_rows(), _running[0].seen
