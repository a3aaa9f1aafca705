"""What `transformers` does when it loads a model and runs it. It needs the extra `torch`."""

import importlib
import importlib.util
import inspect
import math
import os
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from brahmic_verify import processes
from brahmic_verify.errors import MissingInputError, first_line, raise_if_the_machine_failed
from brahmic_verify.observe.trial import Inputs, Trial

SECONDS = 1800  # Of processor time, on all cores together.
# Of a text past either limit, only the last position is tried.
LONGEST_RUN = 4096  # Tokens.
MOST_WORK = 10**12  # Tokens times parameters. A processor takes about a minute for it.
NOT_INSTALLED = (
    "the model was not run; install brahmic-verify's extra `torch`, or run `pip install torch peft`"
)
# A class may be listed under several tasks. Its users take the first of these.
_TASKS = (
    *("CAUSAL_LM", "IMAGE_TEXT_TO_TEXT", "SEQ_TO_SEQ_CAUSAL_LM", "MASKED_LM"),
    *("SEQUENCE_CLASSIFICATION", "TOKEN_CLASSIFICATION", "QUESTION_ANSWERING"),
    *("SPEECH_SEQ_2_SEQ", "CTC"),
)
_OTHER_INPUTS = {"pixel_values", "input_features", "input_values", "bbox", "visual_feats"}
_ADDED_BY_PEFT = re.compile(r"^base_model\.model\.|\.default(?=\.)")
_LOCAL = {"local_files_only": True, "trust_remote_code": False}


def is_installed() -> bool:
    return importlib.util.find_spec("torch") is not None


def libraries() -> tuple[Any, Any]:
    """Return `torch` and `transformers`, in a process that now cannot fetch code."""
    os.environ["HF_HUB_OFFLINE"] = "1"
    # The library loads kernels from the Hub by default, and a config may name one for attention.
    os.environ["USE_HUB_KERNELS"] = "0"
    sys.modules["kernels"] = None  # type: ignore[assignment]
    return importlib.import_module("torch"), importlib.import_module("transformers")


def read_config(folder: Path) -> Any:
    """Return the library's config. Raises MissingInputError for a model that it does not have."""
    _, transformers = libraries()
    stored, _ = transformers.PreTrainedConfig.get_config_dict(folder, **_LOCAL)
    kind = stored.get("model_type")
    if kind not in transformers.CONFIG_MAPPING:
        if "auto_map" in stored:
            raise MissingInputError(
                "the model has code of its own, which is never run; run it by hand if you trust it"
            )
        if kind:
            raise MissingInputError(
                f"`transformers` {transformers.__version__} has no model of the type {kind!r}; "
                "upgrade it, or correct `model_type`"
            )
    return transformers.AutoConfig.from_pretrained(folder, **_LOCAL)


def model_class(config: Any) -> Any:
    """Return the class that the `AutoModel` of the config's task would load."""
    _, transformers = libraries()
    tables = importlib.import_module("transformers.models.auto.modeling_auto")
    named = (config.architectures or [""])[0]
    for task in _TASKS:
        classes = getattr(tables, f"MODEL_FOR_{task}_MAPPING")
        names = getattr(tables, f"MODEL_FOR_{task}_MAPPING_NAMES")
        if named in names.values() and type(config) in classes:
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


def bytes_needed(folder: Path) -> int:
    """Return the size of the parameters that the config describes, without making them."""
    torch, _ = libraries()
    try:
        config = read_config(folder)
        if getattr(config, "quantization_config", None):
            return 0  # The files' size says it better.
        with processes.limits(SECONDS), torch.device("meta"):
            model = model_class(config)(config)
        return int(model.num_parameters() * (config.dtype or torch.bfloat16).itemsize)
    except MissingInputError:
        raise
    except Exception as error:  # Loading meets it again, and reports it.
        raise_if_the_machine_failed(error)
        return 0


def run(folder: Path, adapter: Path | None, inputs: Inputs) -> Trial:
    """Load the model, with an adapter if there is one, and run it on a few tokens."""
    torch, _ = libraries()
    trial = Trial()
    with processes.limits(SECONDS), torch.no_grad():
        model = _load(folder, adapter, trial)
        if model is not None:
            trial.not_finite = _not_finite(model)
            _try(model, inputs, trial)
    return trial


def _error_of(call: Callable[[], object]) -> str | None:
    """Make a call, and return what it raises. A package that is absent is no error of the model."""
    try:
        call()
    except MissingInputError:
        raise
    except ImportError as error:
        raise_if_the_machine_failed(error)
        raise MissingInputError(f"the model was not run: {first_line(error)}") from None
    except Exception as error:
        raise_if_the_machine_failed(error)
        return f"{type(error).__name__}: {first_line(error)}"
    return None


def _load(folder: Path, adapter: Path | None, trial: Trial) -> Any:
    """Return the model, or None if it does not load. What was seen goes into `trial`."""
    loaded = []

    def load(**options: bool) -> None:
        kind = model_class(read_config(folder))
        trial.class_name = kind.__name__
        model, report = kind.from_pretrained(
            folder, use_safetensors=True, output_loading_info=True, **_LOCAL, **options
        )
        trial.missing = sorted(report["missing_keys"])
        trial.unexpected = sorted(report["unexpected_keys"])
        for name, stored, wanted in sorted(report["mismatched_keys"]):
            trial.misshapen.append(f"{name} is {list(stored)}, and should be {list(wanted)}")
        if adapter:
            _add_the_adapter(model, adapter, trial)
        loaded.append(model)

    trial.load_error = _error_of(load)
    if trial.load_error is None:
        return loaded[0]
    if "ignore_mismatched_sizes" in trial.load_error:  # Only a second load names the tensors.
        _error_of(lambda: load(ignore_mismatched_sizes=True))
    return None


def _add_the_adapter(model: Any, adapter: Path, trial: Trial) -> None:
    """Put the adapter into the model, whose embedding grows to its tokenizer as it does in PEFT."""
    peft = importlib.import_module("peft")
    _, transformers = libraries()
    if (adapter / "tokenizer_config.json").exists():
        size = len(transformers.AutoTokenizer.from_pretrained(adapter, **_LOCAL))
        if size > model.get_input_embeddings().num_embeddings:
            model.resize_token_embeddings(size, mean_resizing=False)
    config = peft.PeftConfig.from_pretrained(adapter)
    wrapped = peft.PeftModel(model, config)
    report = wrapped.load_adapter(adapter, "default")
    trial.missing += [_ADDED_BY_PEFT.sub("", name) for name in report.missing_keys]
    trial.unexpected += [_ADDED_BY_PEFT.sub("", name) for name in report.unexpected_keys]
    model.eval()


def _not_finite(model: Any) -> list[str]:
    """Return the parameters that have NaN or infinity. A prompt may never reach an expert's."""
    names = []
    for name, values in model.named_parameters():
        # `max` keeps a NaN, and copies nothing. Minus infinity may forbid a token.
        is_plain = values.is_floating_point() and values.element_size() > 1 and not values.is_meta
        if is_plain and values.numel() and not values.max() < math.inf:
            names.append(name)
    return names


def _try(model: Any, inputs: Inputs, trial: Trial) -> None:
    """Run a loaded model. What was seen goes into `trial`."""
    if model.can_generate():
        stops = model.generation_config.eos_token_id
        trial.stop_ids = [stops] if isinstance(stops, int) else list(stops or ())

    def on_the_prompt() -> None:
        scores = _forward(model, inputs.prompt)
        # Some models forbid a token by giving it minus infinity.
        is_usable = scores.isfinite() | scores.isneginf()
        trial.is_finite = bool(is_usable.all() and scores.isfinite().any())

    error = _error_of(on_the_prompt)
    if error and _OTHER_INPUTS & _parameters(model):
        trial.untried.append(f"{trial.class_name} loads, but does not run on our input ({error})")
        return
    trial.run_error = error
    if error:
        return
    with_the_highest = [*inputs.prompt, inputs.highest_id]
    trial.highest_id_error = _error_of(lambda: _forward(model, with_the_highest))
    _try_the_longest(model, inputs, trial)
    if model.can_generate() and trial.is_finite:
        arguments = _arguments(model, inputs.prompt)
        arguments.pop("decoder_input_ids", None)
        trial.generate_error = _error_of(lambda: model.generate(**arguments, max_new_tokens=2))


def _try_the_longest(model: Any, inputs: Inputs, trial: Trial) -> None:
    longest = inputs.longest
    if longest is None or model.main_input_name != "input_ids":
        return
    if longest <= LONGEST_RUN and longest * model.num_parameters() <= MOST_WORK:
        # Padding takes no position in some models, so fill the text with another token.
        padding = getattr(model.config, "pad_token_id", None)
        filler = next((id_ for id_ in inputs.prompt if id_ != padding), inputs.prompt[0])
        text = ([filler] * longest + list(inputs.prompt))[-longest:]
        trial.longest_error = _error_of(lambda: _forward(model, text))
    elif "position_ids" in _parameters(model):
        last = libraries()[0].tensor([[longest - 1]])
        trial.longest_error = _error_of(
            lambda: _forward(model, inputs.prompt[:1], position_ids=last)
        )
    else:
        trial.untried.append(f"a text of {longest:,} tokens was not tried, since it takes too long")


def _parameters(model: Any) -> set[str]:
    return set(inspect.signature(model.forward).parameters)


def _forward(model: Any, ids: Sequence[int], **more: Any) -> Any:
    """Return the model's logits, or else its first output."""
    if "logits_to_keep" in _parameters(model):
        more["logits_to_keep"] = 1  # Those of a long text take gigabytes.
    return model(**_arguments(model, ids), **more)[0]


def _arguments(model: Any, ids: Sequence[int]) -> dict[str, Any]:
    """Return a batch of one text. A model of sound or images gets a blank one beside it."""
    torch, _ = libraries()
    config, text = model.config, torch.tensor([list(ids)])
    arguments = {}
    if model.main_input_name == "input_values":
        arguments["input_values"] = torch.zeros(1, 16_000, dtype=model.dtype)
    elif model.main_input_name == "input_features" and hasattr(config, "num_mel_bins"):
        shape = (1, config.num_mel_bins, 2 * config.max_source_positions)
        arguments["input_features"] = torch.zeros(shape, dtype=model.dtype)
    elif model.main_input_name == "pixel_values" and hasattr(config, "encoder"):
        side = config.encoder.image_size
        arguments["pixel_values"] = torch.zeros(1, 3, side, side, dtype=model.dtype)
    else:
        arguments["input_ids"] = text
    if config.is_encoder_decoder and "decoder_input_ids" in _parameters(model):
        arguments["decoder_input_ids"] = text[:, -2:]
    return arguments
