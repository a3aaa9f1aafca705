"""A corpus that a program holds in memory, as files that every reader takes."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from brahmic_verify.corpus.batch import ReadOptions, find_columns
from brahmic_verify.errors import InputError, first_line, raise_if_the_machine_failed
from brahmic_verify.files import write_errors

_ROWS_AT_ONCE = 10_000
_KINDS = {
    "datasets": ("Dataset", "IterableDataset", "DatasetDict", "IterableDatasetDict"),
    "pandas": ("DataFrame", "Series"),
}


def kind_of(given: object) -> str | None:
    """Return the class of `datasets` or `pandas` that an object is, without importing either."""
    for base in type(given).__mro__:
        if base.__name__ in _KINDS.get(base.__module__.partition(".")[0], ()):
            return base.__name__
    return None


@contextmanager
def saved(given: Any, text_column: str | None) -> Iterator[Path]:
    """Yield a temporary folder with the object's text, language and source, as Arrow files."""
    kind = str(kind_of(given))
    with tempfile.TemporaryDirectory() as scratch:
        place = Path(scratch, kind)
        try:
            _write(_tables(given, text_column), place, kind.removeprefix("Iterable").lower())
        except pa.ArrowException as error:
            raise_if_the_machine_failed(error)
            raise InputError(
                f"a column of the {kind} holds values of several types ({first_line(error)}); "
                "make it all text"
            ) from None
        if not place.exists():
            raise InputError(f"the {kind} has no rows; pass one that has text")
        yield place


def _write(tables: Iterator[pa.Table], place: Path, name: str) -> None:
    # A stream's batches may differ in their types, so each gets a file. Its name is its source.
    for number, table in enumerate(filter(len, tables)):
        path = place / f"{number:08}" / f"{name}.arrow"
        with write_errors(path):
            path.parent.mkdir(parents=True)
            with pa.ipc.new_file(str(path), table.schema) as writer:
                writer.write_table(table)


def _tables(given: Any, text_column: str | None) -> Iterator[pa.Table]:
    """Yield some rows at a time, without the columns that no reader needs."""
    kind = kind_of(given)
    if isinstance(given, Mapping):
        for split in given.values():
            yield from _tables(split, text_column)
    elif kind == "Series":
        yield from _tables(given.to_frame(text_column or "text"), text_column)
    elif kind == "DataFrame":
        frame = given.rename(columns=str)
        wanted = frame[_wanted(list(frame.columns), text_column, kind)]
        for start in range(0, len(wanted), _ROWS_AT_ONCE):
            rows = wanted.iloc[start : start + _ROWS_AT_ONCE]
            yield pa.Table.from_pandas(rows, preserve_index=False)
    else:
        yield from _tables_of_a_dataset(given, text_column)


def _tables_of_a_dataset(dataset: Any, text_column: str | None) -> Iterator[pa.Table]:
    is_transformed = getattr(dataset, "format", {}).get("type") == "custom"
    if not is_transformed:
        dataset = dataset.with_format(None)
        if dataset.column_names:  # This spares decoding a column of sound or images.
            dataset = dataset.select_columns(_wanted(dataset.column_names, text_column, "Dataset"))
    for batch in dataset.iter(_ROWS_AT_ONCE):
        yield pa.table({name: batch[name] for name in _wanted(list(batch), text_column, "Dataset")})


def _wanted(names: list[str], text_column: str | None, kind: str) -> list[str]:
    try:
        columns = find_columns(names, ReadOptions(text_column=text_column))
    except LookupError as error:
        words = str(error).replace("--text-column", "`text_column`")
        raise InputError(f"the {kind} has {words}") from None
    return list(dict.fromkeys(filter(None, columns)))
