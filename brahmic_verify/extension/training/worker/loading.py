"""Loading a model with the head that predicts tokens, and finding out what it can be trained on."""

from pathlib import Path
from typing import Any

import torch
from transformers.models.auto import modeling_auto

from brahmic_verify import machine
from brahmic_verify.errors import InputError
from brahmic_verify.extension.training import objectives
from brahmic_verify.extension.training.objectives import IGNORED, Objective
from brahmic_verify.memory import require_memory
from brahmic_verify.observe import configs, torch_model
from brahmic_verify.observe.auto import frame_of
from brahmic_verify.observe.configs import LOCAL
from brahmic_verify.tokenizer import folder as files

_MASKED, _CAUSAL = "MASKED_LM", "CAUSAL_LM"
_WRITE_TEXT = (_CAUSAL, "IMAGE_TEXT_TO_TEXT", "SEQ_TO_SEQ_CAUSAL_LM")
_NO_HEAD = (
    "has no head that predicts tokens, so text alone cannot train its rows; extend and train the "
    "language model that it was made from, or fine-tune this one on its own task"
)
_PROBE_LENGTH = 6


def load_model(folder: Path, stored_type: torch.dtype, arguments: Any) -> tuple[Any, str]:
    """Return the model on its device with frozen weights, and the library's name for its task."""
    config = torch_model.read_config(folder)
    kind, task = _class_with_a_head(config, folder)
    dtype = _type_to_compute_in(stored_type, arguments)
    if arguments.device.type == "cpu":
        with torch.device("meta"):
            size = dtype.itemsize * kind(config).num_parameters()
        require_memory(size, "train it on a larger machine")
    model, report = kind.from_pretrained(
        folder, dtype=dtype, use_safetensors=True, output_loading_info=True, **LOCAL
    )
    if report["missing_keys"]:
        raise InputError(f"the model lacks {min(report['missing_keys'])}, and so {_NO_HEAD}")
    model.config.get_text_config().use_cache = False
    return model.requires_grad_(False).to(arguments.device), task


def _type_to_compute_in(stored: torch.dtype, arguments: Any) -> torch.dtype:
    """Return the stored type if the device is good at it or the user asks for it, else float32."""
    if arguments.device.type == "cpu":
        # Most processors take ten times as long in half precision.
        is_good = stored == torch.bfloat16 and arguments.bf16
    elif stored == torch.bfloat16 and arguments.device.type == "cuda":
        is_good = torch.cuda.is_bf16_supported()
    else:
        is_good = stored in (torch.bfloat16, torch.float16)
    return stored if is_good else torch.float32


def require_room_for_a_batch(folder: Path, batch_size: int, length: int) -> None:
    """Raise InputError if even the least that a step on a processor needs is more than is free."""
    config = torch_model.read_config(folder).get_text_config()
    width, layers = (getattr(config, key, 0) or 0 for key in ("hidden_size", "num_hidden_layers"))
    # The logits, their softmax and its gradient; and what each layer keeps for the way back.
    needed = 4 * batch_size * length * (3 * config.vocab_size + 8 * width * layers)
    free = machine.free_memory()
    if free is not None and needed > free:
        raise InputError(
            f"a batch of {batch_size:,} sequences needs over {needed / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB is free",
            remedy="lower --batch-size, and set `gradient_accumulation_steps` in --training-args",
        )


def _class_with_a_head(config: Any, folder: Path) -> tuple[Any, str]:
    classes = {}
    for task in *_WRITE_TEXT, _MASKED:
        mapping = getattr(modeling_auto, f"MODEL_FOR_{task}_MAPPING")
        if type(config) in mapping and mapping[type(config)].main_input_name == "input_ids":
            classes[task] = mapping[type(config)]
    saved_as = torch_model.model_class(config)
    for task, kind in classes.items():
        if kind is saved_as:
            return kind, task
    # An encoder saved for pre-training has that head among others. Loading shows if it is there.
    if _MASKED in classes and not config.is_encoder_decoder:
        return classes[_MASKED], _MASKED
    # The saved name may be the bare model's, or a wrapper's, over weights that have the head.
    has_another_head = configs.tasks_of(saved_as.__name__) and "For" in saved_as.__name__
    if not (has_another_head or files.files_in(folder, files.SENTENCE_CONFIGS)):
        for task in _WRITE_TEXT[::-1] if config.is_encoder_decoder else _WRITE_TEXT:
            if task in classes:
                return classes[task], task
    raise InputError(f"{saved_as.__name__} {_NO_HEAD}")


def objective_of(model: Any, task: str, tokenizer: Any) -> Objective:
    """Return what the model is to predict. Raises InputError if it would see the answer."""
    before, after = frame_of(tokenizer.encode("a", add_special_tokens=False), tokenizer.encode("a"))
    has_an_encoder = model.config.is_encoder_decoder and task != _CAUSAL
    if task != _MASKED:
        _require_no_look_ahead(model, has_an_encoder)
    if task != _MASKED and not has_an_encoder:
        starts = [*before, tokenizer.bos_token_id, tokenizer.eos_token_id, *tokenizer.encode("\n")]
        return objectives.NextToken(next(id_ for id_ in starts if id_ is not None))
    vocabulary = tokenizer.get_vocab()
    names = [name for n in range(100) for name in (f"<extra_id_{n}>", f"▁<extra_id_{n}>")]
    sentinels = [vocabulary[name] for name in names if name in vocabulary]
    if sentinels and has_an_encoder:
        return objectives.HiddenSpans(sentinels, after)
    if tokenizer.mask_token_id is None:
        raise InputError(
            "the tokenizer has no token to hide text with; name a `mask_token` in its config, or "
            "fine-tune the model on its own task"
        )
    return objectives.MaskedTokens(tokenizer.mask_token_id, before, after, has_an_encoder)


@torch.no_grad()
def _require_no_look_ahead(model: Any, has_an_encoder: bool) -> None:
    """Raise InputError if the predictions up to the last token change when that token does."""
    ids = torch.arange(10, 10 + _PROBE_LENGTH, device=model.device)[None]
    changed = ids.clone()
    changed[0, -1] += 1

    def predictions(target: torch.Tensor) -> Any:
        if has_an_encoder:
            return model(input_ids=ids, labels=target).logits.float()
        return model(input_ids=target).logits[:, :-1].float()

    first, second = predictions(ids), predictions(changed)
    rounding = 2e-5 if model.dtype == torch.float32 else 2e-2
    if (first - second).abs().max() > rounding * first.abs().max():
        raise InputError(
            f"{type(model).__name__} sees the token that it is to predict, so plain text would "
            "teach it nothing; fine-tune it with its own objective"
        )


def loss_of(model: Any, objective: Objective, ids: torch.Tensor, labels: torch.Tensor) -> Any:
    """Return the mean loss of a batch."""
    if not isinstance(objective, objectives.NextToken):
        return model(input_ids=ids, labels=labels).loss
    # Most causal classes shift their labels by one place, but BART's kind does not.
    following = torch.nn.functional.pad(labels[:, 1:], (0, 1), value=IGNORED)
    logits = model(input_ids=ids).logits.float()
    return torch.nn.functional.cross_entropy(logits.flatten(0, 1), following.flatten())


def positions_of(config: Any) -> int:
    """Return how many tokens of text fit in a sequence, with room for special tokens."""
    positions = getattr(config.get_text_config(), "max_position_embeddings", None)
    return max(positions - 8, 2) if isinstance(positions, int) and positions > 0 else 10**6
