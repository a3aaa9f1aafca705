"""Checks that a chat template renders, writes real tokens, and keeps the messages."""

from collections.abc import Iterator

from brahmic_verify.gate.chat import one_task, template_files
from brahmic_verify.gate.chat.conversations import (
    ASK,
    ASK_AGAIN,
    REPLY,
    REPLY_AGAIN,
    RESULT,
    SYSTEM,
    TOWN,
    WITH_TOOLS,
    Template,
    for_each_template,
    templates,
    tokens_in,
    turn_ends,
    why_unusable,
)
from brahmic_verify.gate.chat.tags import TAG
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.gate.vocabulary.token_flags import set_flags
from brahmic_verify.runs.findings import Edit, Finding, Findings, Measured, Severity, fault, note
from brahmic_verify.text.display import show, show_tokens

_CONTROL = 3  # As `gguf.TokenType` has it.
# The messages that each conversation must hold, at the moment when it is rendered.
_EXPECTED_MESSAGES = (
    ("plain", "unanswered", [ASK]),
    ("multi-turn", "finished", [ASK, REPLY, ASK_AGAIN, REPLY_AGAIN]),
)


def chat_template_tags_are_tokens(context: CheckContext) -> Findings:
    """Check that every chat template renders, and that each tag which it writes is one token.

    Templates run in Jinja's sandbox, with 10 s of processor time and 1 GiB. To pass a limit, or to
    reach for Python's internals, is a fault, and so is a byte-order mark. Role tags that are plain
    text by design get a note, as does a template that needs a variable of its own.

    Why it matters: A tag that is no token is spelled out as text, so the model gets prompts that it
    was never trained on, and a user can type the tag.

    Example: A ChatML template is copied to a model whose vocabulary has no `<|im_start|>`.

    Remedy: Use the model's own template, or add the tags as special tokens and train their rows.
    """
    yield from _tags_are_tokens(context)
    usable = [template for template in templates(context) if not why_unusable(template)]
    yield Measured(sum(len(_tags(template)) for template in usable))


def _tags(template: Template) -> list[str]:
    """Return the tags in what a template wrote, and in its branches that did not run."""
    texts = [each.text for each in template.written] + template.literals
    return sorted({tag for text in texts for tag in TAG.findall(text)})


@for_each_template
def _tags_are_tokens(context: CheckContext, template: Template) -> Findings:
    model = context.model
    if any(each.text.startswith("\ufeff") for each in template.written):
        edits = template_files.with_source(model, template.name, template.source.lstrip("\ufeff"))
        if edits and not edits[0].place:
            edits = [Edit(edits[0].file, ())]
        file = edits[0].file if edits else "the template"
        yield fault(
            f"template:{template.name}:byte-order-mark",
            f"{template} starts every prompt with a byte-order mark",
            example="U+FEFF comes before the first token",
            remedy=f"save {file} as UTF-8 without that mark",
            edits=edits,
        )
    # Whoever names a template such as `tool_use` also passes what it is for.
    if template.needs_variables and template.name == "default":
        yield note(
            f"template:{template.name}:needs-variables",
            f"a plain `apply_chat_template` raises an error, since {template} needs a variable",
            example=template.needs_variables,
            remedy="give the variable a default in the template, or document it",
        )
    if template.needs_parts:
        yield note(
            f"template:{template.name}:needs-parts",
            f"{template} takes a message's content only as a list of parts, and not as text",
            example=template.needs_parts,
            remedy="let it take both, with `{% if message.content is string %}`",
        )
    tags = _tags(template)
    plain = [tag for tag in tags if model.id_of(tag) is None]
    if plain:
        yield _plain_tags(context, template, plain, tags)
    ordinary = [tag for tag in tags if tag in model.vocab and tag not in model.added_ids]
    # Two IDs may be the tag and a prefix space.
    cut = [tag for tag in ordinary if not model.can_encode or len(model.encode(tag)) > 2]
    if cut:
        yield fault(
            "added-tokens:tags-not-added",
            f"{template} writes tags that are in the vocabulary as ordinary tokens, "
            "and so are cut into pieces",
            example=show_tokens(cut),
            remedy="give them the type CONTROL" if model.header else "add them as special tokens",
            edits=_as_control_tokens(context, cut),
            offenders=cut,
        )
    if model.library == "tokenizers":
        yield from _first_unmatched_token(context, template)


def _as_control_tokens(context: CheckContext, tags: list[str]) -> list[Edit]:
    """Return the edits that give these tags the type CONTROL, if they are a GGUF file's."""
    if not context.model.header:
        return []
    places = [("tokenizer.ggml.token_type", context.model.vocab[tag]) for tag in tags]
    return [Edit(context.file, place, _CONTROL) for place in places]


def _plain_tags(
    context: CheckContext, template: Template, plain: list[str], tags: list[str]
) -> Finding:
    """Return the finding on those of a template's tags that are not tokens."""
    model = context.model
    bos_and_eos = {model.config_token("bos_token"), model.config_token("eos_token")}
    # Zephyr writes every role tag as plain text, and ends each turn with a real token.
    is_by_design = set(tags) - set(plain) <= bos_and_eos and turn_ends(model, template)
    # Llama 2's [INST] is always plain text, but a tag with bars is meant to be a token.
    with_bars = [tag for tag in plain if tag[1] in "|｜"]
    if with_bars and not is_by_design:
        severity = Severity.FAULT
        remedy = "add them as special tokens, or use this model's own template"
    else:
        severity = Severity.NOTE
        remedy = "none, if the model was trained so"
    named = with_bars or plain
    return Finding(
        severity,
        f"template:{template.name}:tags:{'+'.join(named)}",
        f"{template} writes tags that are not tokens, and so are encoded as text",
        example=show_tokens(named),
        remedy=remedy,
    )


def _first_unmatched_token(context: CheckContext, template: Template) -> Findings:
    """Yield a fault if a token's text is in a rendered chat, and its ID is not."""
    model = context.model
    for _, text, ids, _ in template.written:
        if not ids:
            continue
        for token in tokens_in(model, text):
            if token.id not in ids and model.backend.token_to_id(token.content) not in ids:
                yield fault(
                    "added-tokens:not-matched",
                    f"{template} writes a token where it is not matched",
                    example=f"{show(token.content)} in {show(text)}",
                    remedy="set `single_word` and `normalized` to false on it",
                    edits=set_flags(context, [token], single_word=False, normalized=False),
                )
                return


@for_each_template
def chat_template_keeps_the_messages(context: CheckContext, template: Template) -> Findings:
    """Check that a rendered chat holds the text of every message.

    It is a note if the template leaves out only a system message, earlier questions or tool calls,
    or if it refuses a chat, since a model for one task may mean that. So it is if the template
    takes a query or sound in place of a user's text.

    Why it matters: The model answers, or is trained on, a conversation with parts missing, and
    nothing raises an error.

    Example: The template writes turns whose role is "model", and so skips those of "assistant".

    Remedy: Write each message's content, or refuse the chat with `raise_exception`.
    """
    for found in _lost_messages(template):
        yield one_task.excused(context, template, found)
    refusal = _first_refusal(template)
    if refusal:
        yield refusal
    with_system = template.text("system", "prompt")
    if with_system and SYSTEM not in with_system:
        yield note(
            f"template:{template.name}:drops-system",
            f"{template} silently leaves out a system message",
            example=show(SYSTEM),
            remedy="write it, or refuse it with `raise_exception`",
        )
    trouble = _trouble_with_tools(template)
    if trouble:
        yield trouble


def _first_refusal(template: Template) -> Finding | None:
    """Return a note on the simplest conversation that the template refuses, or None."""
    chats = {
        "plain": "a plain chat",
        "multi-turn": "a multi-turn chat",
        "system": "a system message",
    }
    # A template that knows nothing of tools promises nothing about them.
    if "tool_calls" in template.source:
        chats |= {"tools": "a list of tools", "tool call": "a tool call in the documented form"}
    for title, words in chats.items():
        prompt = template.chats[title].prompt
        if prompt.outcome == "refused":
            return note(
                f"template:{template.name}:refuses",
                f"{template} refuses {words}",
                example=prompt.text,
                remedy="none, if the model was not trained for that",
            )
    return None


def _lost_messages(template: Template) -> Iterator[Finding]:
    for title, moment, contents in _EXPECTED_MESSAGES:
        text = template.text(title, moment)
        if text is None:
            continue
        lost = [content for content in contents if content not in text]
        if not lost:
            continue
        # A template for one task may keep only the last question.
        may_be_meant = lost != contents and (ASK in lost or ASK_AGAIN in lost)
        yield Finding(
            Severity.NOTE if may_be_meant else Severity.FAULT,
            f"template:{template.name}:drops-messages",
            f"{template} leaves out messages",
            example=f"{show(lost[0])}, in the conversation {title!r}",
            remedy="write each message's content",
        )
        return


def _trouble_with_tools(template: Template) -> Finding | None:
    """Return a note if the template raises on tools, or leaves out what a tool call holds."""
    cause = f"template:{template.name}:tools"
    for title in WITH_TOOLS:
        errors = [each.text for each in template.chats[title] if each.outcome == "error"]
        if errors:
            given = "tools" if title == "tools" else "a tool call"
            return note(
                cause,
                f"{template} raises an error on {given} in the documented form; "
                "this affects whoever gives the model tools",
                example=errors[0],
                remedy="take `arguments` as an object, and write it with `tojson`",
            )
    text = template.text("tool call", "prompt")
    if not text or "tool_calls" not in template.source:
        return None
    wanted = {TOWN: "a call's arguments", RESULT: "a tool's result"}
    lost = [what for content, what in wanted.items() if content not in text]
    if not lost:
        return _unreadable_arguments(template, text)
    what = f"{template} reads tool calls, and leaves out {' and '.join(lost)}"
    return note(cause, what, example=show(text[-60:]), remedy="write them")


def _unreadable_arguments(template: Template, text: str) -> Finding | None:
    """Return a note if a tool call's arguments are written as Python prints them."""
    printed = str({"town": TOWN})
    if printed not in text:
        return None
    return note(
        f"template:{template.name}:tools",
        f"{template} writes a call's arguments with single quotes, which no JSON parser reads",
        example=show(printed),
        remedy="write them with `tojson`, unless the model was trained so",
    )
