"""What every reader takes and yields."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
import pyarrow as pa

from brahmic_verify.errors import InputError
from brahmic_verify.text.display import show, some
from brahmic_verify.text.languages import language_code

BATCH_BYTES = 16 * 2**20
BATCH_ROWS = 2**16
# `tokenizers` takes up to 260 bytes of memory for each byte of a document.
MAX_DOCUMENT_BYTES = 12 * 2**20
_MOST_NAMED = 50
Integers = npt.NDArray[np.int64]

_USUAL_NAMES = {
    "text": ("text", "content", "sentence", "messages", "conversations", "conversation"),
    "language": ("language", "lang"),
    "source": ("source",),
}


@dataclass(frozen=True)
class ReadOptions:
    language: str | None = None  # Overrides the column and the file name.
    text_column: str | None = None
    language_column: str | None = None
    source_column: str | None = None
    encoding: str | None = None  # For files without a byte-order mark; UTF-8 if unset.
    quoting: bool = True  # Whether quotes in CSV and TSV are syntax or text.
    skip_bad: bool = False
    any_length: bool = False  # For a caller that only counts words, and encodes no document.


class Label(NamedTuple):
    language: str
    source: str


@dataclass(frozen=True)
class Batch:
    """Documents in one Arrow buffer. Row `i` has the label `labels[label_index[i]]`."""

    texts: pa.LargeStringArray
    labels: list[Label]
    label_index: Integers

    def buffers(self) -> tuple[Integers, npt.NDArray[np.uint8]]:
        return buffers_of(self.texts)

    def documents(self, rows: Integers) -> list[str]:
        return [self.texts[row].as_py() for row in rows.tolist()]

    def by_label(self) -> Iterator[tuple[Label, list[str]]]:
        for index, label in enumerate(self.labels):
            yield label, self.texts.filter(self.label_index == index).to_pylist()


def without_long_documents(
    batches: Iterable[Batch], name: str, options: ReadOptions, omitted: "Omissions"
) -> Iterator[Batch]:
    """Yield the batches, taking a document that is too long to encode for a bad record."""
    seen = 0
    for batch in batches:
        sizes = np.diff(batch.buffers()[0])
        fits = sizes <= MAX_DOCUMENT_BYTES
        if options.any_length or fits.all():
            yield batch
        else:
            for row in np.flatnonzero(~fits):
                cause = (
                    f"{sizes[row]:,} bytes is over the limit of {MAX_DOCUMENT_BYTES // 2**20} MiB "
                    "for one document, so it must be split"
                )
                omitted.bad_record(f"{name}, document {seen + row + 1}", cause, options)
            used, label_index = np.unique(batch.label_index[fits], return_inverse=True)
            if fits.any():
                yield Batch(batch.texts.filter(fits), [batch.labels[n] for n in used], label_index)
        seen += len(sizes)


def buffers_of(texts: pa.LargeStringArray) -> tuple[Integers, npt.NDArray[np.uint8]]:
    """Where each text starts and ends, and the UTF-8 that they lie in, uncopied."""
    _, offset_buffer, data = texts.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    return offsets - offsets[0], np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]]


def texts_in(
    offsets: Integers, data: bytes | bytearray | npt.NDArray[np.uint8]
) -> pa.LargeStringArray:
    """The inverse of `buffers_of`. `pa.array` would import pandas, which outlasts a small job."""
    return pa.LargeStringArray.from_buffers(len(offsets) - 1, *map(pa.py_buffer, (offsets, data)))


def unlabelled_batches(texts: Sequence[str]) -> Iterator[Batch]:
    """Batches of short texts that are in memory already."""
    for start in range(0, len(texts), BATCH_ROWS):
        utf8 = list(map(str.encode, texts[start : start + BATCH_ROWS]))
        offsets = np.append(0, np.cumsum(np.fromiter(map(len, utf8), np.int64, len(utf8))))
        column = texts_in(offsets, b"".join(utf8))
        yield Batch(column, [Label("", "")], np.zeros(len(utf8), np.int64))


def batches_of(records: Iterable[tuple[Label, str]]) -> Iterator[Batch]:
    labels: dict[Label, int] = {}
    indices: list[int] = []
    data, offsets = bytearray(), [0]

    def batch() -> Batch:
        texts = texts_in(np.array(offsets, np.int64), data)
        return Batch(texts, list(labels), np.array(indices, np.int64))

    for label, text in records:
        data += text.encode()
        offsets.append(len(data))
        indices.append(labels.setdefault(label, len(labels)))
        if len(data) >= BATCH_BYTES or len(indices) >= BATCH_ROWS:
            yield batch()
            labels, indices, data, offsets = {}, [], bytearray(), [0]
    if indices:
        yield batch()


@dataclass
class Omissions:
    """What a reader left out, so that nothing is dropped silently."""

    blank: int = 0
    bad: int = 0
    examples: list[str] = field(default_factory=list)  # Of bad records.
    skipped: list[str] = field(default_factory=list)  # Files, titles and columns, each with why.
    warnings: list[str] = field(default_factory=list)  # On text that may have been misread.

    def bad_record(self, where: str, cause: str, options: ReadOptions) -> None:
        if not options.skip_bad:
            raise InputError(
                f"{where}: {cause}; correct it (`count` and `profile` can --skip-bad-records)"
            )
        self.add(Omissions(bad=1, examples=[f"{where}: {cause}"]))

    def add(self, other: "Omissions") -> None:
        self.blank += other.blank
        self.bad += other.bad
        self.examples = (self.examples + other.examples)[:10]
        self.skipped = list(dict.fromkeys(self.skipped + other.skipped))[:_MOST_NAMED]
        self.warnings = list(dict.fromkeys(self.warnings + other.warnings))[:10]


class Columns(NamedTuple):
    text: str
    language: str | None
    source: str | None


def find_columns(names: Sequence[str], options: ReadOptions) -> Columns:
    """Match names whatever their case or padding. Raises LookupError with the cause."""

    def find(role: str, chosen: str | None) -> str | None:
        for wanted in [chosen] if chosen else _USUAL_NAMES[role]:
            matches = [name for name in names if name == chosen] or [
                name for name in names if name.strip().lower() == wanted.strip().lower()
            ]
            if len(matches) > 1:
                raise LookupError(f"{len(matches)} columns are called {show(wanted)}")
            if matches:
                return matches[0]
        if chosen or role == "text":
            raise LookupError(
                f"no column {show(chosen or role)} among {some(map(show, names), most=8)} "
                f"(--{role}-column chooses one)"
            )
        return None

    text = find("text", options.text_column)
    assert text is not None
    return Columns(
        text, find("language", options.language_column), find("source", options.source_column)
    )


def labelled(language: object, source: object, default: Label, options: ReadOptions) -> Label:
    from_column = "" if options.language else _label_text(language)
    return Label(
        language_code(from_column) if from_column else default.language,
        _label_text(source) or default.source,
    )


def _label_text(value: object) -> str:
    """Text or a number as it is, and so a list of one. Anything else is no label."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, list) and len(value) == 1:
        return _label_text(value[0])
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, float) and math.isnan(value):  # How pandas writes an empty cell.
        return ""
    return "" if value is None or isinstance(value, list | dict) else str(value)
