"""Checks on what decides where a model that writes text starts and stops."""

from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.model import settings
from brahmic_verify.gate.model.settings import GENERATION_CONFIG, MODEL_CONFIG
from brahmic_verify.gate.vocabulary import framing
from brahmic_verify.observe import auto
from brahmic_verify.runs.findings import Edit, Finding, Findings, fault, note
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer.config import Json, read_config
from brahmic_verify.tokenizer.model_configs import declared_ids, role_id, values_of


def generation_has_a_stop(context: CheckContext) -> Findings:
    """Check that generation_config.json names an EOS, if config.json or the tokenizer does.

    It is a fault too if `suppress_tokens` forbids every one that it names.

    Why it matters: `generate` reads only generation_config.json when that file exists. It does not
    fall back on config.json, so it runs on to the limit on length.

    Example: The file was written by hand to set the temperature, and has no `eos_token_id`.

    Remedy: Copy `eos_token_id` from config.json into it.
    """
    context.require(settings.writes_text(context), "no config.json names a model that writes text")
    config = settings.model_configs(context)[MODEL_CONFIG]
    stored = read_config(context.model.path.with_name(GENERATION_CONFIG))
    context.require(stored is not None, f"it has no {GENERATION_CONFIG}")
    if (stored or {}).get("eos_token_id") not in (None, []):
        yield from _suppressed_stops(stored or {})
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


def _suppressed_stops(config: Json) -> Findings:
    """Yield a fault if `generate` is forbidden to write any of the tokens that it stops at."""
    stops, suppressed = declared_ids(config, "eos"), values_of(config, "suppress_tokens")
    if stops and all(id_ in suppressed for id_ in stops):
        others = [id_ for id_ in suppressed if id_ not in stops]
        yield fault(
            "generation:suppressed-eos",
            f"{GENERATION_CONFIG} suppresses every stop token, so `generate` never stops",
            example=f"`suppress_tokens` has {stops}",
            edits=[Edit(GENERATION_CONFIG, ("suppress_tokens",), others or None)],
        )


def generation_config_is_valid(context: CheckContext) -> Findings:
    """Check that `transformers` takes the settings in generation_config.json.

    Settings that it loads, but ignores or objects to, get a note.

    Why it matters: The model does not load with an invalid setting. With a doubtful one, saving it
    can fail at the end of someone's training.

    Example: The file sets `temperature`, and leaves `do_sample` off.

    Remedy: Correct or remove the setting that the finding names.
    """
    path = context.model.path.with_name(GENERATION_CONFIG)
    stored = read_config(path) if context.model.format != "gguf" else None
    context.require(stored is not None, f"it has no {GENERATION_CONFIG}")
    refusal, doubt = context.staging.child.submit(auto.objections_to_generation, stored).result()
    remedy = f"correct or remove that setting in {GENERATION_CONFIG}"
    if refusal:
        what = f"`transformers` refuses {GENERATION_CONFIG}, so the model does not load"
        yield fault("generation:invalid", what, example=refusal, remedy=remedy, crashes=True)
    elif doubt:
        what = f"`transformers` objects to {GENERATION_CONFIG}, and may refuse to save it again"
        yield note("generation:doubtful", what, example=doubt, remedy=remedy)


def prompts_do_not_end_in_eos(context: CheckContext) -> Findings:
    """Check that encoding a causal model's prompt does not append EOS.

    It leaves a note, since a model that embeds text may pool at that token.

    Why it matters: The model reads the prompt as a finished document, and starts another.

    Example: The tokenizer was saved for training with `add_eos_token=True`.

    Remedy: Load it with `add_eos_token=False` and save it again, or remove EOS from the
    post-processor.
    """
    model = context.model
    if model.header.get("model") in ("gpt2", "llama"):  # BERT's and T5's kinds do end with one.
        if model.header.get("add_eos_token"):
            yield _eos_after_a_prompt(context, "set `tokenizer.ggml.add_eos_token` to false")
        return
    context.require("CAUSAL_LM" in settings.tasks(context), "no config.json names a causal model")
    frame = framing.frame_in_use(context)
    context.require(frame, "it has no post-processor to try")
    _, appended = frame or ([], [])
    if role_id(model, "eos") in appended:
        yield _eos_after_a_prompt(context, "remove EOS from the post-processor")


def _eos_after_a_prompt(context: CheckContext, remedy: str) -> Finding:
    eos = context.model.config_token("eos_token") or ""
    return note(
        "generation:eos-after-prompt",
        "every prompt ends in EOS, so the model starts a new text and does not go on with it",
        example=f"'a' is encoded with {show(eos)} after it",
        remedy=f"{remedy}, unless the model only embeds text",
    )
