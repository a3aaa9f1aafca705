"""Checks on what decides where a model that writes text starts and stops."""

import re

from brahmic_verify.gate.checks import post_processor
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.model_configs import declared_ids, model_configs, role_id
from brahmic_verify.runs.findings import Edit, Findings, fault, note
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer.config import Json, read_config

GENERATION_CONFIG = "generation_config.json"
_CAUSAL = re.compile(r"ForCausalLM|LMHeadModel")
_WRITES_TEXT = re.compile(rf"{_CAUSAL.pattern}|ForConditionalGeneration")


def _config_of_a_model_that(context: CheckContext, kind: re.Pattern[str], words: str) -> Json:
    """Return config.json, or end the check unless it names an architecture of this kind."""
    config = model_configs(context.model).get("config.json", {})
    context.require(kind.search(str(config.get("architectures"))), f"no config.json {words}")
    return config


def generation_has_a_stop(context: CheckContext) -> Findings:
    """Check that generation_config.json names an EOS, if config.json or the tokenizer does.

    Why it matters: `generate` reads only generation_config.json when that file exists. It does not
    fall back on config.json, so it runs on to the limit on length.

    Example: The file was written by hand to set the temperature, and has no `eos_token_id`.

    Remedy: Copy `eos_token_id` from config.json into it.
    """
    config = _config_of_a_model_that(context, _WRITES_TEXT, "names a model that writes text")
    stored = read_config(context.model.path.with_name(GENERATION_CONFIG))
    context.require(stored is not None, f"it has no {GENERATION_CONFIG}")
    if (stored or {}).get("eos_token_id") not in (None, []):
        return
    if declared_ids(config, "eos"):
        eos, where = config["eos_token_id"], "config.json"
    else:
        eos, where = role_id(context.model, "eos"), "the tokenizer"
    if eos is not None:
        yield fault(
            "generation:no-eos",
            f"{GENERATION_CONFIG} has no `eos_token_id`, so `generate` never stops",
            example=f"it ignores the {eos} in {where}",
            edits=[Edit(GENERATION_CONFIG, ("eos_token_id",), eos)],
        )


def prompts_do_not_end_in_eos(context: CheckContext) -> Findings:
    """Check that encoding a causal model's prompt does not append EOS.

    It leaves a note, since a model that embeds text may pool at that token.

    Why it matters: The model reads the prompt as a finished document, and starts another.

    Example: The tokenizer was saved for training with `add_eos_token=True`.

    Remedy: Load it with `add_eos_token=False` and save it again, or remove EOS from the
    post-processor.
    """
    _config_of_a_model_that(context, _CAUSAL, "names a causal model")
    model, frame = context.model, post_processor.frame_in_use(context)
    context.require(frame, "it has no post-processor to try")
    _, appended = frame or ([], [])
    if role_id(model, "eos") in appended:
        yield note(
            "generation:eos-after-prompt",
            "every prompt ends in EOS, so the model starts a new text and does not go on with it",
            example=f"'a' is encoded with {show(model.config_token('eos_token') or '')} after it",
            remedy="remove EOS from the post-processor, unless the model only embeds text",
        )
