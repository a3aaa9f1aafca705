"""Loading and running a folder's models, each in a child process of its own."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from brahmic_verify import processes
from brahmic_verify.errors import MissingInputError
from brahmic_verify.files import link_or_copy
from brahmic_verify.gate.chat.conversations import templates
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.model import adapter_base
from brahmic_verify.gate.model.settings import NO_LIMIT
from brahmic_verify.gate.runtimes.gguf_files import own_ggufs
from brahmic_verify.memory import require_memory
from brahmic_verify.observe import llama, llama_model, torch_model
from brahmic_verify.observe.trial import Inputs, Trial
from brahmic_verify.runs.staging import copy_data_files
from brahmic_verify.tokenizer import TokenizerModel, folder, weights

_IF_TOO_LARGE = "use a larger machine, or leave out --run-model"


def possible_runs(context: RunContext) -> list[Callable[[], Trial]]:
    """Return a function for each model in the folder, which loads and runs it."""
    model = context.model
    runs: list[Callable[[], Trial]] = []
    patterns = ["model*.safetensors", weights.ADAPTER, *weights.PICKLES]
    if model.format != "gguf" and folder.files_in(model.path.parent, patterns):
        runs.append(partial(_run_in_transformers, context))
    for gguf in own_ggufs(context):
        if gguf.tensor_rows:  # Some files hold only a vocabulary.
            runs.append(partial(_run_in_llama_cpp, context, gguf))
    return runs


def _run_in_transformers(context: RunContext) -> Trial:
    """Return what `transformers` does with a copy of the folder that has no code."""
    if not torch_model.is_installed():
        raise MissingInputError(torch_model.NOT_INSTALLED)
    place = context.model.path.parent
    is_an_adapter = adapter_base.is_only_an_adapter(place)
    base = adapter_base.base_of(place) if is_an_adapter else place
    if base is None:
        raise MissingInputError(
            "the adapter was not run, since its base model is no folder on this machine; "
            "name one as `base_model_name_or_path`, or merge the two"
        )
    shards = weights.shards_in(base)
    if not shards:
        raise MissingInputError(
            "the model was not run, since loading a pickle can run code; "
            "save the weights as safetensors"
        )
    with tempfile.TemporaryDirectory() as scratch, processes.Child() as child:
        stage, adapter = Path(scratch, "model"), None
        stage.mkdir()
        folder.copy_files(base, [*folder.MODEL_CONFIGS, folder.WEIGHT_INDEX], stage)
        for shard in shards:
            link_or_copy(shard, stage / shard.name)
        if is_an_adapter:
            adapter = _stage_the_adapter(context.model, Path(scratch, "adapter"))
        described = child.submit(torch_model.bytes_needed, stage).result()
        stored = sum(shard.stat().st_size for shard in shards)
        require_memory(max(described, stored), _IF_TOO_LARGE)
        trial = child.submit(torch_model.run, stage, adapter, _inputs_for(context)).result()
    if trial.load_error:
        trial.load_error = trial.load_error.replace(str(stage), str(base))
    return trial


def _stage_the_adapter(model: TokenizerModel, stage: Path) -> Path:
    stage.mkdir()
    copy_data_files(model, (), stage)
    for name in adapter_base.ADAPTER_CONFIG, weights.ADAPTER:
        link_or_copy(model.path.with_name(name), stage / name)
    return stage


def _run_in_llama_cpp(context: RunContext, gguf: TokenizerModel) -> Trial:
    """Return what llama.cpp does with a GGUF file."""
    if not llama.is_installed():
        raise MissingInputError(llama_model.NOT_INSTALLED)
    require_memory(gguf.path.stat().st_size, _IF_TOO_LARGE)
    highest_id = max(gguf.all_tokens)
    prompt = [id_ for id_ in _inputs_for(context).prompt if id_ <= highest_id] or [0]
    source = llama.Source(gguf.path, gguf.sha256)
    with processes.Child() as child:
        try:
            return child.submit(llama_model.run, source, Inputs(prompt, highest_id)).result()
        except processes.CrashError:
            return Trial(class_name="llama.cpp", run_error="it crashes its process")


def _inputs_for(context: RunContext) -> Inputs:
    """Return a short prompt, the highest ID, and the length at which the tokenizer truncates."""
    model, loaded = context.model, context.staging.loaded()
    prompt = next(filter(None, _prompts(context)))
    longest = (model.config or {}).get("model_max_length")
    if not isinstance(longest, int | float) or not 0 < longest < NO_LIMIT:
        longest = None
    highest_id = loaded.size - 1 if loaded else max(model.all_tokens)
    return Inputs(prompt, highest_id, None if longest is None else int(longest))


def _prompts(context: RunContext) -> Iterator[list[int]]:
    """Yield IDs to run the model on, those that a user would give it first."""
    loaded = context.staging.loaded()
    if loaded:
        yield loaded.framed
    for template in templates(context):
        yield list(template.chats["plain"].prompt.ids)
    yield [min(context.model.tokens, default=0)]
