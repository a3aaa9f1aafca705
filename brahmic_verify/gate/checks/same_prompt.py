"""A check that every copy of a chat template writes the same prompts."""

from collections.abc import Iterator

from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.conversations import Template, render_another, templates
from brahmic_verify.gate.gguf_files import gguf_pairs
from brahmic_verify.measure.difference import is_another_tokenizer
from brahmic_verify.runs.findings import Findings, note
from brahmic_verify.text.display import first_difference, show
from brahmic_verify.tokenizer.config import read_config

_PROCESSORS_FILE = "chat_template.json"
_SHOWN_BEFORE, _SHOWN_AFTER = 20, 50  # Characters, around the first difference.


def prompts_are_the_same(context: RunContext) -> Findings:
    """Check that a GGUF file's, a processor's and the baseline's templates write the same prompts.

    It renders the same conversations with each, tools too, so templates that differ only in their
    spelling agree. A difference is a note, since one copy may have been mended on purpose.

    Why it matters: Otherwise one model is prompted in two ways, depending on what serves it.

    Example: The template was given tools after the GGUF file was made, and llama.cpp leaves them
    out.

    Remedy: Put the one that is right in every place.
    """
    own = next((each for each in templates(context) if each.name == "default"), None)
    others = dict(_other_copies(context))
    context.require(own and others, "it has no second copy of a chat template")
    assert own is not None
    for place, source in others.items():
        if source == own.source:
            continue
        difference = _first_difference(own, render_another(context, source))
        if difference:
            yield note(
                "template:other-prompts",
                f"the chat template of {place} writes other prompts",
                example=difference,
                remedy="put the template that is right in both, unless the change is meant",
            )


def _other_copies(context: RunContext) -> Iterator[tuple[str, str]]:
    """Yield where each other copy of the default template is, and its source."""
    model = context.model
    holders = {}
    for gguf, source in gguf_pairs(context):
        if gguf is not model:
            holders[gguf.path.name] = gguf
        elif source and source is not context.baseline:
            holders[f"the folder of {source.model.path.name}"] = source.model
    if context.baseline and not is_another_tokenizer(context.baseline.model, model):
        holders["the baseline"] = context.baseline.model
    for place, holder in holders.items():
        if "default" in holder.templates:
            yield place, holder.templates["default"]
    if model.format != "gguf":
        stored = (read_config(model.path.with_name(_PROCESSORS_FILE)) or {}).get("chat_template")
        if isinstance(stored, str):
            yield _PROCESSORS_FILE, stored


def _first_difference(own: Template, other: Template) -> str | None:
    """Return both prompts where they first differ, in words, or None."""
    for title in own.chats:
        for moment in ("prompt", "finished"):
            ours, theirs = own.text(title, moment), other.text(title, moment)
            if ours == theirs:
                continue
            if ours is None or theirs is None:
                fails = "this one" if ours is None else "that one"
                return f"only {fails} fails on the conversation {title!r}"
            at = first_difference(ours, theirs)
            part = slice(max(0, at - _SHOWN_BEFORE), at + _SHOWN_AFTER)
            here, there = show(ours[part], width=100), show(theirs[part], width=100)
            return f"in the conversation {title!r}, this has {here}, and that has {there}"
    return None
