"""`transformers`' Trainer, set up to train a few parameters and to save only those."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load_file, save_file
from transformers import PrinterCallback, Trainer, TrainerCallback, TrainingArguments

from brahmic_verify import processes
from brahmic_verify.errors import InputError, first_line
from brahmic_verify.extension.training import checkpoints
from brahmic_verify.extension.training.job import Job, Step
from brahmic_verify.extension.training.objectives import Objective
from brahmic_verify.extension.training.options import DEFAULT_CHECKPOINT_EVERY, process_count
from brahmic_verify.extension.training.worker.loading import loss_of
from brahmic_verify.extension.training.worker.sequences import Sequences
from brahmic_verify.extension.training.worker.trainable import Trainable

_WARM_UP = 0.05  # Of the steps.
_KEPT_CHECKPOINTS = 2
_WEIGHTS = "model.safetensors"  # `Trainer` loads a file of this name when it resumes.
_SEEN = "ids_seen"


def training_arguments(job: Job, stored_type: torch.dtype) -> TrainingArguments:
    """Return our defaults, under the user's own fields and options."""
    request = job.request
    known = {each.name for each in fields(TrainingArguments)}
    for name in sorted(request.training_args.keys() - known):
        raise InputError(f"`TrainingArguments` has no field `{name}`", remedy="correct its name")
    use_cpu = request.training_args.get("use_cpu") or not torch.accelerator.is_available()
    defaults: dict[str, Any] = {
        "use_cpu": use_cpu,
        "ddp_backend": "gloo" if use_cpu and process_count() > 1 else None,
        # Gradients in float16 vanish unless the loss is scaled.
        "fp16": stored_type == torch.float16
        and not use_cpu
        and "bf16" not in request.training_args,
        "optim": "adamw_torch",
        "warmup_steps": int(_WARM_UP * request.steps),
        "max_grad_norm": 0,
        "logging_strategy": "no",
        "report_to": "none",
        "dataloader_pin_memory": not use_cpu,
    }
    ours: dict[str, Any] = {
        "output_dir": str(request.checkpoints or job.scratch / "trainer"),
        "max_steps": request.steps,
        "per_device_train_batch_size": request.batch_size,
        "seed": request.seed,
        "save_strategy": "steps" if request.checkpoints else "no",
        "save_steps": request.checkpoint_every or DEFAULT_CHECKPOINT_EVERY,
        "save_total_limit": None,  # It would remove the old before the new is marked as whole.
        "remove_unused_columns": False,
        "disable_tqdm": True,
    }
    try:
        return TrainingArguments(**defaults | dict(request.training_args) | ours)
    except (TypeError, ValueError) as error:
        cause = f"`TrainingArguments` refuses the fields ({first_line(error)})"
        raise InputError(cause, remedy="correct --training-args") from None


class RowTrainer(Trainer):
    """Trains what a `Trainable` has added to a model, and remembers which IDs it has seen."""

    def __init__(
        self,
        job: Job,
        arguments: TrainingArguments,
        model: Any,
        trainable: Trainable,
        objective: Objective,
        sequences: Sequences,
    ) -> None:
        kind, settings = Trainer.get_optimizer_cls_and_kwargs(arguments)
        groups = trainable.parameter_groups(job.request.learning_rate)
        optimizer = kind(groups, **settings | {"weight_decay": arguments.weight_decay})
        super().__init__(model, arguments, train_dataset=sequences, optimizers=(optimizer, None))
        self.model_accepts_loss_kwargs = False  # So that `Trainer` averages accumulated batches.
        self._job, self._objective = job, objective
        self._ids = torch.tensor(job.ids, device=arguments.device)
        self._seen = torch.zeros(len(job.ids), device=arguments.device)
        self.losses: list[float] = []  # Of the batches since the last step.
        self.remove_callback(PrinterCallback)
        self.add_callback(_AtEachStep(self, job))

    def run(self) -> set[int]:
        """Train, from the last whole checkpoint if there is one, and return the new IDs seen."""
        place = self._job.request.checkpoints
        self.accelerator.wait_for_everyone()  # The main process has tidied the folder by then.
        checkpoint = checkpoints.last_whole(place) if place else None
        if checkpoint:
            processes.tell(f"resuming from {checkpoint}")
            self._seen = load_file(checkpoint / _WEIGHTS)[_SEEN].to(self._seen)
        self.train(resume_from_checkpoint=str(checkpoint) if checkpoint else None)
        return set(self._ids[self._seen_by_any_process() > 0].tolist())

    def _seen_by_any_process(self) -> Any:
        return self.accelerator.reduce(self._seen, "sum").clamp(max=1)

    def compute_loss(self, model: Any, inputs: Any, *_: Any, **__: Any) -> Any:
        self._seen[torch.isin(self._ids, inputs["text"])] = 1
        loss = loss_of(model, self._objective, inputs["input_ids"], inputs["labels"])
        if not loss.isfinite():
            raise InputError(
                f"the loss is not finite at step {self.state.global_step + 1}, so nothing was "
                "written; lower --learning-rate, or see what `check --run-model` says"
            )
        self.losses.append(loss.item())
        return loss

    def save_model(self, output_dir: str | None = None, _internal_call: bool = False) -> None:
        """Save the trainable parameters alone. The frozen ones are in the model's own folder."""
        assert output_dir is not None
        assert self.model is not None
        tensors: dict[str, torch.Tensor] = {
            name: each for name, each in self.model.named_parameters() if each.requires_grad
        }
        tensors[_SEEN] = self._seen_by_any_process()
        if self.args.should_save:
            Path(output_dir).mkdir(parents=True, exist_ok=True)
            save_file(tensors, Path(output_dir, _WEIGHTS))


class _AtEachStep(TrainerCallback):
    """Sets Adam's `eps`, reports the loss, and marks each checkpoint once it is whole."""

    def __init__(self, trainer: RowTrainer, job: Job) -> None:
        self._trainer, self._request = trainer, job.request

    def on_pre_optimizer_step(self, *_: Any, **given: Any) -> None:
        if "adam_epsilon" in self._request.training_args:
            return
        for group in given["optimizer"].param_groups:
            gradient = group["params"][0].grad
            if group.get("rows") and "betas" in group and gradient is not None:
                # With its usual `eps`, Adam blows a faint gradient up to a full step. The output
                # rows of all tokens that a batch lacks would sink as fast as the others learn.
                group["eps"] = float(gradient.square().mean().sqrt()) + 1e-12

    def on_step_end(self, args: Any, state: Any, *_: Any, **__: Any) -> None:
        losses = self._trainer.losses
        processes.tell(Step(state.global_step, sum(losses) / len(losses)))
        losses.clear()

    def on_save(self, args: Any, state: Any, *_: Any, **__: Any) -> None:
        self._trainer.accelerator.wait_for_everyone()  # Each saves its own random state.
        if args.should_save:
            keep = self._request.training_args.get("save_total_limit") or _KEPT_CHECKPOINTS
            checkpoints.mark_as_whole(Path(args.output_dir), state.global_step, keep)
