"""Explaining the tensors that a loaded model lacks, or leaves unused."""

import re
from collections.abc import Iterator
from dataclasses import replace

from brahmic_verify.gate.calls import trials
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.model import settings
from brahmic_verify.observe.outcomes import Trial
from brahmic_verify.runs.findings import Finding, Severity, fault, note
from brahmic_verify.text.display import counted, some
from brahmic_verify.tokenizer import folder

# Checkpoints often leave these out, since only training or a classifier reads them.
_SELDOM_READ = re.compile(r"(^|\.)(pooler\.|masked_spec_embed$|mask_token$)")
_OF_A_HEAD = re.compile(r"lm_head\.|cls\.|vocab_|head\.|decoder\.(weight|bias)$")


def unmatched_tensors(context: RunContext, trial: Trial) -> Iterator[Finding]:
    """Yield one finding on the tensors that the model lacks, or else on those that it ignores."""
    if trial.missing:
        yield _missing(context, trial)
    elif trial.surplus_layers or (trial.unexpected and trial.is_an_adapter):
        unused = trial.surplus_layers or trial.unexpected
        found = fault(
            "model-run:unused-layers",
            f"{trial.class_name} leaves out {counted(len(unused), 'saved tensor')} of its layers",
            example=some(unused, most=2),
            remedy="make config.json describe every layer that was saved",
            offenders=unused,
        )
        if trial.is_an_adapter:
            remedy = "list every module that was trained in adapter_config.json"
            yield replace(found, remedy=f"{remedy}, under `target_modules` or `modules_to_save`")
        else:
            yield _with_a_setting_that_fits(context, trial, found)
    elif trial.unexpected:
        yield note(
            "model-run:unexpected",
            f"{trial.class_name} does not use {counted(len(trial.unexpected), 'saved tensor')}",
            example=some(trial.unexpected, most=2),
            remedy="none, if they served another task; otherwise correct config.json",
        )


def _missing(context: RunContext, trial: Trial) -> Finding:
    missing = trial.missing
    found = fault(
        "model-run:missing",
        f"{counted(len(missing), 'tensor')} of {trial.class_name} got random values",
        example=some(missing, most=2),
        remedy="name the class that was saved in `architectures`, or copy the weights again from "
        "the run that trained them. Saving this model again would keep the random values",
        offenders=missing,
        explained_by=["weights:no-output-layer", "weights:empty-adapter"],
    )
    prefixes = other_prefix(missing, trial.unexpected)
    if prefixes:
        return _with_another_prefix(found, *prefixes)
    excuse = _why_it_may_lack_them(context, trial)
    if excuse:
        return replace(found, severity=Severity.NOTE, remedy=excuse)
    if trial.is_an_adapter:
        remedy = "list only what was trained under `target_modules` in adapter_config.json"
        return replace(found, remedy=f"{remedy}, or copy the adapter again from its training run")
    # Less of a model always fits, so a setting that does is no proof that nothing was lost.
    return replace(_with_a_setting_that_fits(context, trial, found), is_a_guess=True)


def _with_another_prefix(found: Finding, saved: str, expected: str) -> Finding:
    what = f"{found.what}, because the saved names have the prefix `{saved}`"
    change = f"remove `{saved}` from"
    if expected:
        what += f" where `{expected}` is expected"
        change = f"replace `{saved}` by `{expected}` in"
    remedy = (
        f"{change} the tensors' names, with `safetensors`' `load_file` and `save_file`. Do not "
        "load the model and save it again, which would lose the trained values"
    )
    return replace(found, what=what, remedy=remedy, explained_by=())


def _why_it_may_lack_them(context: RunContext, trial: Trial) -> str | None:
    if all(map(_SELDOM_READ.search, trial.missing)) and "Classification" not in trial.class_name:
        return "none, unless you use the pooled output or train it"
    is_a_sentence_encoder = folder.files_in(context.model.path.parent, folder.SENTENCE_CONFIGS)
    if is_a_sentence_encoder and all(map(_OF_A_HEAD.match, trial.missing)):
        return "none, since sentence-transformers loads it without a head"
    if "auto_map" in settings.stored_config(context.model):
        return "none, if the model is always loaded with its own code"
    return None


def _with_a_setting_that_fits(context: RunContext, trial: Trial, found: Finding) -> Finding:
    if context.has_reported(found.explained_by):
        return found
    edits = trials.settings_that_fit(context, trial)
    if not edits:
        return found
    what = f"{found.what}, because of `{edits[0].where}` in {edits[0].file}"
    return replace(found, what=what, remedy="", edits=edits[:1], is_a_guess=len(edits) > 1)


def other_prefix(missing: list[str], unexpected: list[str]) -> tuple[str, str] | None:
    """Return how the name of an unexpected tensor starts, and how that of a missing one does.

    >>> other_prefix(["norm.weight"], ["module.norm.weight"])
    ('module.', '')
    >>> other_prefix(["base.model.layers.0.q.weight"], ["base.layers.0.q.weight"])
    ('base.layers.', 'base.model.layers.')
    """
    wanted = set(missing)
    for name in unexpected:
        parts = name.split(".")
        for length in range(1, len(parts)):
            if ".".join(parts[length:]) in wanted:
                return ".".join(parts[:length]) + ".", ""
    # Otherwise the two must agree from the number of their layer onwards.
    starts = {rest: start for start, rest in filter(None, map(_at_the_layer, reversed(missing)))}
    for start, rest in filter(None, map(_at_the_layer, unexpected)):
        if rest in starts:
            return start, starts[rest]
    return None


def _at_the_layer(name: str) -> tuple[str, str] | None:
    found = re.fullmatch(r"(.*?\.)(\d+\..*)", name)
    return (found[1], found[2]) if found else None
