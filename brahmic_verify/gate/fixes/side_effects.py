"""What an edit changes besides its fault. An edit that changes nothing else is safe."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from brahmic_verify.errors import MissingInputError, UnfinishedError, panics_as_errors
from brahmic_verify.gate.calls import trials
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.model.settings import GENERATION_CONFIG, MODEL_CONFIG
from brahmic_verify.gate.runtimes import comparing
from brahmic_verify.gate.runtimes.comparing import CODE, Runtime, Texts, Tokens
from brahmic_verify.observe import configs
from brahmic_verify.runs.findings import Edit, Finding
from brahmic_verify.text.display import counted, listed, some
from brahmic_verify.tokenizer import folder

_NAMED_FIRST = (CODE, "English")
_NAMED_KINDS = 2
_FRAMED_TEXT = "a"


def observed(before: RunContext, after: RunContext, edits: Sequence[Edit]) -> str:
    """Return what differs in an edited copy, as in "changes the IDs of 20% of code", or ""."""
    # A GGUF file is edited to agree with its source, which is what the model was trained with.
    if before.model.format == "gguf":
        return ""
    other_ids = _other_ids(before, after) if any(map(_may_change_ids, edits)) else ""
    if other_ids:
        return other_ids
    old_frame = _framed(before)
    if old_frame is None or _framed(after) == old_frame:
        return _other_outputs(before, after)
    # Those tokens may be the fault itself: the post-processor's stale IDs, or an ID of no token.
    is_of_the_post_processor = all(edit.place[:1] == ("post_processor",) for edit in edits)
    if is_of_the_post_processor or any(id_ not in before.model.all_tokens for id_ in old_frame):
        return ""
    return "changes the special tokens that every text gets"


def unobserved(context: RunContext, finding: Finding) -> str:
    """Return why a fault's edits are not known to be safe though nothing differed, or ""."""
    if finding.is_a_guess:
        return "is a guess, since other values work too, and the model was trained with one"
    # Where the model crashed, it had no outputs that could change.
    if finding.crashes or _outputs(context):
        return ""
    for edit in finding.edits:
        if _may_be_computed_with(context, edit):
            return f"changes `{edit.where}`, which the model may compute with (--run-model tells)"
    return ""


def _may_be_computed_with(context: RunContext, edit: Edit) -> bool:
    if not edit.place or edit.place == ("tokenizer_class",):
        return False
    if edit.file == MODEL_CONFIG:
        key = str(edit.place[-1])
        return context.staging.ask_about_the_config(configs.is_read_by_the_model, key)
    return edit.file in (folder.ADAPTER_CONFIG, *folder.PROCESSOR_CONFIGS)


def _may_change_ids(edit: Edit) -> bool:
    """Return False for an edit of what no tokenizer reads when it encodes plain text."""
    is_a_template = edit.file.endswith(".jinja") or edit.place[:1] == ("chat_template",)
    return not (is_a_template or edit.file == GENERATION_CONFIG or edit.file.endswith(".gguf"))


def _other_ids(before: RunContext, after: RunContext) -> str:
    texts = before.cached_in_process("ordinary texts", compute=lambda: _ordinary_texts(before))
    distinct = list(dict.fromkeys(text for kind in texts.values() for text in kind))
    for runtime in _in_auto_tokenizer, _in_its_own_library:
        expected = _tokenized(runtime, before, distinct)
        if expected is None:
            continue
        found = _tokenized(runtime, after, distinct) or [[] for _ in distinct]
        # With dropout a text has no IDs of its own to keep.
        if found == expected or _tokenized(runtime, before, distinct) != expected:
            continue
        pairs = zip(distinct, expected, found, strict=True)
        changed = {text for text, old, new in pairs if old != new}
        return f"changes the IDs of {_shares(texts, changed)}"
    return ""


def _ordinary_texts(context: RunContext) -> Texts:
    texts = comparing.texts_with_lines(context.workspace)
    del texts[comparing.UNUSUAL]
    with suppress(MissingInputError):
        prompts = list(context.workspace.sample("humaneval", None).texts)
        texts["short programs"], texts[CODE] = texts[CODE], prompts
    return texts


def _in_auto_tokenizer(context: RunContext) -> Runtime:
    return comparing.auto_tokenizer(context.staging.unedited())


def _in_its_own_library(context: RunContext) -> Runtime:
    return comparing.own_library(context.model)


def _tokenized(
    runtime: Callable[[RunContext], Runtime], context: RunContext, texts: list[str]
) -> list[Tokens] | None:
    """Return each text's IDs, or None if the runtime does not load the folder or raises."""
    try:
        with panics_as_errors():
            return runtime(context).tokenize(texts)
    except UnfinishedError:
        raise
    except Exception:
        return None


def _framed(context: RunContext) -> list[int] | None:
    """Return the IDs of a short text with the special tokens around it, if it has any IDs."""
    loaded = context.staging.loaded()
    if loaded:
        return loaded.framed
    if context.model.format != "tokenizer.json" or not context.model.can_encode:
        return None
    with suppress(Exception), panics_as_errors():
        return list(context.model.backend.encode(_FRAMED_TEXT).ids)
    return None


def _shares(texts: Texts, changed: set[str]) -> str:
    """Return words on how much of each kind of text has changed.

    >>> _shares({"Hindi": ["a"], "code": ["b", "c"], "Tamil": ["a", "d"]}, {"a", "b"})
    '50% of code, 100% of Hindi and some of 1 more kind'
    """
    percents = {}
    for kind, of_the_kind in texts.items():
        differing = sum(text in changed for text in of_the_kind)
        if differing:
            percents[kind] = max(1, round(100 * differing / len(of_the_kind)))
    kinds = sorted(percents, key=lambda kind: (kind not in _NAMED_FIRST, -percents[kind]))
    parts = [f"{percents[kind]}% of {kind}" for kind in kinds[:_NAMED_KINDS]]
    if kinds[_NAMED_KINDS:]:
        parts.append(f"some of {counted(len(kinds) - _NAMED_KINDS, 'more kind')}")
    return listed(parts)


def _outputs(context: RunContext) -> trials.Outputs:
    """Return the model's outputs, or none if it is not to be run, or does not run."""
    if context.settings.run_model and trials.has_weights(context.model.path.parent):
        with suppress(MissingInputError):
            return trials.outputs(trials.of_the_model(context))
    return {}


def _other_outputs(before: RunContext, after: RunContext) -> str:
    if after.staging.loaded() and not before.staging.loaded():
        return ""  # No user could give the model a text.
    changed = trials.changed_outputs(_outputs(before), _outputs(after))
    return f"changes the model's output for {some(changed, most=2)}" if changed else ""
