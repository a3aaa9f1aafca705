"""Numbered lines of a text file, in whatever encoding and compression it was saved."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from brahmic_verify.errors import InputError
from brahmic_verify.files import marked_encoding, open_unpacked, reject_stand_ins

MAX_RECORD_CHARACTERS = 64 * 2**20  # The longest novels have about 10 million.


class _Window(io.RawIOBase):
    """At most `size` bytes of a stream, or all of it."""

    def __init__(self, stream: IO[bytes], size: int | None) -> None:
        self._stream, self._left = stream, size

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        chunk = self._stream.read(
            len(buffer) if self._left is None else min(len(buffer), self._left)
        )
        if self._left is not None:
            self._left -= len(chunk)
        buffer[: len(chunk)] = chunk
        return len(chunk)


@contextmanager
def open_text(
    path: Path, encoding: str | None, span: tuple[int, int] | None = None
) -> Iterator[io.TextIOWrapper]:
    """Open a file or a span of its bytes. What does not decode becomes surrogates."""
    start, stop = span or (0, None)
    with open_unpacked(path) as stream:
        if start:
            stream.seek(start)
        buffered = io.BufferedReader(_Window(stream, stop and stop - start), 2**17)
        if not start:
            encoding = _encoding_of(path, buffered.peek(4096)[:4096], encoding)
        try:
            text = io.TextIOWrapper(buffered, encoding or "utf-8", "surrogateescape", newline="")
        except LookupError:
            raise InputError(f"unknown encoding {encoding!r}; try utf-8 or cp1252") from None
        try:
            yield text
        except UnicodeError:
            raise InputError(f"{path} is not valid {encoding}; save it as UTF-8") from None


def _encoding_of(path: Path, head: bytes, given: str | None) -> str | None:
    reject_stand_ins(path, head)
    declared = marked_encoding(head) or given
    if declared is None and b"\0" in head:
        raise InputError(
            f"{path} has NUL bytes, as binary files and UTF-16 without a mark do; "
            "save it as UTF-8 or pass --encoding"
        )
    return declared


class Lines:
    """Lines with their ends. See `is_decoded` for those that do not decode."""

    def __init__(self, path: Path, span: tuple[int, int] | None, encoding: str | None) -> None:
        self.path, self._span, self._encoding = path, span, encoding
        self.number = 0

    def __iter__(self) -> Iterator[str]:
        with open_text(self.path, self._encoding, self._span) as text:
            while line := text.readline(MAX_RECORD_CHARACTERS + 1):
                self._count(line)
                yield line

    def as_utf8(self) -> Iterator[bytes]:
        """The same lines for a parser of bytes. Those that do not decode are not valid UTF-8."""
        with open_text(self.path, self._encoding, self._span) as text:
            if text.encoding == "utf-8":
                text.reconfigure(encoding="latin-1")  # Finds the lines without decoding them.
                while line := text.readline(4 * (MAX_RECORD_CHARACTERS + 1)):
                    utf8 = line.encode("latin-1")
                    self._count(as_text(utf8) if len(line) > MAX_RECORD_CHARACTERS else line)
                    yield utf8
                return
        yield from (line.encode(errors="surrogatepass") for line in self)

    def _count(self, line: str) -> None:
        self.number += 1
        if len(line) > MAX_RECORD_CHARACTERS:
            raise InputError(
                f"{self.where()}: a record over the limit of "
                f"{MAX_RECORD_CHARACTERS:,} characters; split it into documents"
            )

    def where(self, number: int | None = None) -> str:
        return f"{self.path}, line {self._lines_before + (number or self.number)}"

    @cached_property
    def _lines_before(self) -> int:
        """Counted only when there is something to report."""
        with self.path.open("rb") as stream:
            before = _Window(stream, self._span[0] if self._span else 0)
            return sum(chunk.count(b"\n") for chunk in iter(lambda: before.read(2**20), b""))


def as_text(utf8: bytes) -> str:
    return utf8.decode(errors="surrogateescape")


def is_decoded(text: str) -> bool:
    try:
        text.encode()
    except UnicodeEncodeError:
        return False
    return True


def without_line_end(line: str) -> str:
    """Only the line end goes: stripping spaces too would change the counts."""
    return line.removesuffix("\n").removesuffix("\r")
