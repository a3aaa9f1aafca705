"""Parquet and Arrow. The text stays in Arrow's buffers."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from brahmic_verify.corpus.batch import (
    BATCH_BYTES,
    BATCH_ROWS,
    Batch,
    Columns,
    Integers,
    Label,
    Omissions,
    ReadOptions,
    find_columns,
    labelled,
)
from brahmic_verify.corpus.records import chat_text
from brahmic_verify.errors import InputError, first_line, raise_if_the_machine_failed
from brahmic_verify.files import read_errors, reject_stand_ins
from brahmic_verify.text.debris import is_fragment


@contextmanager
def arrow_errors(path: Path) -> Iterator[None]:
    with read_errors(path):
        with path.open("rb") as stream:
            reject_stand_ins(path, stream.read(400))
        try:
            yield
        except pa.ArrowException as error:
            raise_if_the_machine_failed(error)
            raise InputError(
                f"{path} is truncated or not Parquet or Arrow ({first_line(error)}); "
                "copy or download it again"
            ) from None


def columns_of(schema: pa.Schema, where: object, options: ReadOptions) -> Columns:
    try:
        return find_columns(schema.names, options)
    except LookupError as error:
        raise InputError(f"{where}: {error}") from None


def parquet_tables(path: Path, groups: range, options: ReadOptions) -> Iterator[pa.RecordBatch]:
    with arrow_errors(path), pq.ParquetFile(path, buffer_size=2**22, pre_buffer=False) as file:
        wanted = list(dict.fromkeys(filter(None, columns_of(file.schema_arrow, path, options))))
        for index in groups:
            group = file.metadata.row_group(index)
            rows = BATCH_BYTES * group.num_rows // max(group.total_byte_size, 1)
            # Dictionary encoding hides the real size, so cap the rows too.
            yield from file.iter_batches(min(max(rows, 1), BATCH_ROWS // 2), [index], wanted)


def ipc_tables(path: Path) -> Iterator[pa.RecordBatch]:
    """Arrow's file format, or the stream format that `datasets` saves."""
    with arrow_errors(path), pa.OSFile(str(path)) as source:
        is_file = source.read(6) == b"ARROW1"
        source.seek(0)
        if is_file:
            reader = pa.ipc.open_file(source)
            yield from map(reader.get_batch, range(reader.num_record_batches))
        else:
            yield from pa.ipc.open_stream(source)


def read_tables(
    tables: Iterable[pa.RecordBatch],
    name: str,
    first_row: int,
    default: Label,
    options: ReadOptions,
    omitted: Omissions,
) -> Iterator[Batch]:
    for whole in filter(len, tables):
        columns = columns_of(whole.schema, name, options)
        step = max(1, 2 * BATCH_BYTES * len(whole) // max(whole.nbytes, 1))
        for start in range(0, len(whole), step):
            table = whole.slice(start, step)
            raw = _text_bytes(table.column(columns.text), name, columns.text)
            labels, label_index = _labels(table, columns, default, options, name, omitted)
            if bad := _bad_rows(raw):
                for row, cause in bad.items():
                    omitted.bad_record(f"{name}, row {first_row + start + row + 1}", cause, options)
                keep = ~np.isin(np.arange(len(table)), list(bad))
                used, label_index = np.unique(label_index[keep], return_inverse=True)
                raw, labels = raw.filter(keep), [labels[index] for index in used]
            if len(raw):
                yield Batch(raw.view(pa.large_string()), labels, label_index)
        first_row += len(whole)


def _text_bytes(column: pa.Array, name: str, title: str) -> pa.LargeBinaryArray:
    column = _plain(column)
    if column.type.num_fields == 1 and not pa.types.is_struct(column.type):
        with suppress(LookupError):
            chats = [
                None if chat is None else chat_text(_parsed(chat)) for chat in column.to_pylist()
            ]
            return pa.array(chats, pa.large_binary())
    if str(column.type).removeprefix("large_").removesuffix("_view") not in ("string", "binary"):
        raise InputError(
            f"{name}: column `{title}` holds {column.type}, not text; --text-column chooses another"
        )
    return column.cast(pa.large_binary())


def _plain(column: pa.Array) -> pa.Array:
    """Undo the encodings that a column of any type may have."""
    if isinstance(column, pa.ExtensionArray):
        return _plain(column.storage)
    if pa.types.is_run_end_encoded(column.type):
        return _plain(pc.run_end_decode(column))
    if pa.types.is_dictionary(column.type):
        return _plain(column.dictionary).take(column.indices)
    views = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
    return column.cast(views[column.type]) if column.type in views else column


def _parsed(messages: list[object]) -> list[object]:
    """`datasets` stores messages whose keys differ as JSON text."""
    with suppress(orjson.JSONDecodeError):
        return [orjson.loads(each) if isinstance(each, str) else each for each in messages]
    return messages


def _bad_rows(raw: pa.LargeBinaryArray) -> dict[int, str]:
    try:
        raw.view(pa.large_string()).validate(full=True)
        if not raw.null_count:
            return {}
    except pa.ArrowInvalid:
        pass  # Found row by row below.
    return {
        row: "the text is null" if text is None else "not valid UTF-8"
        for row, text in enumerate(raw.to_pylist())
        if text is None or is_fragment(text)
    }


def _labels(
    table: pa.RecordBatch,
    columns: Columns,
    default: Label,
    options: ReadOptions,
    where: str,
    omitted: Omissions,
) -> tuple[list[Label], Integers]:
    def encoded(name: str | None) -> tuple[list[object], Integers]:
        if name is not None:
            try:
                return _distinct_values(_plain(table.column(name)))
            except (pa.ArrowException, ValueError):
                kind = table.column(name).type
                omitted.add(Omissions(skipped=[f"{where}, column `{name}`: {kind} is no label"]))
        return [None], np.zeros(len(table), np.int64)

    (languages, language_rows), (sources, source_rows) = map(encoded, columns[1:])
    pairs, rows = np.unique(language_rows * len(sources) + source_rows, return_inverse=True)
    # Two spellings of a language give one label.
    labels: dict[Label, int] = {}
    merged = [
        labels.setdefault(labelled(languages[i], sources[j], default, options), len(labels))
        for i, j in (divmod(pair, len(sources)) for pair in pairs.tolist())
    ]
    return list(labels), np.array(merged, np.int64)[rows]


def _distinct_values(column: pa.Array) -> tuple[list[object], Integers]:
    """A label column's values as text, and each row's index among them.

    A list is a label only where it has one item. Raises ArrowException for a type that is no text.
    """
    if (
        column.type.num_fields == 1
        and hasattr(column, "flatten")
        and not pa.types.is_struct(column.type)
    ):
        column = pa.array([row[0] if row and len(row) == 1 else None for row in column.to_pylist()])
    encoded = column.cast(pa.large_string()).dictionary_encode("encode")
    return encoded.dictionary.to_pylist(), np.from_dlpack(encoded.indices).astype(np.int64)
