"""Checks on what must hold between a prompt, the finished chat and the chat that follows it.

Many templates depart from these on purpose. Such a one gets a note that says who is affected.
"""

import json
from dataclasses import replace

import regex

from brahmic_verify.gate.chat import one_task, template_files
from brahmic_verify.gate.chat.conversations import (
    ASK,
    ASK_AGAIN,
    REPLY,
    REPLY_AGAIN,
    RESULT,
    Template,
    between,
    for_each_template,
    tokens_in,
    turn_ends,
)
from brahmic_verify.gate.chat.tags import TAG
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.runs.findings import Finding, Findings, Severity, fault, note
from brahmic_verify.text.display import first_difference, show

# Where a prompt opens the model's reasoning, and a finished turn closes or omits it.
_REASONING = regex.compile(
    r"[<\[][^<>\[\]]*(?:think|thought|reason|channel).*", regex.DOTALL | regex.IGNORECASE
)
# The last question of each conversation, and the reply to it.
_LAST_EXCHANGES = {
    "plain": (ASK, REPLY),
    "multi-turn": (ASK_AGAIN, REPLY_AGAIN),
    "system": (ASK_AGAIN, REPLY_AGAIN),
    "tools": (ASK, REPLY),
    "tool call": (RESULT, REPLY),
}
_IF_MEANT = "none, if that is meant"


@for_each_template
def generation_prompt_opens_a_reply(context: CheckContext, template: Template) -> Findings:
    """Check that the generation prompt has the header that the assistant's turns have.

    It is a note after a tool's result, where some models go on unprompted. A template also gets a
    note if it writes the header unasked, or if its prompt stops a line break short of it. So
    does one for a single task, such as a guard's, which wraps the conversation in an instruction.

    Why it matters: In training, every reply came after that header. Without it, the model may go on
    with the user's message and not answer it.

    Example: The template ignores `add_generation_prompt`, so a prompt ends at the user's turn.

    Remedy: Write the assistant's header under `{% if add_generation_prompt %}`.
    """
    found = _missing_header(template) or _misplaced_header(template)
    if found:
        yield _with_a_prompt_added(context, template, one_task.excused(context, template, found))


def _with_a_prompt_added(context: CheckContext, template: Template, found: Finding) -> Finding:
    """Return a fault with the edit that adds the header, if the template writes no prompt."""
    chat = template.chats["plain"]
    unanswered, finished = chat.unanswered.text, chat.finished.text
    writes_none = chat.renders and chat.prompt.text == unanswered
    if not (found.is_fault and writes_none and finished.startswith(unanswered)):
        return found
    # A space at the end belongs to the reply's first token.
    header = finished.removeprefix(unanswered).partition(REPLY)[0].rstrip(" ")
    literal = json.dumps(header, ensure_ascii=False)
    ending = "{% if add_generation_prompt %}{{ " + literal + " }}{% endif %}"
    # Jinja drops one line break at the end of a template, and would not once more follows it.
    source = template.source.removesuffix("\n") + ending
    edits = template_files.with_source(context.model, template.name, source)
    return replace(found, remedy=f"end the template with `{ending}`", edits=edits)


def _misplaced_header(template: Template) -> Finding | None:
    """Return a note if the header is written unasked, or lacks its line break."""
    chat = template.chats["plain"]
    if not chat.renders or REPLY not in chat.finished.text:
        return None
    header = between(chat.finished.text, ASK, REPLY)
    prompted = chat.prompt.text.rpartition(ASK)[2]
    between_turns = between(template.text("multi-turn"), REPLY, ASK_AGAIN)
    ending = chat.finished.text.rpartition(REPLY)[2]
    # Where both roles have one header, a finished chat cannot show which comes next.
    if header.strip() and header != between_turns and ending.rstrip().endswith(header.strip()):
        return note(
            f"template:{template.name}:always-prompts",
            f"{template} opens a reply even without `add_generation_prompt`, "
            "so training text ends in an open turn",
            example=f"a finished chat ends with {show(ending)}",
            remedy="write that header only under `{% if add_generation_prompt %}`",
        )
    missing = header.removeprefix(prompted)
    if prompted and header.startswith(prompted) and missing.isspace() and "\n" in missing:
        return note(
            f"template:{template.name}:short-prompt",
            f"the prompt of {template} stops a line break short of the header that replies have",
            example=f"a prompt ends with {show(prompted)}, and a reply comes after {show(header)}",
            remedy="write the line break in the prompt too; `{%-` removes the one before it",
        )
    return None


def _missing_header(template: Template) -> Finding | None:
    """Return a finding for the first prompt that does not open the assistant's turn, or None."""
    between_turns = between(template.text("multi-turn"), REPLY, ASK_AGAIN)
    for title, (question, reply) in _LAST_EXCHANGES.items():
        chat = template.chats[title]
        # Only what follows the last question matters.
        unprompted = chat.unanswered.text.rpartition(question)[2]
        prompted = chat.prompt.text.rpartition(question)[2]
        header, replied, after_the_reply = chat.finished.text.rpartition(question)[2].partition(
            reply
        )
        if not (replied and chat.renders and question in chat.finished.text):
            continue
        # Some templates open a reply after every chat, whether asked to or not.
        assistant_tags = set(TAG.findall(header)) - set(TAG.findall(between_turns))
        always_prompts = any(tag in after_the_reply for tag in assistant_tags)
        adds_something = prompted != unprompted
        prompt, opening = _essentials(prompted), _essentials(header)
        if prompt.startswith(opening):
            continue
        own_header = opening.removeprefix(_essentials(unprompted))
        has_a_part = opening.startswith(prompt) or prompt.endswith(own_header)
        if has_a_part and (adds_something or always_prompts):
            continue
        # A template that gives both roles one header is only meant for the user's turns.
        is_for_users = between_turns == header and adds_something
        when = " after a tool's result" if question == RESULT else ""
        return Finding(
            Severity.NOTE if is_for_users or when else Severity.FAULT,
            f"template:{template.name}:generation-prompt",
            f"with `add_generation_prompt`{when}, {template} does not write the header that "
            "the assistant's turns have, so the model is not prompted as it was trained",
            example=f"a prompt ends with {show(prompted)}, and a reply comes after {show(header)}",
            remedy="write that header under `{% if add_generation_prompt %}`",
        )
    return None


def _essentials(text: str) -> str:
    """Return a header without its whitespace, and without any opening of the reasoning."""
    return "".join(_REASONING.sub("", text).split())


@for_each_template
def prompt_starts_the_finished_chat(context: CheckContext, template: Template) -> Findings:
    """Check that a prompt is a prefix of the finished chat, in text and in IDs. It leaves a note.

    Why it matters: Training code often masks the prompt by its length, and servers reuse its cache.
    Both go wrong by a token or more if the finished chat starts differently.

    Example: The prompt ends with a space, which joins the reply's first word in the finished chat.

    Remedy: End the prompt with a special token or a line break.
    """
    if _missing_header(template):
        return  # That is the cause, and another check reports it.
    for title, chat in template.chats.items():
        if not chat.renders:
            continue
        prompt, finished = chat.prompt, chat.finished
        if not finished.text.startswith(prompt.text):
            how = "text"
            example = _where_they_part(prompt.text, finished.text)
            remedy = f"{_IF_MEANT}, as where a prompt opens the model's reasoning"
        elif list(finished.ids[: len(prompt.ids)]) != list(prompt.ids):
            how = "IDs"
            example = f"the prompt's last token joins the reply: {prompt.text[-20:]!r}"
            remedy = "end the prompt with a special token or a line break, not with a space"
        else:
            continue
        yield note(
            f"template:{template.name}:prompt-{how.lower()}",
            f"with {template}, a finished chat does not start with the {how} of its prompt; this "
            "affects training that masks the prompt by its length, and prefix caches",
            example=f"in the conversation {title!r}, {example}",
            remedy=remedy,
        )
        return


@for_each_template
def earlier_turns_stay(context: CheckContext, template: Template) -> Findings:
    """Check that a turn is written in the same way once another follows it. It leaves a note.

    Why it matters: Loss masks that are found turn by turn, and caches of earlier turns, both assume
    that the history does not change.

    Example: The template puts an empty `<think>` block in the last reply only.

    Remedy: If that is meant, train on each reply with its own history.
    """
    for title in "multi-turn", "system":
        earlier, later = template.text(title, "earlier"), template.text(title)
        if earlier is None or later is None or REPLY not in earlier:
            continue
        opening, _, after = earlier.partition(REPLY)
        turns = opening + REPLY
        # What follows the turn's own end, such as EOS, closes the chat and not the turn.
        ends = tokens_in(context.model, after)
        if ends:
            turns += after.partition(ends[0].content)[0] + ends[0].content
        if not later.startswith(turns):
            yield note(
                f"template:{template.name}:rewrites-history",
                f"{template} changes an earlier turn once another follows; this affects loss "
                "masks that are found turn by turn, and prefix caches",
                example=f"in the conversation {title!r}, {_where_they_part(turns, later)}",
                remedy=f"{_IF_MEANT}; then train on each reply with its own history",
            )
            return


def _where_they_part(first: str, second: str) -> str:
    """Return both texts from their first difference on.

    >>> _where_they_part("a<think>", "a<end>")
    "'think>' becomes 'end>'"
    """
    at = first_difference(first, second)
    return f"{show(first[at:], width=30)} becomes {show(second[at:], width=30)}"


@for_each_template
def assistant_mask_covers_the_reply(context: CheckContext, template: Template) -> Findings:
    """Check that `return_assistant_tokens_mask` covers each reply and its end, and no more.

    Why it matters: Trainers take the loss only where this mask is set. If it leaves out the token
    that ends a reply, the model never learns to stop.

    Example: `{% endgeneration %}` stands before `<|im_end|>`, and not after it.

    Remedy: Put `{% generation %}` around each reply and the token that ends it.
    """
    finished = template.chats["multi-turn"].finished
    if not finished.mask:
        return
    covered_ids = [id_ for id_, is_set in zip(finished.ids, finished.mask, strict=True) if is_set]
    covered = context.model.decode(covered_ids)
    ends = turn_ends(context.model, template)
    replies = [reply for reply in (REPLY, REPLY_AGAIN) if reply in finished.text]
    if ASK in covered or ASK_AGAIN in covered:
        what = "covers the user's words, so the model is trained to write them"
    elif REPLY_AGAIN in replies and not any(reply in covered for reply in replies):
        what = "covers no reply, so nothing is trained"
    elif ends and ends[0].id not in covered_ids:
        what = f"leaves out {show(ends[0].content)}, so the model is never trained to stop"
    else:
        return
    yield fault(
        f"template:{template.name}:mask",
        f"the assistant mask of {template} {what}",
        example=f"it covers {show(covered)}",
        remedy="put `{% generation %}` around each reply and the token that ends it",
    )
