"""A check that loads the model and makes its users' calls, if the user asks for that."""

from collections.abc import Callable, Iterator
from functools import partial

from brahmic_verify.errors import MissingInputError
from brahmic_verify.gate.calls import model_causes, predictions, tensors, trials
from brahmic_verify.gate.chat import one_task
from brahmic_verify.gate.chat.conversations import templates, turn_ends
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.model import adapter_base, settings
from brahmic_verify.gate.runtimes.gguf_files import gguf_pairs, own_ggufs
from brahmic_verify.observe import torch_model
from brahmic_verify.observe.model_calls import LOAD
from brahmic_verify.observe.outcomes import Trial
from brahmic_verify.runs.findings import Finding, Findings, Measured, Severity, fault
from brahmic_verify.runs.settings import NEEDS_A_RUN
from brahmic_verify.text.display import show, some
from brahmic_verify.tokenizer import TokenizerModel, folder, weights
from brahmic_verify.tokenizer.model_configs import role_id

_WEIGHTS_OF_ANY_KIND = ("*.safetensors*", "*.bin", "*.gguf", "*.pt*", "*.h5", "*.msgpack", "*.onnx")


def start(context: RunContext) -> None:
    """Have a child import PyTorch, which takes seconds that other checks can use."""
    is_needed = context.settings.run_model and _runs_in_transformers(context)
    if is_needed and torch_model.is_installed():
        context.staging.model_child.submit(torch_model.import_the_libraries)


def model_runs(context: RunContext) -> Findings:
    """Check that the model loads whole, and that the calls which its users make of it work.

    It runs only with `--run-model`, and needs the extra `torch`, or `gguf` for a GGUF file. The
    model is loaded in a child process, without any code that comes with it. As far as each applies,
    it gets a text, a pair, a padded batch, the highest ID, the longest text, labels from a
    collator, `generate`, a chat, an image, sound and another language. An adapter is loaded by
    PEFT, and a GGUF file must predict as the weights beside it do. If a call fails, settings are
    changed one at a time on a copy, to find the one at fault. What the model writes is not judged.

    Why it matters: A folder whose files all agree can still hold a model that raises on its first
    batch or image, or that gets random values for a missing tensor and writes noise.

    Example: A BERT has one token type, and its tokenizer gives the second text of a pair another.

    Remedy: Correct the setting that the finding names, or copy the file from the original model.
    """
    runs: list[Callable[[], Findings]] = []
    if _runs_in_transformers(context):
        runs.append(partial(_in_transformers, context))
    for gguf in own_ggufs(context):
        if gguf.tensor_rows:  # Some files hold only a vocabulary.
            runs.append(partial(_in_llama_cpp, context, gguf))
    if not runs and context.settings.run_model:
        yield from _lost_weights(context)
        raise MissingInputError("the model was not run; put its weights beside the tokenizer")
    context.require(runs, "it has no weights beside it")
    context.require(context.settings.run_model, NEEDS_A_RUN)

    calls: dict[str, None] = {}
    obstacles = []
    for run in runs:
        try:
            for found in run():
                if isinstance(found, Measured):
                    calls |= dict.fromkeys(found.details["model_calls"])
                    found = Measured(found.value, details={"model_calls": list(calls)})
                yield found
        except MissingInputError as error:
            obstacles.append(str(error))
    if obstacles:
        raise MissingInputError("; ".join(dict.fromkeys(obstacles)))


def _runs_in_transformers(context: RunContext) -> bool:
    return context.model.format != "gguf" and trials.has_weights(context.model.path.parent)


def _lost_weights(context: RunContext) -> Iterator[Finding]:
    """Yield a fault if the folder was saved together with weights, and has none of any kind."""
    place = context.model.path.parent
    was_saved_with_them = {"architectures", "transformers_version"} <= settings.stored_config(
        context.model
    ).keys()
    is_an_adapter = (place / folder.ADAPTER_CONFIG).exists()
    # Of a model on the Hub, only the tokenizer's files are downloaded.
    if folder.files_in(place, _WEIGHTS_OF_ANY_KIND) or folder.commit_of(place):
        return
    if was_saved_with_them or is_an_adapter:
        name = weights.ADAPTER if is_an_adapter else "model.safetensors"
        yield fault(
            "weights:absent",
            f"the model cannot be loaded, since the folder has no {name}",
            example="`from_pretrained(folder)` finds a config, and no weights",
            remedy="copy the weights here, or leave out --run-model",
            crashes=True,
        )


def _lost_shards(context: RunContext) -> Iterator[Finding]:
    """Yield a fault if some of the model's shards are there, and others are not."""
    try:
        weights.shards_in(context.model.path.parent)
    except MissingInputError as error:
        yield fault(
            "weights:absent",
            f"the model cannot be loaded, since it {error.cause}",
            example="`from_pretrained(folder)` does not find that file",
            remedy=f"copy it here, or correct its name in {folder.WEIGHT_INDEX}",
            explained_by=["weights:stale-index"],
            crashes=True,
        )


def _in_transformers(context: RunContext) -> Findings:
    if adapter_base.is_only_an_adapter(context.model.path.parent):
        lost = adapter_base.lost_config(context)
        if lost:
            yield lost
            return
    yield from _lost_shards(context)
    trial = trials.of_the_model(context)
    yield _calls_made(trial)
    yield from tensors.unmatched_tensors(context, trial)
    yield from _weights_that_are_not_finite(trial)
    yield from _missing_stops(context, trial)
    yield from model_causes.explained_failures(context, trial)
    _raise_for_calls_not_made(trial)


def _in_llama_cpp(context: RunContext, gguf: TokenizerModel) -> Findings:
    trial = trials.of_a_gguf(context, gguf)
    yield _calls_made(trial)
    for failure in trial.outcomes:
        if failure.has_failed:
            yield model_causes.symptom(trial, failure)
    yield from _missing_stops(context, trial)
    _raise_for_calls_not_made(trial)
    source = next((pair.source for pair in gguf_pairs(context)), None)
    if source and source.model.format != "gguf" and trials.has_weights(source.model.path.parent):
        yield from predictions.other_predictions(context, gguf, trial, source)
        yield Measured(trial.class_name, details={"model_calls": ["the same IDs in llama.cpp"]})


def _calls_made(trial: Trial) -> Measured:
    made = [each.call for each in trial.outcomes if not each.not_made]
    loaded = any(each.call == LOAD and each.has_worked for each in trial.outcomes)
    calls = [call for call in made if not (loaded and call.startswith("loading"))]
    return Measured(trial.class_name, details={"model_calls": calls})


def _raise_for_calls_not_made(trial: Trial) -> None:
    reasons = dict.fromkeys(each.not_made for each in trial.outcomes if each.not_made)
    if reasons:
        raise MissingInputError("; ".join(reasons))


def _weights_that_are_not_finite(trial: Trial) -> Iterator[Finding]:
    if trial.not_finite:
        yield fault(
            "weights:not-finite",
            "the model's weights have NaN or infinity",
            example=some(trial.not_finite, most=2),
            remedy="save the model again from a sound checkpoint, in a type that holds its values",
        )


def _missing_stops(context: RunContext, trial: Trial) -> Iterator[Finding]:
    """Yield a fault if the loaded model has no stop, or does not stop where a turn ends."""
    model, stop_ids = context.model, trial.stop_ids
    if stop_ids is None:
        return
    if not stop_ids:
        has_eos = role_id(model, "eos") is not None
        yield Finding(
            Severity.FAULT if has_eos else Severity.NOTE,
            "generation:no-eos",
            "the loaded model has no stop token, so it generates up to the limit on length",
            example="its `eos_token_id` is empty",
            remedy="give `eos_token_id` in generation_config.json",
        )
        return
    for template in templates(context):
        ends = turn_ends(model, template)
        if ends and not any(token.id in stop_ids for token in ends):
            found = fault(
                f"turn-end:{ends[0].content}:no-stop",
                f"the loaded model does not stop at {show(ends[0].content)}, which ends a reply",
                example=f"turns end with {ends[0].id}, and it stops only at {stop_ids}",
                remedy="add that ID to `eos_token_id` in generation_config.json",
            )
            yield one_task.excused(context, template, found)
