"""A text file with the way that it was saved, so that an edit changes nothing else."""

import codecs
import difflib
import gzip
import lzma
import re
from dataclasses import dataclass
from pathlib import Path

from brahmic_verify.files import as_utf8, compression_of, read_errors, read_whole

# UTF-32's little-endian mark starts with UTF-16's, so it must be tried first.
_CODECS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")


@dataclass(frozen=True)
class SavedText:
    """A file's text, its byte-order mark if it has one, and its compression."""

    text: str = ""
    mark: bytes = b""
    compression: str | None = None

    @classmethod
    def read(cls, path: Path) -> "SavedText":
        """Return the content of a file, which is empty if there is no such file."""
        if not path.exists():
            return cls()
        content = read_whole(path)
        with read_errors(path), path.open("rb") as stream:
            compression = compression_of(stream.read(6))
        mark = next((mark for mark in _CODECS if content.startswith(mark)), b"")
        return cls(as_utf8(content, path).decode(), mark, compression)

    def as_bytes(self) -> bytes:
        """Return what the file holds on the disk."""
        content = self.mark + self.text.encode(_CODECS.get(self.mark, "utf-8"))
        if self.compression == "gzip":
            return gzip.compress(content)
        if self.compression == "xz":
            return lzma.compress(content)
        if self.compression == "zstd":
            import pyarrow as pa  # Importing Arrow takes a while.

            return bytes(pa.compress(content, "zstd", asbytes=True))
        return content


def lines_of(text: str) -> list[str]:
    """Return the lines with their ends. Unlike `splitlines`, it cuts only at CR and LF."""
    return _LINE.findall(text)


def newline_of(text: str) -> str:
    """Return the line end that most of a text's lines have."""
    if 2 * text.count("\r\n") > text.count("\n"):
        return "\r\n"
    return "\n"


def with_line_feeds(text: str) -> str:
    """Return the text with LF at the end of each line."""
    return re.sub(r"\r\n?", "\n", text)


def with_the_line_ends_of(original: str, text: str) -> str:
    r"""Return a text whose lines end as they did in the original, and new ones as most did.

    >>> with_the_line_ends_of("a\r\nb\nc\r\n", "a\nb\nc\nd\n")
    'a\r\nb\nc\r\nd\r\n'
    """
    old, new = lines_of(original), lines_of(with_line_feeds(text))
    newline = newline_of(original)
    lines = [line.replace("\n", newline) for line in new]
    matcher = difflib.SequenceMatcher(None, list(map(with_line_feeds, old)), new, autojunk=False)
    for in_old, in_new, size in matcher.get_matching_blocks():
        lines[in_new : in_new + size] = old[in_old : in_old + size]
    return "".join(lines)
