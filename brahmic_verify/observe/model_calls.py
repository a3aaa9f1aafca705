"""Loading a model once, and making every call that applies to it. It needs the extra `torch`."""

from collections.abc import Container, Sequence
from pathlib import Path
from typing import Any

from brahmic_verify import processes
from brahmic_verify.errors import raise_if_the_machine_failed
from brahmic_verify.memory import require_memory
from brahmic_verify.observe import media_calls, text_calls, torch_model
from brahmic_verify.observe.model_user import COMPARED_POSITIONS, Inputs, User
from brahmic_verify.observe.outcomes import Call, Outcome, Trial, attempt, make_calls

LOAD = "loading the model"
IF_TOO_LARGE = "use a larger machine, or leave out --run-model"
# A config that describes this many times the saved bytes cannot be that of these weights.
_FAR_TOO_LARGE = 8


def run(folder: Path, base: Path, inputs: Inputs, only: Container[str] | None = None) -> Trial:
    """Load a model and call it. For an adapter, `base` is another folder than its own."""
    torch, _ = torch_model.libraries()
    trial = Trial(is_an_adapter=folder != base)
    with torch.no_grad():
        model = _load(folder, base, trial)
        if model is None:
            return trial
        if only is None:
            trial.not_finite = torch_model.not_finite(model)
        user = User(folder, model, inputs, trial)
        if user.writes_text:
            trial.stop_ids = _stop_ids(user)
        if inputs.to_compare and "CAUSAL_LM" in user.tasks:
            trial.logits = attempt(Call("", "", _logits_to_compare), user).result
        calls = (*text_calls.CALLS, *media_calls.CALLS)
        trial.outcomes += _less_needless(make_calls(calls, user, torch_model.SECONDS, only))
    return trial


def _stop_ids(user: User) -> list[int]:
    stops = user.bare_model.generation_config.eos_token_id
    if stops is None:
        return []
    return list(stops) if isinstance(stops, list) else [stops]


def _logits_to_compare(user: User) -> Any:
    with processes.limits(torch_model.SECONDS):
        logits = user.forward(user.from_ids(user.inputs.to_compare))
    return logits[0, -COMPARED_POSITIONS:].float().numpy()


def _load(folder: Path, base: Path, trial: Trial) -> Any:
    """Return the model, or None if it cannot be called. The outcome goes into `trial`."""
    saved = sum(path.stat().st_size for path in base.glob("*.safetensors"))
    described = _bytes_described(base)
    # The library would fill the difference with random values, which could take all memory.
    without_values = folder == base and described > _FAR_TOO_LARGE * saved
    if not without_values:
        require_memory(max(described, saved), IF_TOO_LARGE)

    def load(_: None) -> Any:
        if folder != base:
            return torch_model.load_adapter(folder, trial)
        return torch_model.load(folder, trial, without_values=without_values)

    code = "AutoModel" if folder == base else "AutoPeftModel"
    with processes.limits(torch_model.SECONDS):
        loading = attempt(Call(LOAD, f"{code}.from_pretrained(folder)", load), None)
    model, loading.result = loading.result, None
    trial.outcomes.append(loading)
    return None if without_values else model


def _bytes_described(folder: Path) -> int:
    """Return the size of the parameters that the config describes, without making them."""
    torch, _ = torch_model.libraries()
    try:
        with processes.limits(torch_model.SECONDS):
            config = torch_model.read_config(folder)
            if getattr(config, "quantization_config", None):
                return 0  # The files' size says it better.
            parameters = torch_model.empty_model(config).num_parameters()
        return int(parameters * (config.dtype or torch.bfloat16).itemsize)
    except Exception as error:  # Loading meets it again, and reports it.
        raise_if_the_machine_failed(error)
        return 0


def _less_needless(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Leave out that a model does not run on text alone, if it got an image or sound with it."""
    of_media = (media_calls.IMAGE.name, media_calls.SOUND.name)
    if not any(each.call in of_media and not each.not_made for each in outcomes):
        return list(outcomes)
    return [each for each in outcomes if not (each.call == text_calls.TEXT.name and each.not_made)]
