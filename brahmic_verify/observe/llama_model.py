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
from brahmic_verify.observe.model_calls import LOAD
from brahmic_verify.observe.model_user import COMPARED_POSITIONS, NOT_FINITE, Inputs
from brahmic_verify.observe.outcomes import Outcome, Trial
from brahmic_verify.observe.text_calls import HIGHEST_ID, TEXT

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
    loading = Outcome(LOAD, f"llama-cli -m {source.path.name}")
    trial.outcomes.append(loading)
    try:
        model = llama.load(library, source, vocab_only=False)
    except llama.RefusedError as refusal:
        if refusal.may_be_newer:
            raise
        loading.error = refusal.reason
        return trial
    with ExitStack() as cleanup, processes.limits(SECONDS):
        cleanup.callback(library.llama_model_free, model)
        text = Outcome(TEXT.name, f"{loading.code} -p 'rain is due'")
        trial.outcomes.append(text)
        if library.llama_model_has_encoder(model) or not _is_causal(library, model):
            text.not_made = f"{source.path.name} loads, but we run only causal models"
            return trial
        vocabulary = library.llama_model_get_vocab(model)
        size = library.llama_vocab_n_tokens(vocabulary)
        trial.stop_ids = [id_ for id_ in range(size) if library.llama_vocab_is_eog(vocabulary, id_)]
        trial.bits = 8 * library.llama_model_size(model) / library.llama_model_n_params(model)
        settings = library.llama_context_default_params()
        settings.n_ctx = settings.n_batch = _CONTEXT
        context = library.llama_init_from_model(model, settings)
        if not context:
            raise UnfinishedError(machine.OUT_OF_MEMORY)
        cleanup.callback(library.llama_free, context)
        ids = inputs.to_compare or inputs.prompt[-_CONTEXT // 2 :]
        text.error, trial.logits = _last_logits(library, context, ids, size)
        if text.error:
            return trial
        if not (np.isfinite(trial.logits) | np.isneginf(trial.logits)).all():
            text.problem = NOT_FINITE
        error = _decode(library, context, [inputs.highest_id])
        trial.outcomes.append(Outcome(HIGHEST_ID.name, loading.code, error=error))
    return trial


def _is_causal(library: Any, model: Any) -> bool:
    def setting(key: str) -> str:
        room = ctypes.create_string_buffer(200)
        library.llama_model_meta_val_str(model, key.encode(), room, len(room))
        return str(room.value.decode(errors="replace"))

    return setting(f"{setting('general.architecture')}.attention.causal") != "false"


def _last_logits(
    library: Any, context: Any, ids: Sequence[int], size: int
) -> tuple[str | None, Any]:
    """Run the model, and return how that fails, or else its logits at the last few positions."""
    opening = max(1, len(ids) - COMPARED_POSITIONS + 1)
    rows = []
    for part in [ids[:opening], *([id_] for id_ in ids[opening:])]:
        error = _decode(library, context, part)
        if error:
            return error, None
        logits = library.llama_get_logits_ith(context, -1)
        rows.append(np.ctypeslib.as_array(logits, (size,)).copy())
    return None, np.stack(rows)


def _decode(library: Any, context: Any, ids: Sequence[int]) -> str | None:
    """Run the model on more tokens, and return how that fails, or None."""
    tokens = (library.llama_token * len(ids))(*ids)
    status = library.llama_decode(context, library.llama_batch_get_one(tokens, len(ids)))
    return f"`llama_decode` returns {status}" if status else None
