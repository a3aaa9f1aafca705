"""A check that every copy of a chat template writes the same prompts."""

from collections.abc import Iterator
from typing import NamedTuple

from brahmic_verify.gate.chat.conversations import Template, render_another, templates
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.runtimes.gguf_files import gguf_pairs
from brahmic_verify.measure.difference import is_another_tokenizer
from brahmic_verify.runs.findings import Findings, note
from brahmic_verify.runs.staging import CONFIG
from brahmic_verify.text.display import first_difference, show
from brahmic_verify.tokenizer import folder
from brahmic_verify.tokenizer.config import read_config

# A processor reads the first two, and an older `transformers` reads only the last.
_CONFIGS_WITH_A_TEMPLATE = ("chat_template.json", folder.PROCESSOR_CONFIG, CONFIG)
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
    own = {template.name: template for template in templates(context)}
    copies = [copy for copy in _other_copies(context) if copy.name in own]
    context.require(copies, "it has no second copy of a chat template")
    for place, name, source in copies:
        if source is None:
            difference: str | None = "it has none, so a server falls back on a format of its own"
        elif source != own[name].source:
            difference = _first_difference(own[name], render_another(context, name, source))
        else:
            continue
        if difference:
            yield note(
                "template:other-prompts",
                f"{own[name]} of {place} writes other prompts",
                example=difference,
                remedy="put the template that is right in both, unless the change is meant",
            )


class _Copy(NamedTuple):
    place: str
    name: str
    source: str | None  # None if it should be there, and is not.


def _other_copies(context: RunContext) -> Iterator[_Copy]:
    """Yield each copy of a template that some other program would use."""
    model = context.model
    holders = {}
    for gguf, source in gguf_pairs(context):
        if gguf is not model:
            holders[gguf.path.name] = gguf
            if not gguf.templates:
                yield _Copy(gguf.path.name, "default", None)
        elif source and source is not context.baseline:
            holders[f"the folder of {source.model.path.name}"] = source.model
    if context.baseline and not is_another_tokenizer(context.baseline.model, model):
        holders["the baseline"] = context.baseline.model
    for place, holder in holders.items():
        for name, template in holder.templates.items():
            yield _Copy(place, name, template)
    if model.format == "gguf":
        return
    for file in _CONFIGS_WITH_A_TEMPLATE:
        stored = (read_config(model.path.with_name(file)) or {}).get("chat_template")
        is_the_one_in_use = file == CONFIG and stored == model.templates.get("default")
        if isinstance(stored, str) and not is_the_one_in_use:
            yield _Copy(file, "default", stored)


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
