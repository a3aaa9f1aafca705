"""Where a chat template is stored, and the edit that gives it another text."""

from brahmic_verify.runs.findings import Edit
from brahmic_verify.runs.staging import CONFIG
from brahmic_verify.tokenizer import TokenizerModel


def file_of(name: str) -> str:
    """Return the file in which `transformers` saves the template of this name."""
    if name == "default":
        return "chat_template.jinja"
    return f"additional_chat_templates/{name}.jinja"


def with_source(model: TokenizerModel, name: str, source: str) -> list[Edit]:
    """Return the edit that puts `source` where a template is stored, or none if we cannot."""
    if model.format == "gguf":
        key = "tokenizer.chat_template" if name == "default" else f"tokenizer.chat_template.{name}"
        return [Edit(model.path.name, (key,), source)]
    if not name.isidentifier():  # The name comes with the tokenizer, and becomes part of a path.
        return []
    in_the_config = (model.config or {}).get("chat_template")
    if (model.path.parent / file_of(name)).exists() or in_the_config is None:
        return [Edit(file_of(name), (), source)]
    if isinstance(in_the_config, str) and name == "default":
        return [Edit(CONFIG, ("chat_template",), source)]
    return []
