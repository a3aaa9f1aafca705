"""A JSON record or a chat, to the one document that it is."""

from typing import Any

from brahmic_verify.corpus.batch import Columns, Label, ReadOptions, find_columns, labelled

_CONTENT_KEYS = ("content", "value", "text")


def chat_text(messages: Any) -> str:
    r"""The text of each message, joined by line breaks. Raises LookupError if it is no chat.

    >>> chat_text([{"role": "user", "content": "a"}, {"from": "gpt", "value": "b"}])
    'a\nb'
    """
    if not isinstance(messages, list) or not all(map(_is_a_message, messages)):
        raise LookupError("is neither text nor a list of chat messages")
    texts = []
    for message in messages:
        content: Any = next(filter(None, map(message.get, _CONTENT_KEYS)), [])
        for part in content if isinstance(content, list) else [content]:
            text = part.get("text") if isinstance(part, dict) else part
            if not isinstance(text, str | None):
                raise LookupError("has a message whose content is not text")
            texts += [text] if text else []
    return "\n".join(texts)


def _is_a_message(message: Any) -> bool:
    return isinstance(message, dict) and bool(message.keys() & {*_CONTENT_KEYS, "tool_calls"})


class RecordReader:
    """Finds the keys again only when they change."""

    def __init__(self, default: Label, options: ReadOptions) -> None:
        self._default, self._options = default, options
        self._keys: tuple[str, ...] | None = None
        self._columns = Columns("", None, None)

    def document(self, record: Any) -> tuple[Label, str]:
        """Raises LookupError with the cause."""
        if not isinstance(record, dict):
            raise LookupError("not a JSON object")
        if tuple(record) != self._keys:
            self._columns, self._keys = find_columns(list(record), self._options), tuple(record)
        key, language, source = self._columns
        if not isinstance(text := record[key], str | list):
            raise LookupError(f"`{key}` is not a string")
        try:
            text = text if isinstance(text, str) else chat_text(text)
        except LookupError as error:
            raise LookupError(f"`{key}` {error}") from None
        return labelled(
            record.get(language), record.get(source), self._default, self._options
        ), text
