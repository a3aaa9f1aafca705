"""A JSON file that is one array of records or strings, read a piece at a time."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from brahmic_verify.corpus.batch import Label, Omissions, ReadOptions
from brahmic_verify.corpus.lines import MAX_RECORD_CHARACTERS, is_decoded, open_text
from brahmic_verify.corpus.records import RecordReader
from brahmic_verify.errors import InputError, first_line

_PIECE = 2**20  # Characters.
_SPACE = re.compile(r"[ \t\r\n]*")


def holds_an_array(path: Path, options: ReadOptions) -> bool:
    """A .jsonl file whose first line is a bad record holds more after that line."""
    with open_text(path, options.encoding) as stream:
        head = stream.read(2**16).lstrip()
    first_line, _, rest = head.partition("\n")
    return head.startswith("[") and not (first_line.rstrip().endswith("]") and rest.strip())


def read_array(
    path: Path, default: Label, options: ReadOptions, omitted: Omissions
) -> Iterator[tuple[Label, str]]:
    reader, number = RecordReader(default, options), 0
    with open_text(path, options.encoding) as stream:
        try:
            for number, item in enumerate(_Items(stream), 1):
                try:
                    label, text = (
                        (default, item) if isinstance(item, str) else reader.document(item)
                    )
                    if not is_decoded(text + "".join(label)):
                        raise LookupError("not valid UTF-8 (--encoding names another encoding)")
                except LookupError as error:
                    omitted.bad_record(f"{path}, item {number}", str(error), options)
                else:
                    yield label, text
        except UnicodeError:
            raise  # `open_text` names the encoding.
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", first_line(error))
            raise InputError(
                f"{path} is not one JSON array that we can read ({cause}, after item {number}); "
                "correct it, or copy it again"
            ) from None


class _Items:
    def __init__(self, stream: IO[str]) -> None:
        self._stream, self._text, self._at = stream, "", 0
        self._decode = json.JSONDecoder().raw_decode

    def __iter__(self) -> Iterator[Any]:
        self._take("[")
        if self._peek() == "]":
            self._take("]")
        else:
            yield self._item()
            while self._take(",]") == ",":
                yield self._item()
        if self._peek():
            raise json.JSONDecodeError("more follows its end", "", 0)

    def _read_on(self) -> bool:
        left = self._text[self._at :]
        _require_within_limit(len(left))
        more = self._stream.read(max(_PIECE, len(left)))
        if more:
            self._text, self._at = left + more, 0
        return bool(more)

    def _peek(self) -> str:
        while True:
            space = _SPACE.match(self._text, self._at)
            assert space
            self._at = space.end()
            if self._at < len(self._text) or not self._read_on():
                return self._text[self._at : self._at + 1]

    def _take(self, signs: str) -> str:
        if not (sign := self._peek()) or sign not in signs:
            raise json.JSONDecodeError(f"expected {' or '.join(signs)}", "", 0)
        self._at += 1
        return sign

    def _item(self) -> Any:
        self._peek()
        while True:
            try:
                item, end = self._decode(self._text, self._at)
            except json.JSONDecodeError:
                if not self._read_on():
                    raise
                continue
            if end < len(self._text) or not self._read_on():  # A number may go on.
                _require_within_limit(end - self._at)
                self._at = end
                return item


def _require_within_limit(characters: int) -> None:
    if characters > MAX_RECORD_CHARACTERS:
        raise ValueError(f"an item is over the limit of {MAX_RECORD_CHARACTERS:,} characters")
