"""A folder's chat templates, and what each writes for a few model-written conversations."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from brahmic_verify import processes
from brahmic_verify.gate.context import Exam
from brahmic_verify.observe import chats
from brahmic_verify.observe.chats import Answer, Call, Rendered
from brahmic_verify.runs import staging
from brahmic_verify.text.display import show
from brahmic_verify.tokenizer.config import Json

SYSTEM, ASK, REPLY = "keep it short", "when is the rain due", "soon after noon"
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


class Chat(NamedTuple):
    """One conversation, which ends with a reply, at four moments."""

    unanswered: Rendered  # Without that reply,
    prompt: Rendered  # and the same with the generation prompt.
    finished: Rendered
    earlier: Rendered  # As it stood after the assistant's first turn.

    @property
    def renders(self) -> bool:
        return self.prompt.outcome == self.finished.outcome == "text"


@dataclass(frozen=True)
class Template:
    name: str
    source: str
    chats: dict[str, Chat]
    literals: list[str]

    def __str__(self) -> str:
        return "the chat template" + ("" if self.name == "default" else f" {show(self.name)}")

    def text(self, conversation: str, moment: str = "finished") -> str | None:
        rendered: Rendered = getattr(self.chats[conversation], moment)
        return rendered.text if rendered.outcome == "text" else None


def templates(exam: Exam) -> list[Template]:
    """Return every template, rendered by the library's tokenizer if it loads one that has them."""

    def render_all() -> Iterator[Template]:
        stored = exam.model.templates
        loaded = staging.loaded(exam) if stored else None
        held = loaded.templates if loaded else {}
        for name, source in (held or stored).items():
            yield _rendered(exam, name, source, is_loaded=bool(held))

    return exam.cached_in_process("templates", compute=lambda: list(render_all()))


def _rendered(exam: Exam, name: str, source: str, *, is_loaded: bool) -> Template:
    model = exam.model
    forms = {title: list(_forms(title, name)) for title in _conversations()}
    calls = [call for each in forms.values() for form in each for call in _moments(form)]
    if not is_loaded:
        keys = (key for key in (*(model.config or {}), *model.tokens_map) if key.endswith("_token"))
        roles = {key: literal for key in keys if (literal := model.config_token(key))}
        calls = [roles | call for call in calls]
    folder = staging.staged(exam).folder if is_loaded else None
    asked = staging.child_of(exam).submit(chats.render, folder, source, calls, chats.SECONDS)
    try:
        answer = asked.result()
    except processes.OutOfTimeError:
        stopped = f"it was stopped after {chats.SECONDS} s of processor time"
        answer = Answer([Rendered("limit", stopped)] * len(calls), [])
    renderings = (
        each._replace(ids=model.encode_chat(each.text))
        if each.outcome == "text" and not is_loaded and model.can_encode
        else each
        for each in answer.renderings
    )
    picked = {
        title: _pick_rendering([Chat(*islice(renderings, len(Chat._fields))) for _ in each])
        for title, each in forms.items()
    }
    return Template(name, source, picked, answer.literals)


def _pick_rendering(tried: list[Chat]) -> Chat:
    """Return anything dangerous; else the first chat that holds a question; else the first."""
    dangerous = (c for c in tried if any(each.outcome in ("unsafe", "limit") for each in c))
    whole = (c for c in tried if c.renders and (ASK in c.prompt.text or ASK_AGAIN in c.prompt.text))
    return next(dangerous, None) or next(whole, tried[0])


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
    messages, tools = _conversations()[title], _TOOLS if title in WITH_TOOLS else {}
    in_parts = [m | {"content": [{"type": "text", "text": m["content"]}]} for m in messages]
    yield {"conversation": messages, **tools}
    yield {"conversation": in_parts, **tools}
    # Whoever names a template such as `tool_use` also passes what it is for.
    its_own = _OWN_VARIABLES if template_name == "default" else _OWN_VARIABLES | _OWN_TOOLS
    yield {"conversation": messages} | tools | its_own


def _moments(form: Call) -> list[Call]:
    messages = form["conversation"]
    unanswered = form | {"conversation": messages[:-1]}
    earlier = form | {"conversation": messages[:-2] or messages}
    return [unanswered, unanswered | {"add_generation_prompt": True}, form, earlier]
