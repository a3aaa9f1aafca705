"""What llama.cpp does when it loads a whole GGUF model and runs it. It needs the extra `gguf`."""

import ctypes
import importlib
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from brahmic_verify import machine, processes
from brahmic_verify.errors import UnfinishedError
from brahmic_verify.observe import llama
from brahmic_verify.observe.trial import Inputs, Trial

SECONDS = 1800  # Of processor time, on all cores together.
NOT_INSTALLED = (
    "the model was not run; install brahmic-verify's extra `gguf`, "
    "or run `pip install llama-cpp-python`"
)
_CONTEXT = 256  # Tokens.


def run(source: llama.Source, inputs: Inputs) -> Trial:
    """Load the model, and run it on a few tokens."""
    library = importlib.import_module("llama_cpp")
    library.llama_backend_init()
    trial = Trial(class_name="llama.cpp")
    try:
        model = llama.load(library, source, vocab_only=False)
    except llama.RefusedError as refusal:
        if refusal.may_be_newer:
            raise
        trial.load_error = refusal.cause
        return trial
    with ExitStack() as cleanup, processes.limits(SECONDS):
        cleanup.callback(library.llama_model_free, model)
        vocabulary = library.llama_model_get_vocab(model)
        size = library.llama_vocab_n_tokens(vocabulary)
        if library.llama_model_has_encoder(model) or not _is_causal(library, model):
            trial.untried.append(f"{source.path.name} loads, but we run only causal models")
            return trial
        trial.stop_ids = [id_ for id_ in range(size) if library.llama_vocab_is_eog(vocabulary, id_)]
        settings = library.llama_context_default_params()
        settings.n_ctx = settings.n_batch = _CONTEXT
        context = library.llama_init_from_model(model, settings)
        if not context:
            raise UnfinishedError(machine.OUT_OF_MEMORY)
        cleanup.callback(library.llama_free, context)
        trial.run_error = _decode(library, context, inputs.prompt[-_CONTEXT // 2 :])
        if trial.run_error is None:
            logits = np.ctypeslib.as_array(library.llama_get_logits_ith(context, -1), (size,))
            trial.is_finite = bool((np.isfinite(logits) | np.isneginf(logits)).all())
            trial.highest_id_error = _decode(library, context, [inputs.highest_id])
    return trial


def _is_causal(library: Any, model: Any) -> bool:
    def setting(key: str) -> str:
        room = ctypes.create_string_buffer(200)
        library.llama_model_meta_val_str(model, key.encode(), room, len(room))
        return str(room.value.decode(errors="replace"))

    return setting(f"{setting('general.architecture')}.attention.causal") != "false"


def _decode(library: Any, context: Any, ids: Sequence[int]) -> str | None:
    """Run the model on more tokens, and return how that fails, or None."""
    tokens = (library.llama_token * len(ids))(*ids)
    status = library.llama_decode(context, library.llama_batch_get_one(tokens, len(ids)))
    return f"`llama_decode` returns {status}" if status else None
