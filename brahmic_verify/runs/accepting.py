"""Writing a run's failures as a known-failures file, or renewing one."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from brahmic_verify.errors import InputError
from brahmic_verify.files import as_utf8, read_whole, write_atomically
from brahmic_verify.runs.known_failures import FORMAT, KnownFailure, load_known_failures
from brahmic_verify.runs.results import Record
from brahmic_verify.runs.verdict import Verdict

DEFAULT_REASON = "accepted as it was when this file was written"
_NEW_FILE = f"""\
# Known failures. A later run fails only on what is new or worse.
# Write your own `reason` for each. It stays when the file is renewed.
format = {FORMAT}

"""
Entry = Mapping[str, Any]


def as_entry(failure: KnownFailure) -> dict[str, Any]:
    """Return the keys of a known failure that are set, in the order in which they are written."""
    entry = {key: value for key, value in asdict(failure).items() if value is not None}
    entry["reason"] = entry.pop("reason")
    return entry


def as_toml(entries: Sequence[Entry]) -> str:
    """Return entries as text to paste into a known-failures file."""
    import tomlkit

    return tomlkit.dumps({"failure": list(entries)}).strip() if entries else ""


def earlier_entries(path: Path) -> dict[str, KnownFailure]:
    """Return the entries of a file that is to be renewed. Raises InputError for any other file."""
    if not _has_content(path):
        return {}
    try:
        return {id_: each.entry for id_, each in load_known_failures(path, None).items()}
    except InputError as error:
        cause = f"{error.cause}, so it is not replaced"
        raise InputError(cause, remedy="accept into another file") from None


def write_accepted(path: Path, records: Sequence[Record], earlier: Sequence[KnownFailure]) -> int:
    """Write the failures that this run has accepted, and return how many entries there are.

    An `earlier` entry stays if this run did not measure its check.
    """
    measured = {record["id"] for record in records if record["verdict"] != Verdict.NOT_MEASURED}
    entries: dict[str, Entry] = {e.id: as_entry(e) for e in earlier if e.id not in measured}
    for record in records:
        if "accepted_as" in record["details"]:
            entries[record["id"]] = record["details"]["accepted_as"]
    text = as_utf8(read_whole(path), path).decode() if _has_content(path) else _NEW_FILE
    # Through a link, it is the linked file that a later run reads.
    write_atomically(path.resolve(), _renewed(text, entries))
    return len(entries)


def _has_content(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def _renewed(text: str, entries: Mapping[str, Entry]) -> str:
    """Return the file with just these entries, edited in place so that comments stay."""
    import tomlkit
    from tomlkit.items import AoT

    document = tomlkit.parse(text)
    document["format"] = FORMAT
    document.pop("tokenizer_sha256", None)
    if not isinstance(document.get("failure"), AoT):
        document.pop("failure", None)
        document["failure"] = tomlkit.aot()
    tables: Any = document["failure"]
    by_id = {}
    for index in reversed(range(len(tables))):
        id_ = str(tables[index]["id"])
        if id_ in entries and id_ not in by_id:
            by_id[id_] = tables[index]
        else:
            del tables[index]
    for id_, entry in sorted(entries.items()):
        table = by_id.get(id_, tomlkit.table())
        for key in set(table) - set(entry):
            del table[key]
        for key, value in entry.items():
            if table.get(key) != value:
                table[key] = _as_item(value)
        if id_ not in by_id:
            tables.append(table)
    return tomlkit.dumps(document)


def _as_item(value: Any) -> Any:
    """Return a value laid out for a diff: one line for each item of a long list."""
    import tomlkit

    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update(value)
        return table
    if isinstance(value, list) and len(value) > 3:
        array = tomlkit.array()
        array.extend(value)
        return array.multiline(True)
    return value
