"""Rendering a chat template as `transformers` does, in a child process that may be killed.

A template is code that comes with a tokenizer.
"""

import json
from datetime import datetime
from typing import Any, NamedTuple, NoReturn

from brahmic_verify import processes

SECONDS = 10
MEMORY_BYTES = 2**30
LONGEST_OUTPUT = 10**6


class Rendered(NamedTuple):
    """`outcome` is "text", or else "refused", "error", "syntax", "unsafe" or "limit", and why."""

    outcome: str
    text: str


class Answer(NamedTuple):
    renderings: list[Rendered]
    literals: list[str]  # The template's own text and strings.


def render(child: processes.Child, template: str, calls: list[dict[str, Any]]) -> Answer:
    """Render the template once with each set of variables.

    Raises ChildDiedError if the child ends for a reason that is not the template's.
    """
    try:
        return child.submit(_answer_within_limits, template, calls, SECONDS).result()
    except processes.OutOfTimeError:
        stopped = f"it was stopped after {SECONDS} s of processor time"
        return Answer([Rendered("limit", stopped)] * len(calls), [])


def _answer_within_limits(template: str, calls: list[dict[str, Any]], seconds: float) -> Answer:
    environment = _environment()
    try:
        with processes.limits(seconds, MEMORY_BYTES):
            return _answer(environment, template, calls)
    except (MemoryError, RecursionError, OverflowError, SyntaxError) as error:
        return Answer([Rendered("limit", f"it ran into a {type(error).__name__}")] * len(calls), [])


class _RefusalError(Exception):
    """The template called `raise_exception`."""


def _environment() -> Any:
    from jinja2 import exceptions, ext, nodes, sandbox

    class Generation(ext.Extension):
        """`{% generation %}` marks the assistant's text, and writes it as it is."""

        tags = {"generation"}  # noqa: RUF012

        def parse(self, parser: Any) -> Any:
            next(parser.stream)
            return nodes.Scope(parser.parse_statements(["name:endgeneration"], drop_needle=True))

    class Sandbox(sandbox.ImmutableSandboxedEnvironment):
        def unsafe_undefined(self, obj: Any, attribute: str) -> Any:
            """Jinja's would print as nothing, and so hide the attempt."""
            if attribute.startswith("_"):
                raise exceptions.SecurityError(f"it reaches for the attribute {attribute}")
            return self.undefined(
                f"the sandbox does not allow `{attribute}`", exc=exceptions.UndefinedError
            )

    def refuse(message: str) -> NoReturn:
        raise _RefusalError(message)

    def to_json(value: Any, ensure_ascii: bool = False, **options: Any) -> str:
        return json.dumps(value, ensure_ascii=ensure_ascii, **options)

    environment = Sandbox(
        trim_blocks=True, lstrip_blocks=True, extensions=[Generation, ext.loopcontrols]
    )
    environment.filters["tojson"] = to_json
    environment.globals["raise_exception"] = refuse
    environment.globals["strftime_now"] = datetime(2000, 1, 1).strftime
    return environment


def _answer(environment: Any, template: str, calls: list[dict[str, Any]]) -> Answer:
    from jinja2 import TemplateSyntaxError, nodes

    try:
        tree = environment.parse(template)
        inner = [n.attr for n in tree.find_all(nodes.Getattr) if n.attr.startswith("__")]
        if inner:  # Even in a branch that none of our conversations takes.
            return Answer([Rendered("unsafe", f"it reaches for {inner[0]}")] * len(calls), [])
        literals = [node.data for node in tree.find_all(nodes.TemplateData)]
        literals += [n.value for n in tree.find_all(nodes.Const) if isinstance(n.value, str)]
        compiled = environment.from_string(template)
    except TemplateSyntaxError as error:
        return Answer(
            [Rendered("syntax", f"line {error.lineno}: {error.message}")] * len(calls), []
        )
    return Answer([_rendered(compiled, variables) for variables in calls], literals)


def _rendered(template: Any, variables: dict[str, Any]) -> Rendered:
    from jinja2.exceptions import SecurityError

    try:
        text = template.render(**variables)
    except _RefusalError as error:
        return Rendered("refused", str(error)[:200])
    except SecurityError as error:
        return Rendered("unsafe", str(error)[:200])
    except (MemoryError, RecursionError, OverflowError) as error:
        return Rendered("limit", f"it ran into a {type(error).__name__}")
    except Exception as error:
        return Rendered("error", f"{type(error).__name__}: {error}"[:200])
    if len(text) > LONGEST_OUTPUT:
        return Rendered("limit", f"it wrote {len(text):,} characters for a short chat")
    return Rendered("text", text.encode(errors="replace").decode())
