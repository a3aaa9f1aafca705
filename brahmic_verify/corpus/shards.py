"""Cutting a corpus into shards: the units that are checkpointed and sent to workers."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Protocol

import pyarrow.parquet as pq

from brahmic_verify.corpus import arrow_formats, hub, json_arrays, listing, text_formats
from brahmic_verify.corpus.batch import (
    Batch,
    Label,
    Omissions,
    ReadOptions,
    batches_of,
    without_long_documents,
)
from brahmic_verify.corpus.lines import MAX_RECORD_CHARACTERS, Lines
from brahmic_verify.errors import InputError
from brahmic_verify.files import compression_of, digest_of, marked_encoding, read_errors
from brahmic_verify.text.languages import UNKNOWN, language_code, names_a_language

SHARD_BYTES = 64 * 2**20

_LINE_READERS: dict[str, Callable[..., text_formats.Records]] = {
    "text": text_formats.read_text,
    "jsonl": text_formats.read_jsonl,
    "csv": partial(text_formats.read_delimited, usual=","),
    "tsv": partial(text_formats.read_delimited, usual="\t"),
}


class Shard(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def label(self) -> Label:
        """For documents that bring none of their own."""

    def content_key(self) -> str: ...

    def read(self, options: ReadOptions, omitted: Omissions) -> Iterator[Batch]: ...


@dataclass(frozen=True)
class FileShard:
    path: Path
    format: str
    label: Label
    span: tuple[int, int] | None = None  # Bytes of the file; all of them if unset.
    row_groups: range = range(0)
    first_row: int = 0

    @property
    def name(self) -> str:
        return str(self.path) + (f" (bytes {self.span[0]}-{self.span[1]})" if self.span else "")

    def content_key(self) -> str:
        digest = hashlib.sha256(self.format.encode())
        with read_errors(self.path), self.path.open("rb") as stream:
            start, stop = self.span or (0, self.path.stat().st_size)
            stream.seek(start)
            for position in range(start, stop, 2**22):
                digest.update(stream.read(min(2**22, stop - position)))
        if self.format == "parquet":  # What the bytes mean is in the footer.
            with arrow_formats.arrow_errors(self.path):
                digest.update(f"{pq.read_schema(self.path).names}{self.row_groups}".encode())
        return digest.hexdigest()

    def read(self, options: ReadOptions, omitted: Omissions) -> Iterator[Batch]:
        return without_long_documents(self._batches(options, omitted), self.name, options, omitted)

    def _batches(self, options: ReadOptions, omitted: Omissions) -> Iterator[Batch]:
        if self.format == "json":
            return batches_of(json_arrays.read_array(self.path, self.label, options, omitted))
        if self.format in _LINE_READERS:
            lines = Lines(self.path, self.span, options.encoding)
            return batches_of(_LINE_READERS[self.format](lines, self.label, options, omitted))
        tables = (
            arrow_formats.parquet_tables(self.path, self.row_groups, options)
            if self.format == "parquet"
            else arrow_formats.ipc_tables(self.path)
        )
        return arrow_formats.read_tables(
            tables, str(self.path), self.first_row, self.label, options, omitted
        )


@dataclass(frozen=True)
class HubShard:
    dataset: hub.HubDataset
    index: int
    count: int
    label: Label

    @property
    def name(self) -> str:
        return f"hf:{self.label.source} (shard {self.index + 1} of {self.count})"

    def content_key(self) -> str:
        return digest_of([asdict(self.dataset), self.index, self.count])

    def read(self, options: ReadOptions, omitted: Omissions) -> Iterator[Batch]:
        tables = self.dataset.tables(self.index, self.count)
        batches = arrow_formats.read_tables(tables, self.name, 0, self.label, options, omitted)
        return without_long_documents(batches, self.name, options, omitted)


def plan(
    specs: Sequence[str], options: ReadOptions, omitted: Omissions | None = None
) -> list[Shard]:
    """The shards of files, folders, globs and Hub data sets. A file named twice counts once.

    The files that a folder or glob leaves out are named in `omitted`.
    """
    shards: list[Shard] = []
    seen: set[Path] = set()
    for spec in dict.fromkeys(specs):
        if spec.startswith("hf:"):
            shards += _hub_shards(spec, options)
            continue
        files, skipped = listing.files_of(spec)
        if omitted is not None:
            omitted.add(
                Omissions(
                    skipped=[f"{file}, which holds no documents of its own" for file in skipped]
                )
            )
        for path in files:
            if path.resolve() not in seen:
                seen.add(path.resolve())
                shards += _file_shards(path.absolute(), options)
    return shards


def _hub_shards(spec: str, options: ReadOptions) -> list[HubShard]:
    dataset = hub.resolve(spec)
    hints = [*reversed((dataset.folder or "").split("/")), dataset.config or "", dataset.split]
    label = Label(_language(hints, options), spec.removeprefix("hf:"))
    count = dataset.open().num_shards
    return [HubShard(dataset, index, count, label) for index in range(count)]


def _language(hints: Sequence[str], options: ReadOptions) -> str:
    return language_code(options.language or next(filter(names_a_language, hints), UNKNOWN))


def _file_shards(path: Path, options: ReadOptions) -> list[FileShard]:
    format_ = listing.format_of(path)
    if format_ is None:
        raise InputError(
            f"cannot tell the format of {path}; name it .txt, .jsonl, .json, .csv, .tsv, .parquet "
            "or .arrow, with .gz, .zst or .xz if it is packed"
        )
    if format_ == "jsonl" and json_arrays.holds_an_array(path, options):
        format_ = "json"
    name = listing.unpacked_name(path)
    hints = [*name.name.split("."), path.parent.name.rpartition("=")[2]]
    if (path.parent.parent / "dataset_dict.json").is_file():  # The folder is a split's.
        hints.append(path.parent.parent.name)
    shard = partial(FileShard, path, format_, Label(_language(hints, options), name.stem))
    if format_ == "parquet":
        return [shard(*part) for part in _row_group_parts(path)]
    if format_ in ("text", "jsonl") and not options.encoding:
        return [shard(span) for span in _line_spans(path)]
    return [shard()]


def _line_spans(path: Path) -> Sequence[tuple[int, int] | None]:
    """A large plain UTF-8 file splits at line ends."""
    with read_errors(path), path.open("rb") as stream:
        size, head = path.stat().st_size, stream.read(6)
        wide = marked_encoding(head) in ("utf-16", "utf-32")
        if size <= SHARD_BYTES or compression_of(head) or wide:
            return [None]
        spans, start = [], 0
        while start < size:
            stream.seek(min(start + SHARD_BYTES, size))
            if not stream.readline(MAX_RECORD_CHARACTERS).endswith(b"\n") and stream.peek(1):
                return [None]  # No line end in reach; the reader will deal with the record.
            spans.append((start, stream.tell()))
            start = stream.tell()
        return spans


def _row_group_parts(path: Path) -> Iterator[tuple[tuple[int, int], range, int]]:
    """Runs of row groups: the bytes that they lie in, their indices and their first row."""
    with arrow_formats.arrow_errors(path):
        metadata = pq.read_metadata(path)
    first_group = first_row = rows = size = 0
    edges: list[int] = []
    for index in range(metadata.num_row_groups):
        group = metadata.row_group(index)
        rows, size = rows + group.num_rows, size + group.total_byte_size
        for column in map(group.column, range(group.num_columns)):
            start = column.dictionary_page_offset or column.data_page_offset
            edges += [start, start + column.total_compressed_size]
        if size >= SHARD_BYTES or index + 1 == metadata.num_row_groups:
            span = (min(edges, default=0), max(edges, default=0))
            yield span, range(first_group, index + 1), first_row
            first_group, first_row, size, edges = index + 1, rows, 0, []
