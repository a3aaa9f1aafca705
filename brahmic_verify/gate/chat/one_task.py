"""Telling a template for one task, such as a guard's, from a chat template with a fault.

Both may leave out messages or never open a reply. We go by what a template writes, not its name.
"""

from dataclasses import replace

import regex

from brahmic_verify.gate.chat.conversations import (
    ASK,
    ASK_AGAIN,
    REPLY,
    REPLY_AGAIN,
    Template,
    between,
    render_messages,
    tokens_in,
)
from brahmic_verify.gate.chat.tags import TAG
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.runs.findings import Finding, Severity

_WORDS_OF_AN_INSTRUCTION = 8
# A script without spaces has about one word in two letters.
_WORD = regex.compile(r"[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}]{1,2}|[\p{L}\p{M}]{2,}")
_QUERY_AND_DOCUMENT = [{"role": "query", "content": ASK}, {"role": "document", "content": REPLY}]
_QUERY_IN_PARTS = [{"role": "query", "content": [{"type": "text", "text": ASK}]}]
_WRAPS = "wraps the conversation in an instruction, as a guard's or a judge's does"
_SOUND = {"type": "audio", "audio": "rain.wav"}


def excused(context: CheckContext, template: Template, found: Finding) -> Finding:
    """Return a fault as a note if the template is for one task, and any other finding as it is."""
    if not found.is_fault:
        return found
    reason = context.cached_in_process(
        "task", template.source, compute=lambda: _sign_of_a_task(context, template)
    )
    if reason is None:
        return found
    what = f"{found.what}; it {reason}"
    remedy = "none, if the model is for one task"
    return replace(found, severity=Severity.NOTE, what=what, remedy=remedy, edits=())


def _sign_of_a_task(context: CheckContext, template: Template) -> str | None:
    """Return what shows that a template serves one task, in words, or None."""
    prompt = template.text("plain", "prompt")
    if prompt is None:
        return None
    if ASK not in prompt:
        return _other_input(context, template)
    chat = template.text("multi-turn") or ""
    ending = chat.rpartition(REPLY_AGAIN)[2]
    if REPLY_AGAIN in chat and _is_an_instruction(context, ending):
        return _WRAPS
    if not all(words in chat for words in (ASK, REPLY, ASK_AGAIN, REPLY_AGAIN)):
        return None
    if _is_quoted_whole(context, template, chat):
        return _WRAPS
    before_a_reply, before_a_question = between(chat, ASK, REPLY), between(chat, REPLY, ASK_AGAIN)
    if before_a_reply == before_a_question:
        return "writes both roles alike, as an embedding model's does"
    if before_a_question.strip() and ending.strip() == before_a_question.strip():
        return "always opens the user's turn, as a simulated user's does"
    closing = _tags(context, prompt.rpartition(ASK)[2])
    turn_tags = _tags(context, before_a_reply + before_a_question)
    is_closed_alike = closing == _tags(context, ending) and len(closing) > 1
    if is_closed_alike and closing[-1] not in turn_tags and prompt.endswith(closing[-1]):
        return "closes every chat with a token of its own, as a reward model's does"
    return None


def _tags(context: CheckContext, text: str) -> list[str]:
    return [token.content for token in tokens_in(context.model, text)]


def _is_an_instruction(context: CheckContext, text: str) -> bool:
    for tag in _tags(context, text):
        text = text.replace(tag, " ")
    return len(_WORD.findall(TAG.sub(" ", text))) >= _WORDS_OF_AN_INSTRUCTION


def _is_quoted_whole(context: CheckContext, template: Template, chat: str) -> bool:
    """Return whether all of the messages stand in one turn, after an instruction."""
    opening, _, rest = chat.partition(ASK)
    inside, _, ending = rest.rpartition(REPLY_AGAIN)
    plain = template.chats["plain"]
    ends_alike = plain.unanswered.text.rpartition(ASK)[2] == ending
    prompts = plain.prompt.text != plain.unanswered.text
    is_one_turn = bool(_tags(context, ending)) and not _tags(context, inside) and ends_alike
    return is_one_turn and prompts and _is_an_instruction(context, opening)


def _other_input(context: CheckContext, template: Template) -> str | None:
    """Return what a template that leaves out a user's text takes instead, in words, or None."""
    query, pair, silence, sound = render_messages(
        context,
        template,
        _QUERY_IN_PARTS,
        _QUERY_AND_DOCUMENT,
        [{"role": "user", "content": []}],
        [{"role": "user", "content": [_SOUND]}],
    )
    # A chat template may write any role that comes in parts, but does not name this one itself.
    if ASK in (pair or "") or (ASK in (query or "") and "query" in template.literals):
        return "takes a query or a document, as a reranker's or an embedding model's does"
    if sound and silence is not None and sound != silence and "rain.wav" not in sound:
        return "takes sound, as a transcriber's does"
    return None
