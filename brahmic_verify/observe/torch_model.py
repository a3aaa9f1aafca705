"""Loading a model as its users do, with `transformers` and PEFT. It needs the extra `torch`."""

import importlib
import importlib.util
import math
import os
import re
import sys
from pathlib import Path
from typing import Any

from brahmic_verify.errors import MissingInputError
from brahmic_verify.observe import configs
from brahmic_verify.observe.configs import LOCAL
from brahmic_verify.observe.outcomes import Trial, WrongResultError

SECONDS = 1800  # Of processor time for each call, on all cores together.
NOT_INSTALLED = (
    "the model was not run; install brahmic-verify's extra `torch`, or run `pip install torch peft`"
)
# A class may be listed under several tasks. Its users take the first of these.
_TASKS = (
    *("CAUSAL_LM", "IMAGE_TEXT_TO_TEXT", "SEQ_TO_SEQ_CAUSAL_LM", "MASKED_LM"),
    *("SEQUENCE_CLASSIFICATION", "TOKEN_CLASSIFICATION", "QUESTION_ANSWERING"),
    *("SPEECH_SEQ_2_SEQ", "CTC"),
)
_LAYER_NUMBER = re.compile(r"\.\d+\.")
_ADAPTER_NAME = re.compile(r"\.(modules_to_save\.)?default(?=\.|$)")


def is_installed() -> bool:
    return importlib.util.find_spec("torch") is not None


def libraries() -> tuple[Any, Any]:
    """Return `torch` and `transformers`, in a process that now cannot fetch code."""
    os.environ["HF_HUB_OFFLINE"] = "1"
    # The library loads kernels from the Hub by default, and a config may name one for attention.
    os.environ["USE_HUB_KERNELS"] = "0"
    sys.modules["kernels"] = None  # type: ignore[assignment]
    return importlib.import_module("torch"), importlib.import_module("transformers")


def import_the_libraries() -> None:
    """Import what every model needs. That takes seconds, which other checks can use."""
    _, transformers = libraries()
    for name in "AutoConfig", "AutoModel", "AutoTokenizer", "PreTrainedModel":
        getattr(transformers, name)


def read_config(folder: Path) -> Any:
    """Return the library's config. Raises MissingInputError for a model that it does not have."""
    return configs.read(libraries()[1], folder)


def model_class(config: Any) -> Any:
    """Return the class that the `AutoModel` of the config's task would load."""
    _, transformers = libraries()
    tables = importlib.import_module("transformers.models.auto.modeling_auto")
    named = (config.architectures or [""])[0]
    tasks = configs.tasks_of(named)
    for task in _TASKS:
        classes = getattr(tables, f"MODEL_FOR_{task}_MAPPING")
        if task in tasks and type(config) in classes:
            return classes[type(config)]
    found = getattr(transformers, named, None)
    if isinstance(found, type) and issubclass(found, transformers.PreTrainedModel):
        return found
    if not named and type(config) in tables.MODEL_FOR_CAUSAL_LM_MAPPING:
        is_an_encoder = type(config) in tables.MODEL_FOR_MASKED_LM_MAPPING
        if not is_an_encoder and not config.is_encoder_decoder:
            return tables.MODEL_FOR_CAUSAL_LM_MAPPING[type(config)]
    bare = tables.MODEL_MAPPING[type(config)]
    return bare[0] if isinstance(bare, tuple) else bare


def empty_model(config: Any) -> Any:
    """Return the model that a config describes, with shapes and no values."""
    torch, _ = libraries()
    with torch.device("meta"):
        return model_class(config)(config)


def load(folder: Path, trial: Trial, *, without_values: bool = False) -> Any:
    """Return the folder's model. What does not match its weights goes into `trial`."""
    kind = model_class(read_config(folder))
    trial.class_name = kind.__name__
    model, report = kind.from_pretrained(
        folder,
        use_safetensors=True,
        output_loading_info=True,
        ignore_mismatched_sizes=True,  # Otherwise it raises without naming the tensors.
        device_map="meta" if without_values else None,
        **LOCAL,
    )
    for name, saved, wanted in sorted(report["mismatched_keys"]):
        trial.misshapen[name] = list(saved), list(wanted)
    if trial.misshapen:
        name, (saved, wanted) = next(iter(trial.misshapen.items()))
        raise WrongResultError(f"it raises, since {name} is {saved}, and should be {wanted}")
    trial.missing = sorted(report["missing_keys"])
    trial.unexpected = sorted(report["unexpected_keys"])
    in_any_layer = {_LAYER_NUMBER.sub(".0.", name) for name in model.state_dict()}
    trial.surplus_layers = [
        name for name in trial.unexpected if _LAYER_NUMBER.sub(".0.", name) in in_any_layer
    ]
    return model


def load_adapter(folder: Path, trial: Trial) -> Any:
    """Return an adapter on its base, in the class that PEFT chooses for it."""
    libraries()
    peft = importlib.import_module("peft")
    config = peft.PeftConfig.from_pretrained(folder)
    library = str((config.auto_mapping or {}).get("parent_library", "transformers"))
    if config.task_type is None and library.partition(".")[0] != "transformers":
        raise MissingInputError(f"the adapter was not run, since PEFT would import {library}")
    read_config(Path(config.base_model_name_or_path))  # Raises for a base with code of its own.
    wrapper = peft.MODEL_TYPE_TO_PEFT_MODEL_MAPPING.get(config.task_type, peft.PeftModel)
    loader = getattr(peft, f"Auto{wrapper.__name__}")
    trial.class_name = loader.__name__
    model = loader.from_pretrained(folder, trust_remote_code=False)
    # Only this way of loading says which tensors found their place.
    report = model.load_adapter(folder, "default")
    trial.missing = sorted(_ADAPTER_NAME.sub("", name) for name in report.missing_keys)
    trial.unexpected = sorted(_ADAPTER_NAME.sub("", name) for name in report.unexpected_keys)
    return model.eval()


def not_finite(model: Any) -> list[str]:
    """Return the parameters that have NaN or infinity. A prompt may never reach an expert's."""
    names = []
    for name, values in model.named_parameters():
        # `max` keeps a NaN, and copies nothing. Minus infinity may forbid a token.
        is_plain = values.is_floating_point() and values.element_size() > 1 and not values.is_meta
        if is_plain and values.numel() and not values.max() < math.inf:
            names.append(name)
    return names
