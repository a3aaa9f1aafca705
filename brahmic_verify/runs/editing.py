"""Making a finding's edits: to a JSON file, a template's file, or the metadata of a GGUF file."""

import difflib
import json
import shutil
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from brahmic_verify.files import read_errors
from brahmic_verify.runs import json_editing
from brahmic_verify.runs.findings import Edit
from brahmic_verify.runs.saved_text import (
    SavedText,
    lines_of,
    with_line_feeds,
    with_the_line_ends_of,
)

_ABSENT = object()
_MARK = "\ufeff"


def by_file(edits: Iterable[Edit]) -> dict[str, list[Edit]]:
    """Return each file's edits, each once, in an order in which none moves another's place."""
    # A value may be a list or an object, which has no hash.
    distinct = {repr(edit): edit for edit in edits}.values()
    changes = [edit for edit in distinct if not edit.remove]
    removals = [edit for edit in distinct if edit.remove]
    # A removal shifts what follows it in a list, so those go last, and from the end.
    removals.sort(key=_position, reverse=True)
    grouped: dict[str, list[Edit]] = {}
    for edit in changes + removals:
        grouped.setdefault(edit.file, []).append(edit)
    return grouped


def _position(edit: Edit) -> list[tuple[str, int]]:
    return [("", key) if isinstance(key, int) else (key, 0) for key in edit.place]


def write_edited(
    source: Path, edits: Sequence[Edit], target: IO[bytes], *, with_tensors: bool = True
) -> None:
    """Write what a file becomes. Without `with_tensors`, those of a GGUF file are left as zeros."""
    if not _is_gguf(source):
        target.write(edited_text(source, edits).as_bytes())
        return
    from brahmic_verify.tokenizer import gguf_editing  # Importing `gguf` takes a while.

    values = gguf_editing.read_values(source)
    changed = {str(edit.place[0]) for edit in edits}
    for edit in edits:
        _apply(values, edit)
    header, data_start = gguf_editing.header_with(source, {key: values[key] for key in changed})
    target.write(header)
    if not with_tensors:
        target.truncate(len(header) + max(0, source.stat().st_size - data_start))
        return
    with source.open("rb") as stream:
        stream.seek(data_start)
        shutil.copyfileobj(stream, target)


def _is_gguf(path: Path) -> bool:
    if not path.exists():
        return False
    with read_errors(path), path.open("rb") as stream:
        return stream.read(4) == b"GGUF"


def edited_text(path: Path, edits: Sequence[Edit]) -> SavedText:
    """Return what a text file becomes. Only the edited values or lines differ."""
    saved = SavedText.read(path)
    for edit in edits:
        if not edit.place and edit.value is None:
            saved = replace(saved, mark=b"")
        elif not edit.place:
            text = edit.value.removeprefix(_MARK)
            saved = replace(saved, text=with_the_line_ends_of(saved.text, text))
    of_values = [edit for edit in edits if edit.place]
    if not of_values:
        return saved
    if saved.text:
        return replace(saved, text=json_editing.edited(saved.text, of_values))
    document: dict[str, Any] = {}
    for edit in of_values:
        _apply(document, edit)
    return SavedText(json.dumps(document, indent=2) + "\n")


def _apply(document: Any, edit: Edit) -> None:
    parent = document
    for key in edit.place[:-1]:
        parent = parent[key]
    if edit.remove:
        del parent[edit.place[-1]]
    else:
        parent[edit.place[-1]] = edit.value


def diff(path: Path, edits: Sequence[Edit]) -> Iterator[str]:
    """Yield the lines that show each edit: its place, the value there now, and the new one."""
    yield f"--- {path}"
    yield f"+++ {path}"
    document = None
    for edit in edits:
        if not edit.place:
            yield from _diff_of_a_text(path, edit)
            continue
        if document is None:
            document = _values_of(path)
        yield f"@@ {edit.where} @@"
        before = _value_at(document, edit)
        if before is not _ABSENT:
            yield f"-{json.dumps(before, ensure_ascii=False)}"
        if not edit.remove:
            yield f"+{json.dumps(edit.value, ensure_ascii=False)}"


def _diff_of_a_text(path: Path, edit: Edit) -> Iterator[str]:
    if edit.value is None:
        yield from ("@@ encoding @@", "-with a byte-order mark", "+UTF-8, with none")
        return
    old = lines_of(with_line_feeds(SavedText.read(path).text))
    new = lines_of(with_line_feeds(edited_text(path, [edit]).text))
    for line in list(difflib.unified_diff(old, new))[2:]:  # Those two would name the file again.
        yield line.removesuffix("\n")
        if not line.endswith("\n"):
            yield "\\ No newline at end of file"


def _values_of(path: Path) -> Any:
    if _is_gguf(path):
        from brahmic_verify.tokenizer import gguf_editing

        return gguf_editing.read_values(path)
    return json.loads(SavedText.read(path).text or "{}")


def _value_at(document: Any, edit: Edit) -> Any:
    try:
        for key in edit.place:
            document = document[key]
    except LookupError:
        return _ABSENT
    return document
