"""What must hold between the prompt, the finished chat and the chat that follows it.

Many templates depart from these on purpose. Such a one gets a note that says who is affected.
"""

from collections.abc import Iterator

import regex

from brahmic_verify.gate.chat_tags import TAG
from brahmic_verify.gate.checks import configs
from brahmic_verify.gate.checks.added_tokens import set_flags
from brahmic_verify.gate.checks.chat import for_each_template, tokens_in, turn_ends
from brahmic_verify.gate.context import Exam
from brahmic_verify.gate.conversations import (
    ASK,
    ASK_AGAIN,
    REPLY,
    REPLY_AGAIN,
    RESULT,
    SYSTEM,
    Template,
)
from brahmic_verify.runs.findings import Finding, Findings, fault, note
from brahmic_verify.text.display import show, show_tokens

# Where a prompt opens the model's reasoning, and a finished turn closes or omits it.
_REASONING = regex.compile(
    r"[<\[][^<>\[\]]*(?:think|thought|reason|channel).*", regex.DOTALL | regex.I
)
_FOR_A_PARSER = regex.compile(r"think|tool.?call", regex.I)
_LAST_EXCHANGES = {
    "plain": (ASK, REPLY),
    "multi-turn": (ASK_AGAIN, REPLY_AGAIN),
    "system": (ASK_AGAIN, REPLY_AGAIN),
    "tools": (ASK, REPLY),
    "tool call": (RESULT, REPLY),
}
_IF_MEANT = "none, if that is meant"


@for_each_template
def generation_prompt_opens_a_reply(exam: Exam, template: Template) -> Findings:
    """The generation prompt has the header that the assistant's turns have."""
    if found := next(_missing_headers(template), None):
        yield found


def _missing_headers(template: Template) -> Iterator[Finding]:
    between_turns = (template.text("multi-turn") or "").partition(REPLY)[2].partition(ASK_AGAIN)[0]
    for title, (question, reply) in _LAST_EXCHANGES.items():
        chat = template.chats[title]
        bare, asked, answered = (each.text.rpartition(question)[2] for each in chat[:3])
        header, replied, after = answered.partition(reply)
        if not (replied and chat.renders and question in chat.finished.text):
            continue
        # Some templates open a reply after every chat, whether asked to or not.
        role_tags = set(TAG.findall(header)) - set(TAG.findall(between_turns))
        prompts = asked != bare or any(tag in after for tag in role_tags)
        prompt, opening, closing = (
            "".join(_REASONING.sub("", text).split()) for text in (asked, header, bare)
        )
        is_part = opening.startswith(prompt) or prompt.endswith(opening.removeprefix(closing))
        if prompt.startswith(opening) or (prompts and is_part):
            continue
        # A template that gives both roles one header is only meant for the user's turns.
        is_for_users = between_turns == header and asked != bare
        when = " after a tool's result" * (question == RESULT)  # Some models go on unprompted.
        yield (note if is_for_users or when else fault)(
            f"template:{template.name}:generation-prompt",
            f"with `add_generation_prompt`{when}, {template} does not write the header that "
            "the assistant's turns have, so the model is not prompted as it was trained",
            example=f"a prompt ends with {show(asked)}, and a reply comes after {show(header)}",
            remedy="write that header under `{% if add_generation_prompt %}`",
        )


@for_each_template
def prompt_starts_the_finished_chat(exam: Exam, template: Template) -> Findings:
    """A prompt is a prefix of the finished chat, in text and in IDs."""
    if any(_missing_headers(template)):
        return
    for title, chat in template.chats.items():
        _, prompt, finished, _ = chat
        if not chat.renders:
            continue
        if not finished.text.startswith(prompt.text):
            how, example = "text", _parting(prompt.text, finished.text)
            remedy = f"{_IF_MEANT}, as where a prompt opens the model's reasoning"
        elif list(finished.ids[: len(prompt.ids)]) != list(prompt.ids):
            how, example = "IDs", f"the prompt's last token joins the reply: {prompt.text[-20:]!r}"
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
def earlier_turns_stay(exam: Exam, template: Template) -> Findings:
    """A turn is written in the same way once another follows it."""
    for title in "multi-turn", "system":
        earlier, later = template.text(title, "earlier"), template.text(title)
        opening, reply, after = (earlier or "").partition(REPLY)
        # What follows the turn's own end, such as EOS, closes the chat and not the turn.
        ends = [token.content for token in tokens_in(exam, after)]
        turns = opening + reply + "".join(after.partition(ends[0])[:2] if ends else "")
        if reply and later is not None and not later.startswith(turns):
            yield note(
                f"template:{template.name}:rewrites-history",
                f"{template} changes an earlier turn once another follows; this affects loss "
                "masks that are found turn by turn, and prefix caches",
                example=f"in the conversation {title!r}, {_parting(turns, later)}",
                remedy=f"{_IF_MEANT}; then train on each reply with its own history",
            )
            return


@for_each_template
def every_turn_is_closed(exam: Exam, template: Template) -> Findings:
    """Each turn ends with its closing token, and only the chat ends with EOS."""
    if what := next(_unclosed_turns(exam, template), None):
        yield note(
            f"template:{template.name}:turn-ends",
            f"{template} {what}",
            example=show((template.text("system") or template.text("multi-turn") or ""), width=120),
            remedy="none, if the model was trained so",
        )


def _unclosed_turns(exam: Exam, template: Template) -> Iterator[str]:
    def tokens(text: str) -> list[str]:
        return [token.content for token in tokens_in(exam, text)]

    turns, system = (template.text(title) or "" for title in ("multi-turn", "system"))
    between = tokens(turns.partition(REPLY)[2].partition(ASK_AGAIN)[0])
    if not (between and REPLY_AGAIN in turns):
        return
    if not (ends := turn_ends(exam, template)):
        yield "writes no token after the last reply; this affects training, which learns no stop"
        return
    if (eos := exam.model.config_token("eos_token")) in between[1:] and eos != between[0]:
        yield "writes EOS between turns, after the token that ends one; a server would stop at it"
    # Where a user's turn is closed as a reply is, so is every turn that has a header of its own.
    end, after_a_question = ends[0].content, tokens(turns.partition(ASK)[2].partition(REPLY)[0])
    after_the_system = tokens(system.partition(SYSTEM)[2].partition(ASK)[0])
    if after_the_system and end in after_a_question and after_the_system == between[1:]:
        yield f"does not close the system message with {show(end)}, as it does the other turns"


def _parting(first: str, second: str) -> str:
    """
    >>> _parting("a<think>", "a<end>")
    "'think>' becomes 'end>'"
    """
    differing = (
        at for at, pair in enumerate(zip(first, second, strict=False)) if len(set(pair)) > 1
    )
    shared = next(differing, min(len(first), len(second)))
    return f"{show(first[shared:], width=30)} becomes {show(second[shared:], width=30)}"


@for_each_template
def assistant_mask_covers_the_reply(exam: Exam, template: Template) -> Findings:
    """`return_assistant_tokens_mask` covers each reply and the token that ends it, and no more."""
    finished = template.chats["multi-turn"].finished
    if not finished.mask:
        return
    masked = [id_ for id_, bit in zip(finished.ids, finished.mask, strict=True) if bit]
    text, ends = exam.model.decode(masked), turn_ends(exam, template)
    unmasked = (reply for reply in (REPLY, REPLY_AGAIN) if reply in finished.text)
    if any(question in text for question in (ASK, ASK_AGAIN)):
        what = "covers the user's words, so the model is trained to write them"
    elif REPLY_AGAIN in finished.text and not any(reply in text for reply in unmasked):
        what = "covers no reply, so nothing is trained"
    elif ends and ends[0].id not in masked:
        what = f"leaves out {show(ends[0].content)}, so the model is never trained to stop"
    else:
        return
    yield fault(
        f"template:{template.name}:mask",
        f"the assistant mask of {template} {what}",
        example=f"it covers {show(text)}",
        remedy="put `{% generation %}` around each reply and the token that ends it",
    )


@for_each_template
def reply_tags_survive_decoding(exam: Exam, template: Template) -> Findings:
    """The tags around reasoning and tool calls are still there when a server parses a reply."""
    call = (template.text("tool call", "earlier") or "").rpartition(ASK)[2].partition(RESULT)[0]
    everyday = template.text("multi-turn") or ""
    stops = (configs.stops(exam.model) or ("", []))[1]
    hidden = [
        token
        for token in exam.model.added
        if token.special
        and token.id not in stops
        and (
            _FOR_A_PARSER.search(token.content)
            or (token.content in call and everyday and token.content not in everyday)
        )
    ]
    if hidden:
        yield note(
            "added-tokens:parser-tags-special",
            "tags for reasoning or tool calls are special, so `skip_special_tokens` removes them; "
            "this affects servers that parse the decoded reply",
            example=show_tokens([token.content for token in hidden[:4]]),
            remedy="set `special` to false on them, or decode with `skip_special_tokens=False`",
            edits=set_flags(exam, hidden, special=False),
        )
