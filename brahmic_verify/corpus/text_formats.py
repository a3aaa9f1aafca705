"""Plain text, JSON Lines, CSV and TSV, each to a stream of labelled documents."""

import csv
import itertools
from collections.abc import Iterable, Iterator

import orjson

from brahmic_verify.corpus.batch import (
    Columns,
    Label,
    Omissions,
    ReadOptions,
    find_columns,
    labelled,
)
from brahmic_verify.corpus.lines import MAX_RECORD_CHARACTERS, Lines, is_decoded, without_line_end
from brahmic_verify.errors import InputError

Records = Iterator[tuple[Label, str]]
_NOT_UTF8 = "not valid UTF-8 (--encoding names another encoding)"


def read_text(lines: Lines, default: Label, options: ReadOptions, omitted: Omissions) -> Records:
    for line in lines:
        if line.isspace():
            omitted.blank += 1
        elif is_decoded(line):
            yield default, without_line_end(line)
        else:
            omitted.bad_record(lines.where(), _NOT_UTF8, options)


def read_jsonl(lines: Lines, default: Label, options: ReadOptions, omitted: Omissions) -> Records:
    keys: tuple[str, ...] | None = None
    columns = Columns("", None, None)
    for line in lines:
        if line.isspace():
            omitted.blank += 1
            continue
        try:
            record = orjson.loads(line)
            if not isinstance(record, dict):
                raise LookupError("not a JSON object")
            if tuple(record) != keys:
                columns, keys = find_columns(list(record), options), tuple(record)
            if not isinstance(text := record[columns.text], str):
                raise LookupError(f"`{columns.text}` is not a string")
        except orjson.JSONDecodeError as error:
            cause = f"not one JSON object a line ({error.msg})" if is_decoded(line) else _NOT_UTF8
            omitted.bad_record(lines.where(), cause, options)
        except LookupError as error:
            omitted.bad_record(lines.where(), str(error), options)
        else:
            language, source = record.get(columns.language), record.get(columns.source)
            yield labelled(language, source, default, options), text


def read_delimited(
    lines: Lines, default: Label, options: ReadOptions, omitted: Omissions, *, usual: str
) -> Records:
    csv.field_size_limit(MAX_RECORD_CHARACTERS)
    stream = iter(lines)
    first = next((line for line in stream if not _is_preamble(line)), None)
    if first is None:
        return
    delimiter, columns = _read_header(first, lines, usual, options)
    rows = _rows(itertools.chain([first], stream), delimiter, options, strict=True)
    header: list[str] = []
    while True:
        start = lines.number + bool(header)
        try:
            row = next(rows, None)
        except csv.Error as error:
            # Skipping is unsafe here: an open quote may have swallowed any number of records.
            raise InputError(
                f"{lines.where(start)}: broken quoting ({error}); correct the record, "
                "or pass --no-quoting if quotes are part of the text"
            ) from None
        if row is None:
            return
        if not header:
            header = row
        elif not any(map(str.strip, row)):
            omitted.blank += 1
        elif row == header:
            omitted.bad_record(lines.where(start), "the header again", options)
        elif len(row) != len(header):
            cause = f"{len(row)} fields where the header has {len(header)}"
            omitted.bad_record(lines.where(start), cause, options)
        elif not all(map(is_decoded, row)):
            omitted.bad_record(lines.where(start), _NOT_UTF8, options)
        else:
            record: dict[str | None, str] = dict(zip(header, row, strict=True))
            language, source = record.get(columns.language), record.get(columns.source)
            yield labelled(language, source, default, options), record[columns.text]


def _rows(
    lines: Iterable[str], delimiter: str, options: ReadOptions, *, strict: bool
) -> Iterator[list[str]]:
    if options.quoting:
        return csv.reader(lines, delimiter=delimiter, strict=strict)
    return csv.reader(lines, delimiter=delimiter, quoting=csv.QUOTE_NONE)


def _is_preamble(line: str) -> bool:
    """An empty row, or the `sep=;` that Excel reads."""
    bare = without_line_end(line).strip('"')
    return not bare.strip(" \t,;") or (len(bare) == 5 and bare.startswith("sep="))


def _read_header(line: str, lines: Lines, usual: str, options: ReadOptions) -> tuple[str, Columns]:
    """The delimiter is the one that makes the text column appear."""
    causes = []
    for delimiter in dict.fromkeys(usual + ",;\t|"):
        names = next(_rows([line], delimiter, options, strict=False))
        try:
            return delimiter, find_columns(names, options)
        except LookupError as error:
            causes.append((len(names), str(error)))
    raise InputError(f"{lines.where()}: {max(causes)[1]}; the first row must be the header")
