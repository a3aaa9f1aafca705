"""A check that loads the model and runs it, if the user asks for that."""

import re
from collections.abc import Iterator
from dataclasses import replace

from brahmic_verify.errors import MissingInputError, WrongKindError
from brahmic_verify.gate.calls import trials
from brahmic_verify.gate.chat import one_task
from brahmic_verify.gate.chat.conversations import templates, turn_ends
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.model import configs, generation, row_counts, shards
from brahmic_verify.gate.model.settings import model_configs, role_id
from brahmic_verify.gate.runtimes import gguf_headers
from brahmic_verify.observe.trial import Trial
from brahmic_verify.runs.findings import Finding, Findings, Measured, Severity, fault, note
from brahmic_verify.runs.settings import NEEDS_A_RUN
from brahmic_verify.text.display import counted, show, some
from brahmic_verify.tokenizer import folder

# Checkpoints often leave these out, since only training or a classifier reads them.
_SELDOM_READ = re.compile(r"(^|\.)(pooler\.|masked_spec_embed$|mask_token$)")
_OF_A_HEAD = re.compile(r"lm_head\.|cls\.|vocab_|head\.|decoder\.(weight|bias)$")
_CHECKS_OF_FILES = (
    configs.model_config_fits,
    shards.output_layer_is_saved,
    row_counts.weights_cover_every_id,
    gguf_headers.gguf_can_be_loaded,
    generation.generation_config_is_valid,
)


def model_runs(context: RunContext) -> Findings:
    """Check that the model loads whole, has finite values, takes every ID, and can stop.

    It runs only with `--run-model`, and needs the extra `torch`, or `gguf` for a GGUF file. The
    model is loaded in a child process, without any code that comes with it. It then gets a short
    prompt, the highest ID and a text of `model_max_length` tokens, and generates two tokens. What
    it writes is not judged. Tensors that the model does not use get a note.

    Why it matters: `transformers` fills a missing tensor with random values and only logs a
    warning, so a folder whose files all agree can still hold a model that writes noise.

    Example: The model was saved after `torch.compile`, so every name starts with `_orig_mod.`.

    Remedy: Save the model again with `save_pretrained`, from the model itself and not its wrapper.
    """
    runs = trials.possible_runs(context)
    if not runs and context.settings.run_model:
        raise MissingInputError("the model was not run; put its weights beside the tokenizer")
    context.require(runs, "it has no weights beside it")
    context.require(context.settings.run_model, NEEDS_A_RUN)

    untried = []
    for run in runs:
        try:
            trial = run()
        except MissingInputError as error:
            untried.append(str(error))
            continue
        yield Measured(trial.class_name)
        yield from _findings(context, trial)
        untried += trial.untried
    if untried:
        raise MissingInputError("; ".join(untried))


def _findings(context: RunContext, trial: Trial) -> Iterator[Finding]:
    if trial.load_error:
        found = fault(
            "model-run:load",
            f"{trial.class_name or '`transformers`'} does not load the model",
            example=next(iter(trial.misshapen), trial.load_error),
            remedy="save the model and its config again, together",
        )
        yield _under_a_known_cause(context, found)
        return
    yield from _unmatched_tensors(context, trial)
    if trial.not_finite or not trial.is_finite:
        yield _not_finite(trial)
    error = trial.run_error or trial.highest_id_error
    if error:
        text = "a short prompt" if trial.run_error else "the tokenizer's highest ID"
        remedy = "save the model again with the tokenizer that it was trained with"
        found = fault(
            "model-run:raises", f"the model raises on {text}", example=error, remedy=remedy
        )
        yield _under_a_known_cause(context, found)
    if trial.longest_error:
        yield _too_long(context, trial.longest_error)
    if trial.generate_error:
        yield fault(
            "model-run:generate",
            "`generate` raises an error",
            example=trial.generate_error,
            remedy="correct the setting that it names in generation_config.json",
        )
    if trial.stop_ids is not None:
        yield from _missing_stops(context, trial.stop_ids)


def _not_finite(trial: Trial) -> Finding:
    what, example = "the model's output has NaN or infinity", "a prompt of a few tokens"
    if trial.not_finite:
        example = some(trial.not_finite, most=2)
        if trial.is_finite:
            what = "the model's weights have NaN or infinity, which our prompt did not meet"
    remedy = "save the model again from a sound checkpoint, in a type that holds its values"
    return fault("weights:not-finite", what, example=example, remedy=remedy)


def _under_a_known_cause(context: RunContext, found: Finding) -> Finding:
    """Return the fault under the cause that the files show, if they show one."""
    for check in _CHECKS_OF_FILES:
        try:
            earlier = [each for each in check(context) if isinstance(each, Finding)]
        except (WrongKindError, MissingInputError):
            continue
        for each in earlier:
            # A wrong BOS or EOS stops no model from loading, but the embedding checks its padding.
            is_named = each.cause == "roles:pad" and "padding_idx" in found.example.lower()
            if each.is_fault and (is_named or not each.cause.startswith("roles:")):
                return replace(found, cause=each.cause, remedy=each.remedy)
    return found


def _unmatched_tensors(context: RunContext, trial: Trial) -> Iterator[Finding]:
    """Yield one finding on the tensors that the model lacks, or else on those that it ignores."""
    missing, unexpected = trial.missing, trial.unexpected
    if not missing:
        if unexpected:
            yield note(
                "model-run:unexpected",
                f"{trial.class_name} does not use {counted(len(unexpected), 'saved tensor')}",
                example=some(unexpected, most=2),
                remedy="none, if they served another task; otherwise correct config.json",
            )
        return
    what = f"{counted(len(missing), 'tensor')} of {trial.class_name} got random values"
    remedy = "save the whole model again, or name the class that was saved in `architectures`"
    prefix = stray_prefix(missing, unexpected)
    if prefix:
        what += f", because the saved names have the prefix `{prefix}`"
        remedy = f"remove `{prefix}` from the names, or save the model itself and not its wrapper"
    severity = Severity.FAULT
    is_a_sentence_encoder = folder.files_in(context.model.path.parent, folder.SENTENCE_CONFIGS)
    if all(map(_SELDOM_READ.search, missing)) and "Classification" not in trial.class_name:
        severity, remedy = Severity.NOTE, "none, unless you use the pooled output or train it"
    elif is_a_sentence_encoder and all(map(_OF_A_HEAD.match, missing)):
        severity, remedy = (
            Severity.NOTE,
            "none, since sentence-transformers loads it without a head",
        )
    elif not prefix and "auto_map" in model_configs(context.model).get("config.json", {}):
        severity, remedy = Severity.NOTE, "none, if the model is always loaded with its own code"
    example = some(missing, most=2)
    found = Finding(severity, "model-run:missing", what, example, remedy, offenders=missing)
    yield _under_a_known_cause(context, found) if found.is_fault and not unexpected else found


def stray_prefix(missing: list[str], unexpected: list[str]) -> str | None:
    """Return what stands before the name of a missing tensor in that of an unexpected one.

    >>> stray_prefix(["norm.weight"], ["module.norm.weight"])
    'module.'
    """
    wanted = set(missing)
    for name in unexpected:
        parts = name.split(".")
        for length in range(1, len(parts)):
            if ".".join(parts[length:]) in wanted:
                return ".".join(parts[:length]) + "."
    return None


def _too_long(context: RunContext, error: str) -> Finding:
    try:
        known = list(configs.max_length_fits_the_model(context))
    except WrongKindError:
        known = []
    edits = [edit for each in known if isinstance(each, Finding) for edit in each.edits]
    return fault(
        "config:max-length",
        "the model raises on a text of `model_max_length` tokens",
        example=error,
        remedy="" if edits else "lower `model_max_length` in tokenizer_config.json",
        edits=edits,
    )


def _missing_stops(context: RunContext, stop_ids: list[int]) -> Iterator[Finding]:
    """Yield a fault if the loaded model has no stop, or none that its template writes."""
    model = context.model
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
