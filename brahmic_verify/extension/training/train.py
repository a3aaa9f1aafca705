"""`train` from start to end: read the text, train the new rows, and write them into a copy."""

import hashlib
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from brahmic_verify import processes
from brahmic_verify.errors import InputError
from brahmic_verify.extension import hub_base, other_files, token_map
from brahmic_verify.extension.destination import new_folder
from brahmic_verify.extension.model_folder import ModelFolder
from brahmic_verify.extension.training import checkpoints, comparison, worker
from brahmic_verify.extension.training.comparison import HeldOut
from brahmic_verify.extension.training.job import REPLAYED, Job, Loss, Measurements, Step
from brahmic_verify.extension.training.options import Request, is_the_main_process, process_count
from brahmic_verify.extension.training.text import Text, read_text
from brahmic_verify.files import digest_of, read_errors
from brahmic_verify.observe import torch_model
from brahmic_verify.surgery.cache import Announce
from brahmic_verify.tokenizer import load, weights

# A passage should fill a sequence even where a token is several letters of three bytes each.
_PASSAGE_BYTES_FOR_A_TOKEN = 16
_SMALLEST_PASSAGE = 256
_BAR_WIDTH = 20
_PIECE = 2**16  # Bytes of each tensor by which a checkpoint knows its model.


@dataclass(frozen=True)
class Trained:
    """What was written."""

    trained_ids: list[int]
    untrained_ids: list[int]  # They have been in no batch.
    loss_before: float | None  # On the corpus's held-out text, if there is any.
    loss_after: float | None
    unit: str
    warnings: list[str]
    held_out: Mapping[str, HeldOut] = field(default_factory=dict)


def train(request: Request, announce: Announce, *, announces_each_step: bool = False) -> Trained:
    """Write the model with its new rows trained into `request.out`, whole or not at all."""
    request.validate()
    ids = token_map.new_rows(request.model)
    if not ids:
        raise InputError(
            f"{request.model} has no {token_map.NEW_TOKENS} that lists new rows; "
            "pass a folder that `extend` wrote, or `transplant`"
        )
    if not torch_model.is_installed():
        raise InputError("training needs PyTorch; install brahmic-verify's extra `torch`")
    tensors = _stored_tensors(request.model, ids)
    if request.checkpoints:
        others = {"the model's folder": request.model, "--out": request.out}
        checkpoints.require_usable(request.checkpoints, others)
    baseline = _baseline_folder(request.baseline) if is_the_main_process() else None
    with ExitStack() as stack:
        stage = None
        if is_the_main_process():
            stage = stack.enter_context(new_folder(request.out, request.model))
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        announce("reading the text")
        text, replay = _read(request, scratch)
        job = Job(request, tensors, ids, text, replay, baseline, scratch, stage)
        if request.checkpoints and stage:
            stack.enter_context(checkpoints.claimed(request.checkpoints, _identity(job)))
        elif request.checkpoints:
            checkpoints.require_the_same_run(request.checkpoints, _identity(job))
        warnings = text.warnings + (replay.warnings if replay else [])
        if stage:
            warnings += _copy(request.model, stage, tensors)
        with processes.Child() as child:
            listen = _listener(request.steps, announce, announces_each_step)
            found = child.follow(listen, worker.run, job)
        untrained = [id_ for id_ in token_map.untrained_ids(request.model) if id_ not in found.seen]
        if stage:
            token_map.set_untrained_ids(stage, untrained)
    return _result(found, ids, untrained, warnings)


def _stored_tensors(place: Path, ids: list[int]) -> dict[Path, list[weights.Tensor]]:
    source = ModelFolder(load(place))
    if not source.shards:
        raise InputError(f"{place} has no weights; extend a folder that has them")
    if ids[-1] >= source.rows:
        raise InputError(
            f"{token_map.NEW_TOKENS} lists ID {ids[-1]:,}, and the weights have {source.rows:,} "
            "rows; extend the model again"
        )
    return {shard.absolute(): weights.read_header(shard)[0] for shard in source.shards}


def _baseline_folder(spec: str | None) -> Path | None:
    if spec is None:
        return None
    place = hub_base.download(spec)[0] if spec.startswith("hf:") else Path(spec).expanduser()
    if not place.is_dir() or not weights.shards_in(place):
        raise InputError(
            f"{spec} is no folder with weights",
            remedy="give --baseline the model that was extended",
        )
    return place.absolute()


def _read(request: Request, scratch: Path) -> tuple[Text, Text | None]:
    """Return the corpus, and the text to replay if there is any."""
    sizes = {
        "slot_bytes": max(_PASSAGE_BYTES_FOR_A_TOKEN * request.max_length, _SMALLEST_PASSAGE),
        "most": request.sequences,
    }
    text = read_text(request.corpus, request.reading, scratch / "corpus", **sizes)
    if not request.replay:
        return text, None
    reading = replace(request.reading, language=None)
    return text, read_text(request.replay, reading, scratch / "replay", **sizes)


def _identity(job: Job) -> dict[str, Any]:
    """Return all that decides the weights, each under the name by which the user knows it."""
    request = job.request
    return {
        "the model": _digest_of_the_model(job),
        "the text of --corpus": job.text.sha256,
        "the text of --replay": job.replay.sha256 if job.replay else None,
        "--replay-share": request.replayed,
        "--steps": request.steps,
        "--batch-size": request.batch_size,
        "--max-length": request.max_length,
        "--learning-rate": request.learning_rate,
        "--seed": request.seed,
        "--lora": request.lora,
        "--training-args": digest_of(dict(request.training_args)),
        "the number of processes": process_count(),
    }


def _digest_of_the_model(job: Job) -> str:
    """Return a hash of the tokenizer, the IDs, the tables, and a part of each other tensor."""
    digest = hashlib.sha256(f"{load(job.request.model).sha256} {job.ids}".encode())
    for shard, tensors in job.tensors.items():
        with read_errors(shard), shard.open("rb") as stream:
            for tensor in tensors:
                end = (
                    tensor.end if tensor.token_axis == 0 else min(tensor.end, tensor.start + _PIECE)
                )
                stream.seek(tensor.start)
                for start in range(tensor.start, end, _PIECE):
                    digest.update(stream.read(min(_PIECE, end - start)))
    return digest.hexdigest()


def _copy(source: Path, stage: Path, shards: Mapping[Path, object]) -> list[str]:
    """Copy the folder, less any other copy of its weights, and return a warning about those."""
    stale = []
    for name in other_files.names_in(source):
        is_loaded = (source / name).absolute() in shards or name.endswith(".safetensors.index.json")
        if other_files.are_weights(name) and not (is_loaded or other_files.is_copied(name)):
            stale.append(name)
        else:
            other_files.copy(source / name, stage / name)
    return [f"left out, since they hold the untrained rows: {', '.join(stale)}"] if stale else []


def _listener(steps: int, announce: Announce, each_step: bool) -> Callable[[object], None]:
    """Return a function that shows the child's news: a sentence, or a bar for a step."""
    losses: list[float] = []
    first: list[tuple[int, float]] = []  # The first step that this run made, and when.

    def listen(news: object) -> None:
        if not isinstance(news, Step):
            announce(str(news))
            return
        losses.append(news.loss)
        first[:] = first or [(news.number, time.monotonic())]
        first_number, start = first[0]
        is_a_milestone = news.number % max(1, min(steps // 10, 100)) == 0
        if not (each_step or is_a_milestone or news.number in (first_number, steps)):
            return
        bar = ("#" * (_BAR_WIDTH * news.number // steps)).ljust(_BAR_WIDTH, "-")
        words = f"step {news.number:,} of {steps:,}, training loss {sum(losses) / len(losses):.3f}"
        if first_number < news.number < steps:
            pace = (time.monotonic() - start) / (news.number - first_number)
            minutes, seconds = divmod(round(pace * (steps - news.number)), 60)
            words += f", {minutes:,} min {seconds} s left"
        announce(f"{words} [{bar}]")
        if is_a_milestone:
            losses.clear()

    return listen


def _result(
    found: Measurements, ids: list[int], untrained: list[int], warnings: list[str]
) -> Trained:
    def on_the_corpus(losses: Mapping[str, Loss]) -> float | None:
        each: Sequence[Loss] = [loss for name, loss in losses.items() if name != REPLAYED]
        return sum(loss.total for loss in each) / sum(loss.size for loss in each) if each else None

    before, after = on_the_corpus(found.extended), on_the_corpus(found.trained)
    warnings = warnings + found.warnings
    if before is not None and after is not None and not after < before:
        warnings.append("the loss on held-out text did not fall; give more text, or more steps")
    trained = sorted(set(ids) - set(untrained))
    rows = comparison.by_language(found)
    return Trained(trained, untrained, before, after, found.unit, warnings, rows)
