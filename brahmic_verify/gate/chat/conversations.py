"""A folder's chat templates, and what each writes for a few model-written conversations."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import wraps
from itertools import islice
from typing import Any, NamedTuple

import regex

from brahmic_verify import processes
from brahmic_verify.gate.context import CheckContext
from brahmic_verify.observe import chats
from brahmic_verify.observe.chats import Answer, Call, Rendered
from brahmic_verify.runs.findings import Finding, Findings, fault, note
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer import AddedToken, TokenizerModel
from brahmic_verify.tokenizer.config import Json

# The words of the messages. Checks find a message in a rendered chat by these.
SYSTEM = "keep it short"
ASK, REPLY = "when is the rain due", "soon after noon"
ASK_AGAIN, REPLY_AGAIN = "and how long will it last", "until the evening"
TOWN, RESULT = "pune", "drizzle"
WITH_TOOLS = ("tools", "tool call")
_TOOL = {
    "name": "forecast",
    "description": "Gives the weather in a town.",
    "parameters": {
        "type": "object",
        "properties": {"town": {"type": "string", "description": "Its name."}},
        "required": ["town"],
    },
}
_TOOLS = {"tools": [{"type": "function", "function": _TOOL}]}
# The documented form, and beside it Cohere's, which is older.
_FLAT_TOOL = _TOOL | {
    "parameter_definitions": {"town": {"type": "str", "description": "Its name."}}
}
_OWN_TOOLS = {"tools": [{"type": "function", "function": _TOOL, **_FLAT_TOOL}]}
_OWN_VARIABLES = {
    "functions": "[]",
    "datetime": "2000-01-01",
    "documents": [{"title": "almanac", "text": "rain is common in june"}],
}
# What is wrong with a template and what to do, by the outcome of rendering it.
_FAILURES = {
    "syntax": ("is not valid Jinja", "correct it"),
    "unsafe": ("does what Jinja's sandbox forbids", "remove that, and distrust its source"),
    "limit": ("does not finish within its limits", "mend the loop, and distrust its source"),
    "error": ("raises an error", "correct it, or refuse such chats with `raise_exception`"),
    "refused": ("refuses every conversation", "let it accept a user's message"),
}


class Chat(NamedTuple):
    """One conversation, which ends with a reply, rendered at four moments."""

    unanswered: Rendered  # Without that reply,
    prompt: Rendered  # and the same with the generation prompt.
    finished: Rendered
    earlier: Rendered  # As it stood after the assistant's first turn.

    @property
    def renders(self) -> bool:
        return self.prompt.outcome == "text" and self.finished.outcome == "text"


@dataclass(frozen=True)
class Template:
    name: str
    source: str
    chats: dict[str, Chat]  # By the title of the conversation.
    literals: list[str]  # The template's own text and strings.
    # What a documented call does, if we had to try one with variables, or with content in parts.
    needs_variables: str | None
    needs_parts: str | None

    def __str__(self) -> str:
        if self.name == "default":
            return "the chat template"
        return f"the chat template {show(self.name)}"

    def text(self, conversation: str, moment: str = "finished") -> str | None:
        """Return what the template wrote for a conversation, or None if it failed."""
        rendered: Rendered = getattr(self.chats[conversation], moment)
        return rendered.text if rendered.outcome == "text" else None

    @property
    def written(self) -> list[Rendered]:
        """Every rendering that succeeded."""
        return [each for chat in self.chats.values() for each in chat if each.outcome == "text"]


def templates(context: CheckContext) -> list[Template]:
    """Return every template, rendered by the library's tokenizer if it loads one that has them."""

    def render_all() -> list[Template]:
        stored = context.model.templates
        if not stored:
            return []
        loaded = context.staging.loaded()
        is_loaded = bool(loaded and loaded.templates)
        sources = loaded.templates if loaded and is_loaded else stored
        return [_render(context, name, text, is_loaded=is_loaded) for name, text in sources.items()]

    return context.cached_in_process("templates", compute=render_all)


def render_another(context: CheckContext, name: str, source: str) -> Template:
    """Return what a template from elsewhere writes with this tokenizer."""
    loaded = context.staging.loaded()
    return _render(context, name, source, is_loaded=bool(loaded and loaded.templates))


def render_messages(
    context: CheckContext, template: Template, *conversations: list[Json]
) -> list[str | None]:
    """Return what a template writes for each of some other conversations, or None if it fails."""
    loaded = context.staging.loaded()
    is_loaded = bool(loaded and loaded.templates)
    variables = {} if is_loaded else _role_variables(context.model)
    calls = [variables | {"conversation": messages} for messages in conversations]
    answer = _ask_the_child(context, template.source, calls, is_loaded=is_loaded)
    return [each.text if each.outcome == "text" else None for each in answer.renderings]


def for_each_template(
    check: Callable[[CheckContext, Template], Findings],
) -> Callable[[CheckContext], Findings]:
    """Make a check run on every template, and report any that cannot be rendered in its place."""

    @wraps(check)
    def on_all(context: CheckContext) -> Findings:
        context.require(templates(context), "it has no chat template")
        for template in templates(context):
            unusable = why_unusable(template)
            if unusable:
                yield unusable
            else:
                yield from check(context, template)

    return on_all


def why_unusable(template: Template) -> Finding | None:
    """Return the finding that explains why this template cannot be used, or None."""
    for title, chat in template.chats.items():
        for outcome, text, _, _ in chat:
            if outcome == "text":
                continue
            # A template may refuse some conversations, and not every model calls tools.
            is_excused = outcome == "refused" or (outcome == "error" and title in WITH_TOOLS)
            if is_excused and template.written:
                continue
            if outcome == "refused" and "content" in " ".join(template.literals):
                return note(
                    f"template:{template.name}:own-format",
                    f"{template} takes only messages of its own form, so it is not checked",
                    example=text,
                    remedy="none, if the model is for one task",
                )
            what, remedy = _FAILURES[outcome]
            example = text if outcome == "syntax" else f"{text}, on the conversation {title!r}"
            cause = f"template:{template.name}:{outcome}"
            return fault(cause, f"{template} {what}", example=example, remedy=remedy, crashes=True)
    return None


def tokens_in(model: TokenizerModel, text: str) -> list[AddedToken]:
    """Return the added tokens that are written in the text, in order."""
    present = {t.content: t for t in model.added if t.content.strip() and t.content in text}
    literals = regex.findall(r"\L<all>", text, all=list(present))
    return [present[literal] for literal in literals if literal]


def turn_ends(model: TokenizerModel, template: Template) -> list[AddedToken]:
    """Return the added tokens that a template writes after the assistant's last words."""
    multi_turn = template.text("multi-turn") or ""
    if REPLY_AGAIN in multi_turn:
        return tokens_in(model, multi_turn.rpartition(REPLY_AGAIN)[2])
    return tokens_in(model, (template.text("plain") or "").partition(REPLY)[2])


def between(text: str | None, first: str, second: str) -> str:
    """Return what a rendered chat has after one message's words and before another's.

    >>> between("<u>hi</u><a>ho</a>", "hi", "ho")
    '</u><a>'
    """
    return (text or "").partition(first)[2].partition(second)[0]


def _render(context: CheckContext, name: str, source: str, *, is_loaded: bool) -> Template:
    """Render every conversation in each of its forms, in one call of the child."""
    model = context.model
    forms = {title: list(_forms(title, name)) for title in _conversations()}
    calls: list[Call] = []
    for each in forms.values():
        for form in each:
            calls += _moments(form)
    if not is_loaded:
        variables = _role_variables(model)
        calls = [variables | call for call in calls]
    answer = _ask_the_child(context, source, calls, is_loaded=is_loaded)

    renderings = []
    for rendered in answer.renderings:
        if rendered.outcome == "text" and not is_loaded and model.can_encode:
            rendered = rendered._replace(ids=model.encode_chat(rendered.text))
        renderings.append(rendered)
    in_order = iter(renderings)
    tried = {}
    for title, each in forms.items():
        tried[title] = [Chat(*islice(in_order, len(Chat._fields))) for _ in each]
    picked = {title: _pick(each) for title, each in tried.items()}
    needs_variables = needs_parts = None
    for title, (documented, in_parts, with_variables) in tried.items():
        if picked[title] is with_variables and with_variables.renders:
            needs_variables = needs_variables or _what_goes_wrong(documented)
        if picked[title] is in_parts and in_parts.renders:
            needs_parts = needs_parts or _what_goes_wrong(documented)
    return Template(name, source, picked, answer.literals, needs_variables, needs_parts)


def _what_goes_wrong(chat: Chat) -> str:
    failures = (each.text for each in chat if each.outcome != "text")
    return next(failures, "the user's text is left out, with no error")


def _ask_the_child(
    context: CheckContext, source: str, calls: list[Call], *, is_loaded: bool
) -> Answer:
    folder = context.staging.unedited().folder if is_loaded else None
    asked = context.staging.child.submit(chats.render, folder, source, calls, chats.SECONDS)
    try:
        return asked.result()
    except processes.OutOfTimeError:
        stopped = f"it was stopped after {chats.SECONDS} s of processor time"
    except processes.CrashError:
        stopped = "it crashes the process that renders it"
    return Answer([Rendered("limit", stopped)] * len(calls), [])


def _role_variables(model: TokenizerModel) -> Call:
    """Return the variables, such as `bos_token`, that a loaded tokenizer would give a template."""
    variables = {}
    for key in (*(model.config or {}), *model.tokens_map):
        literal = model.config_token(key)
        if key.endswith("_token") and literal:
            variables[key] = literal
    return variables


def _pick(tried: list[Chat]) -> Chat:
    """Return anything dangerous; else the first chat that holds a question; else the first."""
    for chat in tried:
        if any(each.outcome in ("unsafe", "limit") for each in chat):
            return chat
    for chat in tried:
        if chat.renders and (ASK in chat.prompt.text or ASK_AGAIN in chat.prompt.text):
            return chat
    return tried[0]


def _conversations() -> dict[str, list[Json]]:
    def turn(role: str, content: str, **more: Any) -> Json:
        return {"role": role, "content": content, **more}

    first = [turn("user", ASK), turn("assistant", REPLY)]
    second = [turn("user", ASK_AGAIN), turn("assistant", REPLY_AGAIN)]
    function = {"name": "forecast", "arguments": {"town": TOWN}}
    call = {"id": "call00001", "type": "function", "function": function}
    lookup = [
        turn("assistant", "", tool_calls=[call]),
        turn("tool", RESULT, name="forecast", tool_call_id="call00001"),
    ]
    return {
        "plain": first,
        "multi-turn": first + second,
        "system": [turn("system", SYSTEM), *first, *second],
        "tools": first,
        "tool call": [first[0], *lookup, first[1]],
    }


def _forms(title: str, template_name: str) -> Iterator[Call]:
    """Yield a conversation as it is documented, then as a template for one task may need it."""
    messages = _conversations()[title]
    tools = _TOOLS if title in WITH_TOOLS else {}
    yield {"conversation": messages, **tools}
    # A multimodal template takes each message's content as a list of parts.
    in_parts = [m | {"content": [{"type": "text", "text": m["content"]}]} for m in messages]
    yield {"conversation": in_parts, **tools}
    with_variables = {"conversation": messages, **tools, **_OWN_VARIABLES}
    if template_name != "default":
        # Whoever names a template such as `tool_use` also passes what it is for.
        with_variables |= _OWN_TOOLS
    yield with_variables


def _moments(form: Call) -> list[Call]:
    """Return the calls that render a conversation at each moment of `Chat`."""
    messages = form["conversation"]
    unanswered = form | {"conversation": messages[:-1]}
    prompt = unanswered | {"add_generation_prompt": True}
    earlier = form | {"conversation": messages[:-2] or messages}
    return [unanswered, prompt, form, earlier]
