"""What `transformers.AutoConfig` makes of a model's config.json. It needs no PyTorch."""

import importlib
import inspect
import json
import re
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from brahmic_verify import processes
from brahmic_verify.errors import MissingInputError
from brahmic_verify.observe import auto
from brahmic_verify.observe.outcomes import Call, Outcome, attempt

TASKS_THAT_WRITE = {"CAUSAL_LM", "SEQ_TO_SEQ_CAUSAL_LM", "IMAGE_TEXT_TO_TEXT", "SPEECH_SEQ_2_SEQ"}
LOCAL = {"local_files_only": True, "trust_remote_code": False}


@dataclass(frozen=True)
class Described:
    """A config as the library has it. All is empty unless `loading` has worked."""

    loading: Outcome
    values: dict[str, Any] = field(default_factory=dict)  # With the class's defaults.
    text_side: str | None = None  # The key that holds the language model's settings.
    tasks: frozenset[str] = frozenset()  # Such as "CAUSAL_LM", by its `architectures`.
    tasks_of_its_type: frozenset[str] = frozenset()  # Those of every class of its `model_type`.


def read(transformers: Any, folder: Path) -> Any:
    """Return the library's config. Raises MissingInputError for a model that it does not have."""
    stored, _ = transformers.PreTrainedConfig.get_config_dict(folder, **LOCAL)
    kind = stored.get("model_type")
    if isinstance(kind, str | None) and kind not in transformers.CONFIG_MAPPING:
        if "auto_map" in stored:
            raise MissingInputError(
                "the model has code of its own, which is never run; run it by hand if you trust it"
            )
        if kind and not model_type_of(stored.get("architectures")):
            raise MissingInputError(
                f"`transformers` {transformers.__version__} has no model of the type {kind!r}; "
                "upgrade it, or correct `model_type`"
            )
    return transformers.AutoConfig.from_pretrained(folder, **LOCAL)


@lru_cache(maxsize=1)
def describe(folder: Path) -> Described:
    """Load a folder's config.json with `AutoConfig`, and describe the result."""
    with processes.limits(auto.SECONDS):
        loading = attempt(LOAD, folder)
    config, loading.result = loading.result, None
    if config is None:
        return Described(loading)
    # Through JSON, since some values are of classes that the parent must not have to import.
    values = json.loads(json.dumps(config.to_dict(), default=str))
    of_its_type = [task for task, table in _classes_by_task().items() if config.model_type in table]
    tasks = tasks_of(str((config.architectures or [""])[0]))
    return Described(loading, values, _text_side(config), tasks, frozenset(of_its_type))


def _text_side(config: Any) -> str | None:
    try:
        text_config = config.get_text_config(decoder=True)
    except ValueError:  # It has several.
        return None
    return next((key for key, value in vars(config).items() if value is text_config), None)


@cache
def _classes_by_task() -> dict[str, dict[str, Any]]:
    """Return the library's tables of class names, by task and then by the type of model."""
    tables = importlib.import_module("transformers.models.auto.modeling_auto")
    found = {"BASE": tables.MODEL_MAPPING_NAMES}
    for name, table in vars(tables).items():
        task = re.fullmatch(r"MODEL_FOR_(\w+)_MAPPING_NAMES", name)
        if task:
            found[task[1]] = table
    return found


def _listings(class_name: str) -> list[tuple[str, str]]:
    """Return each task and type of model under which the library lists a class."""
    found = []
    for task, table in _classes_by_task().items():
        for model_type, names in table.items():
            if class_name in ([names] if isinstance(names, str) else names):
                found.append((task, model_type))
    return found


def tasks_of(class_name: str) -> frozenset[str]:
    """Return the tasks for which an `Auto` class loads this one."""
    return frozenset(task for task, _ in _listings(class_name))


def model_type_of(architectures: object) -> str | None:
    """Return the `model_type` that goes with a config's `architectures`, if the library has it."""
    if not isinstance(architectures, list) or not architectures:
        return None
    return next((kind for _, kind in _listings(str(architectures[0]))), None)


def fitting_model_type(architectures: object) -> str | None:
    """Return the same in a process that has not imported the library yet."""
    auto.library()
    return model_type_of(architectures)


def is_read_by_the_model(folder: Path, key: str) -> bool:
    """Return whether the library's code for this model names a setting, or True if unknown."""
    config = describe(folder)
    if not config.loading.has_worked:
        return True
    config_class = auto.library().CONFIG_MAPPING[config.values["model_type"]]
    sources = list(Path(inspect.getfile(config_class)).parent.glob("modeling_*.py"))
    code = "".join(path.read_text("utf-8") for path in sources)
    # A model that is put together from others has their code too.
    return not sources or key in code or ".from_config(" in code


def tokenizer_class(folder: Path) -> Any:
    """Return the tokenizer class of the model's type, or None."""
    tables = importlib.import_module("transformers.models.auto.tokenization_auto")
    name = tables.TOKENIZER_MAPPING_NAMES.get(describe(folder).values.get("model_type"))
    return tables.tokenizer_class_from_name(name) if name else None


LOAD = Call(
    "loading the config",
    "AutoConfig.from_pretrained(folder)",
    lambda folder: read(auto.library(), folder),
)
