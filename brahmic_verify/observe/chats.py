"""What `transformers` writes with a chat template, which is code that comes with a tokenizer.

The library runs it in Jinja's sandbox. We add limits on time, memory and output.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from brahmic_verify import processes
from brahmic_verify.errors import raise_if_the_machine_failed
from brahmic_verify.observe import auto

SECONDS = 10
MEMORY_BYTES = 2**30
LONGEST_OUTPUT = 10**6
_MARKS_REPLIES = re.compile(r"\{%-?\s*generation\s*-?%\}")
Call = dict[str, Any]  # The arguments of `apply_chat_template`.


class Rendered(NamedTuple):
    """`outcome` is "text", or else "refused", "error", "syntax", "unsafe" or "limit", and why."""

    outcome: str
    text: str
    ids: Sequence[int] = ()  # If the library loads the tokenizer.
    mask: Sequence[int] = ()  # If the template also marks the assistant's text.


class Answer(NamedTuple):
    renderings: list[Rendered]
    literals: list[str]  # The template's own text and strings.


def render(folder: Path | None, template: str, calls: list[Call], seconds: float) -> Answer:
    """Make each call with the tokenizer in `folder`, or with none if the library cannot load it."""
    auto.library()
    from jinja2 import Environment, TemplateSyntaxError, sandbox
    from transformers.utils.chat_template_utils import render_jinja_template

    def without_a_tokenizer(call: Call) -> Rendered:
        arguments = dict(call)
        chats = [arguments.pop("conversation")]
        texts = render_jinja_template(chats, chat_template=template, **arguments)[0]
        return Rendered("text", texts[0])

    apply: Callable[[Call], Rendered] = without_a_tokenizer
    if folder:
        apply = partial(_applied, auto.tokenizer(folder, "AutoTokenizer"), template)
    sandbox.SandboxedEnvironment.unsafe_undefined = _report_the_attempt  # type: ignore[assignment]
    has_room = processes.has_room_for(MEMORY_BYTES)
    with processes.limits(seconds, MEMORY_BYTES):
        try:
            tokens = list(Environment().lexer.tokenize(template))
        except TemplateSyntaxError:
            tokens = []  # Rendering says where.
        for dot, name in pairwise(tokens):  # Even in a branch that none of our calls takes.
            if (dot.type, name.type) == ("dot", "name") and name.value.startswith("__"):
                return Answer([Rendered("unsafe", f"it reaches for {name.value}")] * len(calls), [])
        literals = [token.value for token in tokens if token.type in ("data", "string")]
        return Answer([_attempt(apply, call, has_room) for call in calls], literals)


def _applied(tokenizer: Any, template: str, call: Call) -> Rendered:
    apply = partial(tokenizer.apply_chat_template, chat_template=template, **call)
    text = apply(tokenize=False)
    if len(text) > LONGEST_OUTPUT:
        return Rendered("text", text)
    has_mask = tokenizer.is_fast and bool(_MARKS_REPLIES.search(template))
    encoded = apply(return_assistant_tokens_mask=has_mask)
    return Rendered("text", text, encoded["input_ids"], encoded.get("assistant_masks", ()))


def _report_the_attempt(environment: Any, _: object, attribute: str) -> Any:
    """Replace Jinja's answer to a forbidden attribute, which would print as nothing."""
    from jinja2 import UndefinedError
    from jinja2.exceptions import SecurityError

    if attribute.startswith("_"):
        raise SecurityError(f"it reaches for the attribute {attribute}")
    return environment.undefined(f"the sandbox does not allow `{attribute}`", exc=UndefinedError)


def _attempt(apply: Callable[[Call], Rendered], call: Call, has_room: bool) -> Rendered:
    """Make one call. `has_room` says that our own limit on memory is the tightest."""
    from jinja2 import TemplateError, TemplateSyntaxError
    from jinja2.exceptions import SecurityError

    try:
        rendered = apply(call)
    except TemplateSyntaxError as error:
        return Rendered("syntax", f"line {error.lineno}: {error.message}")
    except SecurityError as error:
        return Rendered("unsafe", str(error)[:200])
    except (MemoryError, RecursionError, OverflowError, SyntaxError) as error:
        if isinstance(error, MemoryError) and not has_room:
            raise
        return Rendered("limit", f"it ran into a {type(error).__name__}")
    except Exception as error:
        if type(error) is TemplateError:  # The template called `raise_exception`.
            return Rendered("refused", str(error)[:200])
        if not has_room:
            raise_if_the_machine_failed(error)
        return Rendered("error", f"{type(error).__name__}: {error}"[:200])
    if len(rendered.text) > LONGEST_OUTPUT:
        return Rendered("limit", f"it wrote {len(rendered.text):,} characters for a short chat")
    return rendered._replace(text=rendered.text.encode(errors="replace").decode())
