"""Plain text, JSON Lines, CSV and TSV, each to a stream of labelled documents."""

import csv
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

import orjson

from brahmic_verify.corpus.batch import (
    Columns,
    Label,
    Omissions,
    ReadOptions,
    find_columns,
    labelled,
)
from brahmic_verify.corpus.lines import (
    MAX_RECORD_CHARACTERS,
    Lines,
    as_text,
    is_decoded,
    without_line_end,
)
from brahmic_verify.corpus.records import RecordReader
from brahmic_verify.errors import InputError
from brahmic_verify.text.display import show

Records = Iterator[tuple[Label, str]]
_MOST_TITLE_LINES = 20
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
    reader = RecordReader(default, options)
    for utf8 in lines.as_utf8():
        try:
            document = reader.document(_parse_record(utf8))
        except orjson.JSONDecodeError as error:
            if (line := as_text(utf8)).isspace():
                omitted.blank += 1
                continue
            cause = f"not one JSON object a line ({error.msg})" if is_decoded(line) else _NOT_UTF8
            omitted.bad_record(lines.where(), cause, options)
        except LookupError as error:
            omitted.bad_record(lines.where(), str(error), options)
        else:
            yield document


def _parse_record(utf8: bytes) -> object:
    """Parse a line of JSON, with the `NaN` and `Infinity` that Python's `json` writes."""
    try:
        return orjson.loads(utf8)
    except orjson.JSONDecodeError:
        if b"NaN" not in utf8 and b"Infinity" not in utf8:
            raise
        with suppress(ValueError, RecursionError):
            record = json.loads(utf8.decode())
            # Only this parser lets half of a surrogate pair through, and that is no text.
            json.dumps(record, ensure_ascii=False).encode()
            return record
        raise


def read_delimited(
    lines: Lines, default: Label, options: ReadOptions, omitted: Omissions, *, usual: str
) -> Records:
    csv.field_size_limit(MAX_RECORD_CHARACTERS)
    stream = iter(lines)
    if not (found := _find_header(stream, lines, usual, options, omitted)):
        return
    first, delimiter, columns = found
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
            if lines.number > start and _looks_like_several_rows(row, delimiter, usual):
                warning = (
                    f"{lines.where(start)}: quotes join {lines.number - start + 1} lines that look "
                    "like rows into one document; if quotes are part of the text, pass --no-quoting"
                )
                omitted.add(Omissions(warnings=[warning]))
            record: dict[str | None, str] = dict(zip(header, row, strict=True))
            language, source = record.get(columns.language), record.get(columns.source)
            yield labelled(language, source, default, options), record[columns.text]


def _looks_like_several_rows(row: list[str], delimiter: str, usual: str) -> bool:
    """Return whether each line of a record has all the fields of a row.

    That is what a stray quote leaves: it swallows the rows up to the next one.
    """
    lines = [line for line in re.split(r"[\r\n]+", delimiter.join(row)) if line]
    if any(line.count(delimiter) != len(row) - 1 for line in lines):
        return False
    if "\t" in (delimiter, usual):
        return len(lines) > 1
    # Prose has commas and line breaks of its own, so ask for more evidence.
    return len(row) > 1 and len(lines) > 2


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


def _find_header(
    stream: Iterator[str], lines: Lines, usual: str, options: ReadOptions, omitted: Omissions
) -> tuple[str, str, Columns] | None:
    """The first line that names the text column, and the delimiter that makes it appear.

    The titles and comments above it are named in `omitted`.
    """
    titles: list[tuple[str, str]] = []
    causes: list[tuple[int, int, str]] = []
    for line in (line for line in stream if not _is_preamble(line)):
        for delimiter in dict.fromkeys(usual + ",;\t|"):
            names = next(_rows([line], delimiter, options, strict=False))
            try:
                columns = find_columns(names, options)
                if line.startswith("#") and names[0] not in ("#", columns.text):
                    raise LookupError("it is a comment")
                if _is_data([title for _, title in titles], names, delimiter, options):
                    break
            except LookupError as error:
                causes.append((len(names), -len(titles), f"{lines.where()}: {error}"))
                continue
            skipped = [f"{where}, above the header: {show(text.strip())}" for where, text in titles]
            omitted.add(Omissions(skipped=skipped))
            return line, delimiter, columns
        titles.append((lines.where(), line))
        if len(titles) > _MOST_TITLE_LINES:
            break
    if causes:
        raise InputError(
            f"{max(causes)[2]}; the header must be among the first {_MOST_TITLE_LINES} rows"
        )
    return None


def _is_data(above: list[str], names: list[str], delimiter: str, options: ReadOptions) -> bool:
    """Whether rows as full as this one lie above it, so that its `text` is only a value."""
    rows = (
        next(_rows([line], delimiter, options, strict=False)) for line in above if line[0] != "#"
    )
    alike = sum(len(row) == len(names) > 1 and all(row) for row in rows)
    return alike > 2 and not any(find_columns(names, options)[1:])
