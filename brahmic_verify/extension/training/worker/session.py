"""One job from start to end: measure, train, write, and measure again."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
import transformers

from brahmic_verify import processes
from brahmic_verify.errors import (
    InputError,
    UnfinishedError,
    first_line,
    raise_if_the_machine_failed,
)
from brahmic_verify.extension.training.job import Job, Measurements
from brahmic_verify.extension.training.objectives import NextToken
from brahmic_verify.extension.training.worker import loading, measuring
from brahmic_verify.extension.training.worker.measuring import Lines
from brahmic_verify.extension.training.worker.sequences import Sequences, encoded_lines
from brahmic_verify.extension.training.worker.trainable import TYPES, Trainable
from brahmic_verify.extension.training.worker.trainer import RowTrainer, training_arguments
from brahmic_verify.memory import return_free_memory
from brahmic_verify.observe import torch_model
from brahmic_verify.observe.configs import LOCAL
from brahmic_verify.text.display import counted

_LONGER_IN_THE_ORIGINAL = 8  # Times the tokens of a sequence, at most.


def run(job: Job) -> Measurements:
    """Train the job's rows. The main process also measures them, and writes them."""
    request, found = job.request, Measurements()
    arguments = training_arguments(job, _stored_type(job))
    with _load_errors(request.model):
        tokenizer = transformers.AutoTokenizer.from_pretrained(request.model, **LOCAL)
        positions = loading.positions_of(torch_model.read_config(request.model))
    length = min(request.max_length, positions)
    if arguments.device.type == "cpu":
        loading.require_room_for_a_batch(request.model, request.batch_size, length)
    _require_a_new_token(job, tokenizer)

    held_out = job.held_out if job.stage else {}
    lines = measuring.cut_to_fit(held_out, tokenizer, length)
    if job.baseline and lines:
        processes.tell("measuring the original model")
        lines = _measure_the_original(job, job.baseline, lines, length, arguments, found)
        gc.collect()
        return_free_memory()

    processes.tell("loading the model")
    transformers.set_seed(request.seed)  # An adapter starts from random values.
    with _load_errors(request.model):
        model, task = loading.load_model(request.model, _stored_type(job), arguments)
        objective = loading.objective_of(model, task, tokenizer)
        trainable = Trainable(model, job.tensors, job.ids, request.lora)
    processes.tell("measuring the loss on held-out text")
    found.unit = objective.unit
    found.tokens_per_word = measuring.tokens_per_word(_whole(job, lines), tokenizer)
    found.extended = measuring.losses(lines, model, tokenizer, objective)
    return_free_memory()

    processes.tell(f"training {counted(len(job.ids), 'row')} on the device {arguments.device}")
    sequences = Sequences(job, tokenizer, objective, length)
    found.seen = RowTrainer(job, arguments, model, trainable, objective, sequences).run()
    if job.stage:
        processes.tell("writing the model, and measuring it again")
        trainable.write_into(job.stage)
        found.trained = measuring.losses(lines, model, tokenizer, objective)
    return found


def _stored_type(job: Job) -> torch.dtype:
    """Return the type of the largest stored tensor."""
    tensors = [tensor for each in job.tensors.values() for tensor in each]
    return TYPES.get(max(tensors, key=lambda each: each.end - each.start).dtype, torch.float32)


def _whole(job: Job, lines: Lines) -> Lines:
    """Return the uncut held-out lines of the same languages."""
    return {name: job.held_out[name] for name in lines}


def _require_a_new_token(job: Job, tokenizer: Any) -> None:
    passages, new = job.text.passages, set(job.ids)
    for number in range(passages.count):
        if not all(map(new.isdisjoint, encoded_lines(tokenizer, passages[number]))):
            return
    raise InputError("no new token occurs in the corpus; give text in the new language")


def _measure_the_original(
    job: Job, folder: Path, lines: Lines, length: int, arguments: Any, found: Measurements
) -> dict[str, list[str]]:
    """Fill in the original's figures, and return the lines, cut so that they fit it too."""
    with _load_errors(folder):
        tokenizer = transformers.AutoTokenizer.from_pretrained(folder, **LOCAL)
        model, task = loading.load_model(folder, _stored_type(job), arguments)
        objective = loading.objective_of(model, task, tokenizer)
    longest = min(loading.positions_of(model.config), _LONGER_IN_THE_ORIGINAL * length)
    fitting = measuring.cut_to_fit(lines, tokenizer, longest)
    found.original_tokens_per_word = measuring.tokens_per_word(_whole(job, fitting), tokenizer)
    if isinstance(objective, NextToken):
        found.original = measuring.losses(fitting, model, tokenizer, objective)
    texts = [line for each in fitting.values() for line in each]
    if any(tokenizer.unk_token_id in measuring.encode(tokenizer, text) for text in texts):
        found.warnings.append("the original gives unknown tokens here, so its figures flatter it")
    return fitting


@contextmanager
def _load_errors(folder: Path) -> Iterator[None]:
    """Turn whatever the library raises in the block into one line."""
    try:
        yield
    except (InputError, UnfinishedError):
        raise
    except Exception as error:
        raise_if_the_machine_failed(error)
        raise InputError(
            f"`transformers` cannot load and run {folder} on text ({first_line(error)}); "
            "`brahmic-verify check --run-model` may say why"
        ) from None
