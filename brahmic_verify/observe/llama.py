"""What llama.cpp does with the vocabulary of a GGUF file. It needs the extra `gguf`."""

import atexit
import ctypes
import importlib.util
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from brahmic_verify import machine, processes
from brahmic_verify.errors import MissingInputError, UnfinishedError

SECONDS = 300  # Of processor time, for each call.
NOT_INSTALLED = (
    "llama.cpp's own encoding was not checked; install brahmic-verify's extra `gguf`, "
    "or run `pip install llama-cpp-python`"
)
_loaded: dict["Source", Any] = {}  # In the child: the one model in memory.


class Source(NamedTuple):
    path: Path
    sha256: str  # So that a file which has changed is loaded again.
    pre: str | None = None  # In place of the file's `tokenizer.ggml.pre`.
    overrides: tuple[tuple[str, float], ...] = ()  # In place of other settings, by key.


class RefusedError(MissingInputError):
    """llama.cpp does not load a file."""

    reason = ""  # In its own words.

    @property
    def may_be_newer(self) -> bool:
        """Whether the file names something that a later llama.cpp may have."""
        return "unknown" in self.reason or "invalid ggml type" in self.reason


def is_installed() -> bool:
    return importlib.util.find_spec("llama_cpp") is not None


def encode(source: Source, texts: Sequence[str], *, framed: bool = False) -> list[list[int]]:
    """Return each text's IDs. Raises MissingInputError if llama.cpp is absent or refuses."""
    return _ask(_encode, source, list(texts), framed)


def decode(source: Source, sequences: Sequence[list[int]]) -> list[str]:
    return _ask(_decode, source, list(sequences))


def _ask(question: Callable[..., processes.Result], *arguments: object) -> processes.Result:
    if not is_installed():
        raise MissingInputError(NOT_INSTALLED)
    return _child(os.getpid()).submit(question, *arguments).result()


@cache
def _child(_owner: int) -> processes.Child:
    """Return this process's child. A forked copy of the process needs one of its own."""
    atexit.register((stack := ExitStack()).close)
    return stack.enter_context(processes.Child())


def _encode(source: Source, texts: list[str], framed: bool) -> list[list[int]]:
    library, vocabulary = _vocabulary(source)

    def each() -> Iterator[list[int]]:
        for text in map(str.encode, texts):
            room = (library.llama_token * (4 * len(text) + 8))()
            count = library.llama_tokenize(
                vocabulary, text, len(text), room, len(room), framed, True
            )
            yield room[:count]

    with processes.limits(SECONDS):
        return list(each())


def _decode(source: Source, sequences: list[list[int]]) -> list[str]:
    library, vocabulary = _vocabulary(source)

    def text(ids: list[int]) -> str:
        given = (vocabulary, (library.llama_token * len(ids))(*ids), len(ids))
        size = -library.llama_detokenize(*given, None, 0, False, True)
        room = ctypes.create_string_buffer(size)
        size = library.llama_detokenize(*given, room, size, False, True)
        return room.raw[:size].decode(errors="replace")

    with processes.limits(SECONDS):
        return list(map(text, sequences))


def _vocabulary(source: Source) -> tuple[Any, Any]:
    library = importlib.import_module("llama_cpp")
    if source not in _loaded:
        while _loaded:
            library.llama_model_free(_loaded.popitem()[1])
        _loaded[source] = load(library, source, vocab_only=True)
    return library, library.llama_model_get_vocab(_loaded[source])


def load(library: Any, source: Source, *, vocab_only: bool) -> Any:
    """Return llama.cpp's model, in this process. Raises RefusedError if it makes none."""
    settings, log = library.llama_model_default_params(), list[bytes]()
    settings.vocab_only = vocab_only
    settings.n_gpu_layers = 0
    overrides = _overrides(library, source)  # The name keeps them alive.
    settings.kv_overrides = overrides
    listener = library.llama_log_callback(lambda _level, line, _data: log.append(line))
    library.llama_log_set(listener, None)
    with processes.limits(SECONDS):
        model = library.llama_model_load_from_file(os.fsencode(source.path), settings)
    library.llama_log_set(library.llama_log_callback(), None)
    if not model:
        trouble = machine.trouble_in(b"".join(log[-5:]).decode(errors="replace"))
        if trouble:
            raise UnfinishedError(trouble)
        errors = [line for line in log if b"error" in line] or [b"it gives no reason"]
        cause = errors[0].decode(errors="replace").rpartition("error loading model")[2]
        cause = cause.strip(": " + os.linesep)[:200]
        refusal = RefusedError(
            f"llama.cpp {library.__version__} does not load {source.path.name} ({cause}); "
            "upgrade llama-cpp-python, or convert it again"
        )
        refusal.reason = cause
        raise refusal
    return model


def _overrides(library: Any, source: Source) -> Any:
    """Return the settings that llama.cpp is to take in place of the file's."""
    values: dict[str, str | float] = dict(source.overrides)
    if source.pre:
        values["tokenizer.ggml.pre"] = source.pre
    overrides = (library.llama_model_kv_override * (len(values) + 1))()  # An empty one ends it.
    for override, (key, value) in zip(overrides, values.items(), strict=False):
        override.key = key.encode()
        if isinstance(value, str):
            override.tag = library.LLAMA_KV_OVERRIDE_TYPE_STR
            override.value.val_str = value.encode()
        else:
            override.tag = library.LLAMA_KV_OVERRIDE_TYPE_FLOAT
            override.value.val_f64 = value
    return overrides
