"""`train` from start to end: read the text, train the new rows, and write them into a copy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from brahmic_verify import processes
from brahmic_verify.corpus import ReadOptions, plan
from brahmic_verify.errors import InputError
from brahmic_verify.extension import other_files, token_map
from brahmic_verify.extension.destination import new_folder
from brahmic_verify.extension.model_folder import ModelFolder
from brahmic_verify.extension.training import trainer
from brahmic_verify.extension.training.lines import read_lines
from brahmic_verify.observe import torch_model
from brahmic_verify.surgery.cache import Announce
from brahmic_verify.text.display import counted
from brahmic_verify.tokenizer import load, weights

_CHARACTERS_IN_A_SEQUENCE = 8 * trainer.LENGTH  # Generously, so that little text comes twice.
_MOST_CHARACTERS = 200_000_000


@dataclass(frozen=True)
class Request:
    """What the user asked for."""

    model: Path
    corpus: Sequence[str]
    out: Path
    steps: int
    batch_size: int
    reading: ReadOptions

    def __post_init__(self) -> None:
        for name, number in ("steps", self.steps), ("batch_size", self.batch_size):
            if type(number) is not int or number < 1:
                raise InputError(f"`{name}` is {number!r}; give a whole number above 0")
        if not self.corpus:
            raise InputError("there is no text to train on; give a corpus")
        if not self.model.is_dir():
            raise InputError(f"{self.model} is not a folder; pass the one that `extend` wrote")


@dataclass(frozen=True)
class Trained:
    """What was written."""

    trained_ids: list[int]
    untrained_ids: list[int]  # They were in no batch.
    loss_before: float | None  # On held-out text, if there is any.
    loss_after: float | None
    unit: str
    warnings: list[str]


def train(request: Request, announce: Announce) -> Trained:
    """Write the model with its new rows trained into `request.out`, whole or not at all."""
    ids = token_map.untrained_ids(request.model)
    if not ids:
        raise InputError(
            f"{request.model} has no {token_map.NEW_TOKENS} that lists untrained rows; "
            "pass a folder that `extend` wrote"
        )
    if not torch_model.is_installed():
        raise InputError("training needs PyTorch; install brahmic-verify's extra `torch`")
    job = _job(request, ids)
    plan(request.corpus, request.reading)  # A wrong path should not wait for the model to load.
    with new_folder(request.out, request.model) as stage, processes.Child() as child:
        announce("loading the model")
        device, unit = child.submit(trainer.start, job).result()
        announce("reading the text")
        wanted = request.steps * request.batch_size * _CHARACTERS_IN_A_SEQUENCE
        lines = read_lines(request.corpus, request.reading, min(wanted, _MOST_CHARACTERS))
        child.submit(trainer.take, lines).result()
        announce("measuring the loss on held-out text")
        before = child.submit(trainer.measure, lines.held_out).result()
        announce(f"training {counted(len(ids), 'row')} on the device {device}")
        _run_the_steps(child, request.steps, announce)
        rows, seen = child.submit(trainer.finish).result()
        after = child.submit(trainer.measure, lines.held_out).result()
        announce("writing the model")
        unseen = [id_ for id_ in ids if id_ not in seen]
        warnings = lines.warnings + _write(job, rows, unseen, stage)
    if before is not None and after is not None and not after < before:
        warnings.append("the loss on held-out text did not fall; give more text, or more steps")
    return Trained([id_ for id_ in ids if id_ in seen], unseen, before, after, unit, warnings)


def _job(request: Request, ids: list[int]) -> trainer.Job:
    source = ModelFolder(load(request.model))
    if not source.shards:
        raise InputError(f"{request.model} has no weights; extend a folder that has them")
    if ids[-1] >= source.rows:
        raise InputError(
            f"{token_map.NEW_TOKENS} lists ID {ids[-1]:,}, and the weights have {source.rows:,} "
            "rows; extend the model again"
        )
    tables = {}
    for shard in source.shards:
        tensors, _ = weights.read_header(shard)
        tables[shard.absolute()] = [tensor for tensor in tensors if tensor.token_axis == 0]
    return trainer.Job(request.model.absolute(), tables, ids, request.steps, request.batch_size)


def _run_the_steps(child: processes.Child, steps: int, announce: Announce) -> None:
    losses = []
    for step in range(1, steps + 1):
        losses.append(child.submit(trainer.step).result())
        if step in (1, steps) or step % max(1, min(steps // 10, 100)) == 0:
            announce(f"step {step:,} of {steps:,}, training loss {sum(losses) / len(losses):.3f}")
            losses.clear()


def _write(
    job: trainer.Job, rows: Mapping[str, bytes], unseen: list[int], stage: Path
) -> list[str]:
    """Copy the folder, put the trained rows into the copy, and return warnings."""
    stale = []
    for name in other_files.names_in(job.folder):
        is_loaded = job.folder / name in job.tables or name.endswith(".safetensors.index.json")
        if other_files.are_weights(name) and not (is_loaded or other_files.is_copied(name)):
            stale.append(name)
        else:
            other_files.copy(job.folder / name, stage / name)
    for shard, tensors in job.tables.items():
        for tensor in tensors:
            if tensor.name in rows:
                _overwrite_rows(stage / shard.name, tensor, job.ids, rows[tensor.name])
    token_map.set_untrained_ids(stage, unseen)
    return [f"left out, since they hold the untrained rows: {', '.join(stale)}"] if stale else []


def _overwrite_rows(path: Path, tensor: weights.Tensor, ids: list[int], rows: bytes) -> None:
    size = (tensor.end - tensor.start) // tensor.shape[0]
    with path.open("r+b") as stream:
        for number, id_ in enumerate(ids):
            stream.seek(tensor.start + id_ * size)
            stream.write(rows[number * size : (number + 1) * size])
