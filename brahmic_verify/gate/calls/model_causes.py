"""From a failed call of a model to a finding that names the file and the key."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from brahmic_verify.errors import MissingInputError
from brahmic_verify.gate.calls import likely_edits, trials
from brahmic_verify.gate.calls.experiments import Experiments, with_a_cure
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.model.settings import GENERATION_CONFIG, MODEL_CONFIG
from brahmic_verify.observe import media_calls, text_calls
from brahmic_verify.observe.model_calls import LOAD
from brahmic_verify.observe.model_user import NOT_FINITE
from brahmic_verify.observe.outcomes import Outcome, Trial
from brahmic_verify.runs.findings import Finding, Severity, fault
from brahmic_verify.runs.staging import CONFIG
from brahmic_verify.tokenizer import folder
from brahmic_verify.tokenizer.folder import ADAPTER_CONFIG


class Subject(NamedTuple):
    """What we know of a call before any experiment."""

    cause: str
    files: Sequence[str]  # Those whose settings it depends on, the likeliest first.
    explained_by: Sequence[str] = ()  # The causes by which other checks foresee its failure.


_STOP_IT_LOADING = (
    *("model-config:refused", "model-config:other-", "model-config:vocab_size", "error: "),
    *("weights:damaged", "weights:stale-index", "weights:empty-adapter", "generation:invalid"),
    *("config:byte-order-mark", "gguf:no-merges", "gguf:more-rows", "gguf:damaged"),
)
_IDS_WITHOUT_A_ROW = ("model-config:too-few-rows", "config:no-such-token", "model:gaps")
_ABSENT_TENSOR = re.compile(r"KeyError: 'base_model\.")
_OF_TEXT = (MODEL_CONFIG, CONFIG)
_OF_GENERATION = (GENERATION_CONFIG, MODEL_CONFIG, CONFIG)
_OF_MEDIA = (*folder.PROCESSOR_CONFIGS, MODEL_CONFIG, GENERATION_CONFIG, CONFIG)
_SUBJECTS = {
    LOAD: Subject("model-run:load", (MODEL_CONFIG, GENERATION_CONFIG), _STOP_IT_LOADING),
    text_calls.TEXT.name: Subject("model-run:raises", _OF_TEXT, ["tokenizer-call:text"]),
    text_calls.HIGHEST_ID.name: Subject(
        "model-config:too-few-rows", (MODEL_CONFIG,), _IDS_WITHOUT_A_ROW
    ),
    text_calls.PAIR.name: Subject("model-run:pair", _OF_TEXT, ["tokenizer-call:pair"]),
    text_calls.BATCH.name: Subject("model-run:batch", _OF_TEXT[::-1], ["tokenizer-call:batch"]),
    text_calls.LONGEST.name: Subject("config:max-length", (CONFIG,), ["tokenizer-call:truncation"]),
    text_calls.LOSS.name: Subject("model-run:loss", _OF_TEXT, ["tokenizer-call:batch"]),
    text_calls.GENERATE.name: Subject("model-run:generate", _OF_GENERATION),
    text_calls.CHAT.name: Subject("model-run:generate", _OF_GENERATION, _IDS_WITHOUT_A_ROW),
    text_calls.ADAPTER.name: Subject("model-run:adapter", (ADAPTER_CONFIG,)),
    media_calls.PROCESSOR.name: Subject("model-run:processor", (*folder.PROCESSOR_CONFIGS, CONFIG)),
    media_calls.IMAGE.name: Subject("model-run:image", _OF_MEDIA, ["model-config:image_token"]),
    media_calls.IMAGE_CHAT.name: Subject("model-run:image-chat", ("chat_template.jinja",)),
    media_calls.SOUND.name: Subject("model-run:sound", _OF_MEDIA),
    media_calls.TRANSCRIPT.name: Subject(
        "model-run:loss", _OF_TEXT, [*_IDS_WITHOUT_A_ROW, "model:unknown-space"]
    ),
    media_calls.LANGUAGES.name: Subject("model-run:languages", (GENERATION_CONFIG,)),
}
_REMEDIES = {
    text_calls.HIGHEST_ID.name: "resize the embedding to `len(tokenizer)`, and save the model",
    media_calls.IMAGE_CHAT.name: "make the chat template write the image's token for an image part",
}


def symptom(trial: Trial, failure: Outcome) -> Finding:
    """Return the fault of a failed call, as far as the call itself shows it."""
    subject = _SUBJECTS[failure.call]
    explained_by = [*subject.explained_by, "post-processor:template"]
    if failure.call == LOAD:
        what = f"{trial.class_name or '`transformers`'} does not load the model"
    elif failure.error:
        what = f"{trial.class_name} raises on {failure.call}"
    else:
        what = f"{trial.class_name} gives a wrong result for {failure.call}"
    if trial.misshapen or failure.table_rows is not None:
        explained_by += _IDS_WITHOUT_A_ROW
    if failure.problem == NOT_FINITE:
        remedy = "save the model again from a sound checkpoint, in a type that holds its values"
        what = "the model's output has NaN or infinity"
        return fault("weights:not-finite", what, example=failure.code, remedy=remedy)
    return fault(
        subject.cause,
        what,
        example=failure.in_words(),
        remedy="convert the model again",
        explained_by=explained_by,
        crashes=bool(failure.error) or failure.call == LOAD,
    )


def explained_failures(context: RunContext, trial: Trial) -> Iterator[Finding]:
    """Yield a finding for each cause of a failed call.

    Raises MissingInputError at the end if a call may have failed only by our own input.
    """
    weights = folder.files_in(context.model.path.parent, ["*.safetensors"])
    loaded_bytes = sum(path.stat().st_size for path in [context.model.path, *weights])
    experiments = Experiments(context, partial(trials.of_the_model, context), trial, loaded_bytes)
    doubts = []
    overrun_tables = set()  # By their sizes. Every call that overruns one has the same cause.
    for failure in trial.outcomes:
        if not failure.has_failed or experiments.is_cured_already(failure):
            continue
        if failure.table_rows is not None and failure.table_rows in overrun_tables:
            continue
        overrun_tables.add(failure.table_rows)
        found, files = symptom(trial, failure), _files_for(context, trial, failure)
        if trial.not_finite and not failure.error:
            continue  # The weights explain it, and have a finding of their own.
        if failure.call in _REMEDIES:
            yield replace(found, remedy=_REMEDIES[failure.call])
            continue
        # Accepting an ID without a row must not accept other crashes, so look for theirs.
        is_explained = context.has_reported(found.explained_by)
        if is_explained and failure.table_rows is None:
            yield found
            continue
        found = replace(found, what=found.what + experiments.sized_by(failure))
        cure = experiments.find_cure(
            failure, files, likely_edits.for_a_call(context, trial, failure)
        )
        if cure:
            yield with_a_cure(context, replace(found, explained_by=()), cure)
        elif trial.is_an_adapter and _ABSENT_TENSOR.match(failure.error or ""):
            what = f"{found.what}, because its file lacks a tensor that {ADAPTER_CONFIG} lists"
            remedy = "save the adapter again from its training run, with all of `modules_to_save`"
            yield replace(found, what=what, remedy=remedy)
        elif not failure.is_in_doubt:
            yield experiments.without_a_cure(found, failure, files)
        elif failure.error:
            doubts.append(f"we do not know how to give this model {failure.call} ({failure.error})")
        else:
            remedy = "none that we found; it may be the model's design"
            yield replace(found, severity=Severity.NOTE, remedy=remedy)
    if doubts:
        raise MissingInputError(doubts[0])


def _files_for(context: RunContext, trial: Trial, failure: Outcome) -> list[str]:
    files = list(_SUBJECTS[failure.call].files)
    if failure.is_in_doubt:  # Any model can be cured of its design by changing its architecture.
        files = [file for file in files if file != MODEL_CONFIG]
    if trial.is_an_adapter:  # Its base's files are not this folder's.
        return [ADAPTER_CONFIG, *(file for file in files if file == CONFIG)]
    # A processor is saved in either of two files.
    if files[0] in folder.PROCESSOR_CONFIGS and context.model.path.with_name(files[1]).exists():
        files[:2] = files[1], files[0]
    return files
