"""Making the users' calls on a copy of the folder, with or without edits, in a child process."""

import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from brahmic_verify import processes
from brahmic_verify.errors import MissingInputError
from brahmic_verify.files import link_or_copy
from brahmic_verify.gate.chat.conversations import templates, turn_ends
from brahmic_verify.gate.context import CheckContext, RunContext
from brahmic_verify.gate.model import adapter_base
from brahmic_verify.gate.runtimes.gguf_files import own_ggufs
from brahmic_verify.memory import require_memory
from brahmic_verify.observe import (
    configs,
    llama,
    llama_model,
    model_calls,
    shapes,
    tokenizer_calls,
    torch_model,
)
from brahmic_verify.observe.model_user import Chat, Inputs
from brahmic_verify.observe.outcomes import Outcome, Trial
from brahmic_verify.observe.text_calls import TEXT
from brahmic_verify.probes import probes
from brahmic_verify.runs.findings import Edit
from brahmic_verify.runs.staging import copy_data_files
from brahmic_verify.tokenizer import TokenizerModel, folder, weights

Only = Collection[str] | None  # The names of the calls to make, or None for all.
Outputs = dict[str, np.ndarray]  # By the call's name.
_COMPARED_TOKENS = 48
_ROUNDING = 1e-5  # Of an output's largest value.


def has_weights(place: Path) -> bool:
    """Return whether a folder has weights that `transformers` or PEFT would load."""
    patterns = ["model*.safetensors", weights.ADAPTER, *weights.PICKLES]
    return bool(folder.files_in(place, patterns))


def of_the_config(context: CheckContext, edits: Sequence[Edit], only: Only = None) -> Trial:
    """Return what `AutoConfig` does with the folder after these edits."""
    with _staged(context.model, edits) as stage:
        return Trial(
            outcomes=[context.staging.child.submit(configs.describe, stage).result().loading]
        )


def of_the_tokenizer(context: CheckContext, edits: Sequence[Edit], only: Only = None) -> Trial:
    """Return what comes of the calls of `AutoTokenizer`, after these edits."""
    with _staged(context.model, edits) as stage:
        outcomes = context.staging.child.submit(tokenizer_calls.run, stage, only).result()
    return Trial(outcomes=outcomes)


def of_the_model(context: RunContext, edits: Sequence[Edit] = (), only: Only = None) -> Trial:
    """Return what comes of the calls of the model, in `transformers`, after these edits."""

    def run() -> Trial:
        with _staged_with_weights(context, edits) as (stage, base):
            inputs = _inputs_for(context)
            asked = context.staging.model_child.submit(model_calls.run, stage, base, inputs, only)
            trial = asked.result()
        for outcome in trial.outcomes:
            if outcome.error:
                outcome.error = outcome.error.replace(str(stage), str(context.model.path.parent))
        return trial

    if edits or only is not None:
        return run()
    return context.staging.cached_in_process("model trial", compute=run)


def settings_that_fit(context: RunContext, trial: Trial) -> list[Edit]:
    """Return each edit of config.json with which the model has the shapes of the saved tensors."""
    with _staged(context.model, ()) as stage:
        found = context.staging.model_child.submit(shapes.settings_that_fit, stage, trial).result()
    return [Edit("config.json", place, value) for place, value in found]


def gives_the_same_outputs(context: RunContext, edits: Sequence[Edit]) -> bool:
    """Return True if the model runs, and gives the same outputs after these edits."""
    if not (edits and has_weights(context.model.path.parent)):
        return False
    try:
        before, after = outputs(of_the_model(context)), outputs(of_the_model(context, edits))
    except MissingInputError:
        return False
    return bool(before) and not changed_outputs(before, after)


def outputs(trial: Trial) -> Outputs:
    """Return the output of each call that has worked and has one, by its name."""
    return {each.call: each.result for each in trial.outcomes if each.result is not None}


def changed_outputs(before: Outputs, after: Outputs) -> list[str]:
    """Return the names of the calls that no longer give the output that they gave."""

    def is_kept(old: np.ndarray, new: np.ndarray | None) -> bool:
        if new is None or new.shape != old.shape:
            return False
        return bool(np.abs(new - old).max() <= _ROUNDING * np.abs(old).max())

    return [call for call, output in before.items() if not is_kept(output, after.get(call))]


def of_a_gguf(
    context: RunContext, gguf: TokenizerModel, overrides: Sequence[tuple[str, float]] = ()
) -> Trial:
    """Return what llama.cpp does with a GGUF file, with some of its settings overridden."""
    if not llama.is_installed():
        raise MissingInputError(llama_model.NOT_INSTALLED)
    require_memory(gguf.path.stat().st_size, model_calls.IF_TOO_LARGE)
    highest_id = max(gguf.all_tokens)
    prompt = [id_ for id_ in _prompt(context) if id_ <= highest_id] or [0]
    compared = [id_ for id_ in ids_to_compare(context) if id_ <= highest_id]
    inputs = Inputs(prompt, highest_id, to_compare=compared)
    source = llama.Source(gguf.path, gguf.sha256, overrides=tuple(overrides))
    with processes.Child() as child:
        try:
            return child.submit(llama_model.run, source, inputs).result()
        except processes.CrashError:
            crash = Outcome(TEXT.name, f"llama-cli -m {gguf.path.name}", "it crashes its process")
            return Trial(class_name="llama.cpp", outcomes=[crash])


def logits_of(context: RunContext, source: CheckContext) -> np.ndarray | None:
    """Return what the weights beside a tokenizer predict for `ids_to_compare`, if they run."""
    if source is context:
        return of_the_model(context).logits
    inputs = Inputs(_prompt(context), 0, has_a_tokenizer=False, to_compare=ids_to_compare(context))
    with _staged_with_weights(source, ()) as (stage, base):
        asked = context.staging.model_child.submit(model_calls.run, stage, base, inputs, ())
        return asked.result().logits


def ids_to_compare(context: RunContext) -> list[int]:
    """Return the IDs on which a GGUF file is compared with its source, if there is such a file."""
    if not own_ggufs(context) or not llama.is_installed():
        return []
    model = context.model
    ids = model.encode(" ".join([probes("sentences")["en"]] * 3)) if model.can_encode else []
    return (ids or sorted(model.tokens)[len(model.tokens) // 50 :])[:_COMPARED_TOKENS]


@contextmanager
def _staged(model: TokenizerModel, edits: Sequence[Edit]) -> Iterator[Path]:
    """Yield a copy of the folder that has these edits, and neither code nor weights."""
    with tempfile.TemporaryDirectory() as scratch:
        copy_data_files(model, edits, Path(scratch))
        yield Path(scratch)


@contextmanager
def _staged_with_weights(
    context: CheckContext, edits: Sequence[Edit]
) -> Iterator[tuple[Path, Path]]:
    """Yield such a copy with links to the rest, and the folder that has the whole model."""
    if not torch_model.is_installed():
        raise MissingInputError(torch_model.NOT_INSTALLED)
    place = context.model.path.parent
    base = adapter_base.base_of(context) if adapter_base.is_only_an_adapter(place) else place
    if base is None:
        raise MissingInputError(
            "the adapter was not run, since its base model is no folder on this machine",
            remedy="name one as `base_model_name_or_path`, or merge the two",
        )
    if not weights.shards_in(base):
        raise MissingInputError(
            "the model was not run, since loading a pickle can run code",
            remedy="save the weights as safetensors",
        )
    with tempfile.TemporaryDirectory() as scratch:
        stage, staged_base = Path(scratch, "model"), Path(scratch, "base")
        stage.mkdir()
        if base == place:
            staged_base = stage
        else:
            edits = [*edits, adapter_base.with_base(staged_base)]
            link_data_files(base, staged_base, with_the_adapter=False)
        copy_data_files(context.model, edits, stage)
        link_data_files(place, stage, with_the_adapter=base != place)
        yield stage, staged_base


def link_data_files(source: Path, target: Path, *, with_the_adapter: bool) -> None:
    """Link each file that the libraries may read, unless the target has one of its own."""
    for path in folder.data_files(source):
        link = target / path.relative_to(source)
        if not link.exists() and (with_the_adapter or not path.name.startswith("adapter_")):
            link.parent.mkdir(parents=True, exist_ok=True)
            link_or_copy(path, link)


def _inputs_for(context: RunContext) -> Inputs:
    model, loaded = context.model, context.staging.loaded()
    chats = []
    for template in templates(context):
        prompt = list(template.chats["plain"].prompt.ids)
        if prompt:
            chats.append(Chat(prompt, [token.id for token in turn_ends(model, template)]))
    highest_id = loaded.size - 1 if loaded else max(model.all_tokens)
    return Inputs(_prompt(context), highest_id, chats, bool(loaded), ids_to_compare(context))


def _prompt(context: CheckContext) -> list[int]:
    """Return a few IDs to run the model on, those that a user would give it if there are any."""
    loaded = context.staging.loaded()
    if loaded and loaded.framed:
        return loaded.framed
    for template in templates(context):
        if template.chats["plain"].prompt.ids:
            return list(template.chats["plain"].prompt.ids)
    return [min(context.model.tokens, default=0)]
