"""Control tags in chat templates and in corpus text."""

from collections import Counter
from collections.abc import Iterable

import regex

from brahmic_verify.files import as_utf8, read_whole
from brahmic_verify.tokenizer import TokenizerModel

# The shapes that the well-known chat formats use. Plain HTML and BBCode do not match.
TAG = regex.compile(
    r"<[|｜][^\s<>|｜]{1,40}[|｜]>|\[/?(?:INST|SYSTEM_PROMPT|TOOL_CALLS)\]|<</?SYS>>"
    r"|<(?:start|end)_of_(?:turn|image)>|<fim_(?:prefix|middle|suffix)>"
)


def chat_templates(model: TokenizerModel) -> list[str]:
    """As text. A template is code that comes with the tokenizer, so it is never rendered."""
    path = model.path.with_name("chat_template.jinja")
    if path.is_file():
        return [as_utf8(read_whole(path), path).decode(errors="replace")]
    stored = (model.config or {}).get("chat_template")
    if isinstance(stored, list):
        return [str(entry.get("template")) for entry in stored if isinstance(entry, dict)]
    return [stored] if isinstance(stored, str) else []


def tags_written_by(template: str) -> list[str]:
    """The tags in a template's literal text. Raises jinja2.TemplateSyntaxError."""
    import jinja2

    written = (v for _, kind, v in jinja2.Environment().lex(template) if kind in ("data", "string"))
    return sorted({tag for text in written for tag in TAG.findall(text)})


def template_writes_bos(model: TokenizerModel) -> bool:
    names = list(filter(None, ["bos_token", model.config_token("bos_token")]))
    return any(name in template for template in chat_templates(model) for name in names)


def foreign_tags(model: TokenizerModel, texts: Iterable[str]) -> Counter[str]:
    own = {token.content for token in model.added}
    return Counter(tag for text in texts for tag in TAG.findall(text) if tag not in own)


def own_tags(model: TokenizerModel, texts: Iterable[str]) -> Counter[str]:
    """Literals that the tokenizer would turn into a control token."""
    if not (literals := [literal for literal in model.special if literal]):
        return Counter()
    find = regex.compile(r"\L<literals>", literals=literals).findall
    starts = {literal[0] for literal in literals}
    return Counter(tag for text in texts if any(s in text for s in starts) for tag in find(text))
