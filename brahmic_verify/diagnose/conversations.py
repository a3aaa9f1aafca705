"""A folder's chat templates, and what each writes for a few model-written conversations."""

from dataclasses import dataclass
from typing import Any

from brahmic_verify.diagnose import template_sandbox
from brahmic_verify.diagnose.exam import Exam
from brahmic_verify.diagnose.staging import child_of
from brahmic_verify.diagnose.template_sandbox import Rendered
from brahmic_verify.files import as_utf8, read_whole
from brahmic_verify.tokenizer import TokenizerModel, folder
from brahmic_verify.tokenizer.config import Json, read_config

SYSTEM, ASK, REPLY, ASK_AGAIN, REPLY_AGAIN = (
    "keep it short",
    "when is the rain due",
    "soon after noon",
    "and how long will it last",
    "until the evening",
)
_TOOL = {
    "name": "forecast",
    "description": "Gives the weather in a town.",
    "parameters": {
        "type": "object",
        "properties": {"town": {"type": "string", "description": "Its name."}},
        "required": ["town"],
    },
}
_EXTRAS = {
    "functions": "[]",
    "datetime": "2000-01-01",
    "tools": [{"type": "function", "function": _TOOL}],
    "documents": [{"title": "almanac", "text": "rain is common in june"}],
}


@dataclass(frozen=True)
class Template:
    name: str
    # By conversation, and whether the generation prompt was asked for.
    chats: dict[tuple[str, bool], Rendered]
    literals: list[str]

    def text(self, conversation: str, *, prompt: bool = False) -> str | None:
        rendered = self.chats[conversation, prompt]
        return rendered.text if rendered.outcome == "text" else None


def sources(model: TokenizerModel) -> dict[str, str]:
    """Each template by name. Files take the place of the config's, as in `transformers`."""
    stored = (model.config or {}).get("chat_template")
    found = {}
    for path in (
        [] if model.format == "gguf" else folder.files_in(model.path.parent, folder.TEMPLATES)
    ):
        if path.suffix == ".json":
            stored = stored or (read_config(path) or {}).get("chat_template")
        else:
            name = "default" if path.name == "chat_template.jinja" else path.stem
            found[name] = as_utf8(read_whole(path), path).decode(errors="replace")
    if isinstance(stored, list):
        stored = {e.get("name"): e.get("template") for e in stored if isinstance(e, dict)}
    listed = stored if isinstance(stored, dict) else {"default": stored} if stored else {}
    if "default" in found:
        return found
    return {str(name): str(template) for name, template in listed.items()} | found


def rendered_templates(exam: Exam) -> list[Template]:
    model = exam.model
    keys = (key for key in (*(model.config or {}), *model.tokens_map) if key.endswith("_token"))
    given = {key: literal for key in keys if (literal := model.config_token(key))}
    cases = [(name, prompt) for name in _conversations() for prompt in (False, True)]
    calls = [
        {"tools": None, "documents": None, **given, **way, "add_generation_prompt": prompt}
        for name, prompt in cases
        for way in _call_variants(name)
    ]
    templates = []
    for name, source in sources(model).items():
        answer = template_sandbox.render(child_of(exam), source, calls)
        ways = len(calls) // len(cases)
        tried = (answer.renderings[n * ways : (n + 1) * ways] for n in range(len(cases)))
        templates.append(
            Template(
                name, dict(zip(cases, map(_pick_rendering, tried), strict=True)), answer.literals
            )
        )
    return templates


def _pick_rendering(tried: list[Rendered]) -> Rendered:
    """Anything dangerous; else the first rendering that holds the question; else the first."""
    dangerous = (each for each in tried if each.outcome in ("unsafe", "limit"))
    whole = (each for each in tried if each.outcome == "text" and ASK in each.text)
    return next(dangerous, None) or next(whole, tried[0])


def _conversations(arguments: Any = None) -> dict[str, list[Json]]:
    def turns(*contents: str) -> list[Json]:
        return [
            {"role": ("user", "assistant")[n % 2], "content": c} for n, c in enumerate(contents)
        ]

    call = {
        "id": "call00001",
        "type": "function",
        "function": {"name": "forecast", "arguments": arguments},
    }
    return {
        "question": turns(ASK),
        "answer": turns(ASK, REPLY),
        "system": [{"role": "system", "content": SYSTEM}, *turns(ASK)],
        "multi-turn": turns(ASK, REPLY, ASK_AGAIN, REPLY_AGAIN),
        "tools": [
            *turns(ASK),
            {"role": "assistant", "content": "", "tool_calls": [call]},
            {"role": "tool", "name": "forecast", "tool_call_id": "call00001", "content": "rain"},
        ],
    }


def _call_variants(name: str) -> list[Json]:
    """One conversation in each of the forms that templates expect: one of them must render."""
    messages = _conversations({"town": "pune"})[name]
    in_parts = [m | {"content": [{"type": "text", "text": m["content"]}]} for m in messages]
    tools = {"tools": _EXTRAS["tools"]} if name == "tools" else {}
    return [
        {"messages": messages, **tools},
        {"messages": in_parts, **tools},
        {"messages": messages, **_EXTRAS},
        {"messages": _conversations('{"town": "pune"}')[name], **tools},
    ]
