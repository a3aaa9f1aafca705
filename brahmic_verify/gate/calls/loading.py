"""Checks that make the calls which need no PyTorch: those of `AutoConfig` and `AutoTokenizer`."""

from concurrent.futures import Future
from dataclasses import replace
from functools import partial

from brahmic_verify.errors import MissingInputError
from brahmic_verify.gate.calls import likely_edits, trials
from brahmic_verify.gate.calls.experiments import Experiments, with_a_cure
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.model import settings
from brahmic_verify.gate.model.settings import MODEL_CONFIG
from brahmic_verify.observe import tokenizer_calls
from brahmic_verify.observe.outcomes import Outcome, Trial
from brahmic_verify.runs.findings import Edit, Findings, Measured, fault
from brahmic_verify.runs.staging import CONFIG
from brahmic_verify.tokenizer import folder

_CAUSES = {
    "a text": "tokenizer-call:text",
    "a pair": "tokenizer-call:pair",
    "a padded batch": "tokenizer-call:batch",
    "truncation": "tokenizer-call:truncation",
    "a plain chat": "tokenizer-call:chat",
    "a saved copy": "tokenizer-call:saving",
    "another language": "tokenizer-call:languages",
}
# Once one of these is found, the tokenizer's calls can be expected to fail.
_BREAK_THE_CALLS = ("post-processor:template", "model:raises", "file:dropout")
_BREAK_THE_CONFIG = ("config:byte-order-mark", "model-config:vocab_size", "error: ")


def start_the_config(context: RunContext) -> None:
    """Have the child load config.json, before its slower work."""
    if "model_type" in settings.stored_config(context.model):
        context.staging.described_config()


def model_config_loads(context: RunContext) -> Findings:
    """Check that `AutoConfig` loads config.json.

    If it does not, settings are changed one at a time on a copy, to find the one at fault. A type
    of model that the library does not have is not checked.

    Why it matters: Neither the model nor, as a rule, its tokenizer loads without its config.

    Example: A script wrote `"num_hidden_layers": "32"`, with the number as text.

    Remedy: Correct the setting that the finding names.
    """
    described = settings.described(context)
    context.require(described, "it has no config.json that names a type of model")
    assert described is not None
    failure = described.loading
    context.require(not failure.not_made, "`transformers` does not have this type of model")
    if not failure.has_failed:
        return
    found = fault(
        "model-config:refused",
        f"`transformers` refuses {MODEL_CONFIG}",
        example=failure.in_words(),
        explained_by=[*_BREAK_THE_CONFIG, *(f"model-config:{key}" for key in settings.NUMBER_KEYS)],
    )
    if context.has_reported(found.explained_by):
        yield found
        return
    run = partial(trials.of_the_config, context)
    experiments = Experiments(context, run, Trial(outcomes=[failure]), loaded_bytes=0)
    cure = experiments.find_cure(failure, [MODEL_CONFIG], likely_edits.model_type(context))
    if cure:
        yield with_a_cure(context, found, cure)
    else:
        yield experiments.without_a_cure(found, failure, [MODEL_CONFIG])


def start_the_calls(context: RunContext) -> Future[list[Outcome]]:
    """Have the child make the tokenizer's calls, unless it has been asked already."""

    def submit() -> Future[list[Outcome]]:
        stage = context.staging.unedited().folder
        return context.staging.child.submit(tokenizer_calls.run, stage)

    return context.cached_in_process("tokenizer calls", compute=submit)


def tokenizer_calls_work(context: RunContext) -> Findings:
    """Check that the calls which users make of the tokenizer work.

    Through `AutoTokenizer`, it encodes a text, a pair and a padded batch, and truncates. It saves
    the tokenizer and loads the copy, which must give the same inputs. A plain chat must find its
    template, and a translator must give another language other tags. If a call fails, settings are
    changed one at a time on a copy, to find the one at fault.

    Why it matters: A tokenizer that loads can still raise on the first batch, or when a training
    run saves it.

    Example: The only chat template is named "chat", so `apply_chat_template` finds no default.

    Remedy: Correct the setting that the finding names.
    """
    trial = Trial(outcomes=start_the_calls(context).result())
    loading, *outcomes = trial.outcomes
    context.require(
        loading.has_worked, "`AutoTokenizer` does not load it, which another check says"
    )
    yield Measured(len(outcomes), details={"calls": [each.call for each in outcomes]})
    run = partial(trials.of_the_tokenizer, context)
    experiments = Experiments(context, run, trial, context.model.path.stat().st_size)
    for failure in outcomes:
        if not failure.has_failed or experiments.is_cured_already(failure):
            continue
        how = "raises on" if failure.error else "gives a wrong result for"
        found = fault(
            _CAUSES[failure.call],
            f"the tokenizer {how} {failure.call}",
            example=failure.in_words(),
            explained_by=_BREAK_THE_CALLS,
            crashes=bool(failure.error),
        )
        if context.has_reported(found.explained_by):
            yield found
            continue
        cure = experiments.find_cure(failure, folder.TOKENIZER_CONFIGS, _likely(context, failure))
        if cure:
            yield with_a_cure(context, found, cure)
        elif failure.call == "a plain chat":
            yield replace(found, remedy='name one of its chat templates "default"')
        else:
            yield experiments.without_a_cure(found, failure, folder.TOKENIZER_CONFIGS)
    not_made = [each.not_made for each in outcomes if each.not_made]
    if not_made:
        raise MissingInputError(not_made[0])


def _likely(context: RunContext, failure: Outcome) -> list[list[Edit]]:
    """Return the edits that the rest of the folder suggests for a call."""
    model = context.model
    if failure.call == "another language":
        names = context.staging.unedited().ask(tokenizer_calls.fitting_classes, True)
        return [[Edit(CONFIG, ("tokenizer_class",), name)] for name in names]
    if failure.call == "a padded batch":
        id_ = settings.with_defaults(context).get("pad_token_id")
        return [
            [Edit(CONFIG, ("pad_token",), each.content)] for each in model.added if each.id == id_
        ]
    templates = (model.config or {}).get("chat_template")
    if failure.call == "a plain chat" and isinstance(templates, list) and len(templates) == 1:
        return [
            [Edit(CONFIG, ("chat_template",), [*templates, templates[0] | {"name": "default"}])]
        ]
    return []
