"""What `transformers.AutoTokenizer` does with a folder."""

import inspect
import json
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from brahmic_verify import processes
from brahmic_verify.errors import first_line, panics_as_errors, raise_if_the_machine_failed
from brahmic_verify.observe.outcomes import trace_of

SECONDS = 120  # Of processor time, for each call.
_ROLES = ("bos_token", "eos_token", "pad_token", "unk_token")
Frame = tuple[list[int], list[int]]


@dataclass(frozen=True)
class Loaded:
    error: str | None = None
    class_name: str = ""
    size: int = 0
    roles: dict[str, tuple[str, int | None]] = field(default_factory=dict)  # Text and ID.
    bare: list[int] = field(default_factory=list)  # "a" without special tokens,
    framed: list[int] = field(default_factory=list)  # and by default.
    inputs: Sequence[str] = ()  # What it hands the model.
    templates: dict[str, str] = field(default_factory=dict)
    padding_side: str = "right"
    trace: str = ""  # The error's whole message, and the library's code around it.

    @property
    def frame(self) -> Frame:
        """The IDs that a default `encode` puts before a text, and after it."""
        return frame_of(self.bare, self.framed)


def frame_of(bare: list[int], framed: list[int]) -> Frame:
    """Return the IDs that stand before a text's own, and those after them.

    >>> frame_of([7, 8], [1, 7, 8, 2])
    ([1], [2])
    """
    starts = (at for at in range(len(framed)) if framed[at : at + len(bare)] == bare)
    start = next(starts, 0)
    return framed[:start], framed[start + len(bare) :]


def library() -> Any:
    """Return `transformers`, without PyTorch: tokenizers need not wait for it."""
    sys.modules["torch"] = None  # type: ignore[assignment]
    import transformers
    import transformers.tokenization_utils_base

    return transformers


@lru_cache(maxsize=1)
def tokenizer(folder: Path, loader: str) -> Any:
    """Return the library's tokenizer, which is kept until another is asked for."""
    tokenizer.cache_clear()  # Or the last one would stay in memory while this one loads.
    return load_tokenizer(folder, loader)


def load_tokenizer(folder: Path, loader: str) -> Any:
    """Return a new tokenizer from a class such as `AutoTokenizer`."""
    with processes.limits(SECONDS):
        load = getattr(library(), loader).from_pretrained
        loaded = load(folder, local_files_only=True, trust_remote_code=False)
    # Saved dropout has a check of its own, and would make every comparison a matter of chance.
    model = getattr(getattr(loaded, "backend_tokenizer", None), "model", None)
    if model is not None and getattr(model, "dropout", None):
        model.dropout = None
    return loaded


def load(folder: Path, loader: str) -> Loaded:
    """Load a folder with a class such as `AutoTokenizer`, and describe the result."""
    getattr(library(), loader)  # If the library itself does not import, no folder is to blame.
    try:
        with panics_as_errors():
            auto = tokenizer(folder, loader)
            return Loaded(
                class_name=type(auto).__name__,
                size=len(auto),
                roles=_roles(auto),
                bare=auto.encode("a", add_special_tokens=False),
                framed=auto.encode("a"),
                inputs=auto.model_input_names,
                templates=_templates(auto),
                padding_side=auto.padding_side,
            )
    except Exception as error:
        raise_if_the_machine_failed(error)
        return Loaded(first_line(error), trace=trace_of(error))


def _roles(auto: Any) -> dict[str, tuple[str, int | None]]:
    named = {key: getattr(auto, key) for key in _ROLES} | getattr(auto, "special_tokens_map", {})
    return {
        key.removesuffix("_token"): (literal, auto.convert_tokens_to_ids(literal))
        for key, literal in named.items()
        if literal and isinstance(literal, str)
    }


def _templates(auto: Any) -> dict[str, str]:
    held = getattr(auto, "chat_template", None)
    by_name = held if isinstance(held, dict) else {"default": held}
    return {str(name): str(template) for name, template in by_name.items() if template}


def encode(folder: Path, loader: str, texts: list[str]) -> list[list[int]]:
    """Return each text's IDs, without special tokens."""
    auto = tokenizer(folder, loader)
    with processes.limits(SECONDS):
        return [auto.encode(text, add_special_tokens=False, verbose=False) for text in texts]


def decode(folder: Path, loader: str, sequences: list[list[int]]) -> list[str]:
    """Return the text of each list of IDs."""
    auto = tokenizer(folder, loader)
    # A speech model's class merges repeated tokens, since its model writes one for each frame.
    options = {"group_tokens": False} if "CTC" in type(auto).__name__ else {}
    with processes.limits(SECONDS):
        return [auto.decode(ids, **options) for ids in sequences]


def pieces(folder: Path, loader: str, texts: list[str]) -> list[list[str]]:
    """Return each text's tokens, as the vocabulary spells them."""
    with processes.limits(SECONDS):
        return list(map(tokenizer(folder, loader).tokenize, texts))


class Behaviour(NamedTuple):
    """What a model gets from a tokenizer."""

    roles: dict[str, tuple[str, int | None]]
    pair: dict[str, list[int]]  # Every input that it makes of two texts.
    ids: list[list[int]]  # Of each text that was asked for, without special tokens.
    own_methods: list[str]  # Those by which its class does more than the generic one.


def behaviour(folder: Path, texts: list[str]) -> Behaviour | None:
    """Return what `AutoTokenizer` does with some texts, or None if it does not load the folder."""
    if load(folder, "AutoTokenizer").error:
        return None
    auto, generic = tokenizer(folder, "AutoTokenizer"), library().TokenizersBackend
    methods = []
    for kind in set(type(auto).__mro__) - set(generic.__mro__):
        methods += [name for name, value in vars(kind).items() if inspect.isfunction(value)]
    with processes.limits(SECONDS):
        ids = [auto.encode(text, add_special_tokens=False, verbose=False) for text in texts]
        pair = dict(auto("a b", "c"))
    return Behaviour(_roles(auto), pair, ids, sorted(set(methods) - {"__init__"}))


def vocabulary(folder: Path, loader: str) -> dict[str, int]:
    return dict(tokenizer(folder, loader).get_vocab())


def converted(folder: Path, loader: str = "AutoTokenizer") -> dict[str, Any] | None:
    """Return the tokenizer.json that a class makes of the folder, if it makes one."""
    if load(folder, loader).error:
        return None
    backend = getattr(tokenizer(folder, loader), "backend_tokenizer", None)
    return None if backend is None else dict(json.loads(backend.to_str()))


def pipeline(folder: Path) -> dict[str, Any] | None:
    """Like `converted`, without the vocabulary and the merges."""
    if document := converted(folder):
        document["model"] = {
            k: v for k, v in document["model"].items() if k not in ("vocab", "merges")
        }
    return document


def objections_to_generation(settings: Any) -> tuple[str | None, str | None]:
    """Return why the library refuses a generation config, and why it would not save it."""
    kind = library().GenerationConfig
    loaded = None
    try:
        with processes.limits(SECONDS):
            loaded = kind.from_dict(dict(settings))
            loaded.validate(strict=True)
    except ImportError:  # A few settings need PyTorch, which this process does without.
        return None, None
    except Exception as error:
        raise_if_the_machine_failed(error)
        if loaded is None:
            return first_line(error), None
        listed = [line[2:] for line in str(error).splitlines() if line.startswith("- ")]
        return None, listed[0].partition(". ")[0] if listed else first_line(error)
    return None, None
