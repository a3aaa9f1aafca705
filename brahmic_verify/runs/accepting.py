"""Writing a run's failures as a known-failures file, or renewing one."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from brahmic_verify.errors import InputError
from brahmic_verify.files import locked, read_toml, write_atomically, write_errors
from brahmic_verify.runs.known_failures import FORMAT, KnownFailure, load_known_failures
from brahmic_verify.runs.results import GATE_SUITE, Record
from brahmic_verify.runs.saved_text import SavedText
from brahmic_verify.runs.settings import Settings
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


def is_among(id_: str, chosen: Sequence[str]) -> bool:
    """Return whether a check is chosen by its id, by that without `health/`, or by its first parts.

    >>> is_among("health/no-saved-padding", ["no-saved-padding"]), is_among("a/bc", ["a/b"])
    (True, False)
    """
    starts = [f"{prefix}{name}/" for name in chosen for prefix in ("", f"{GATE_SUITE}/")]
    return f"{id_}/".startswith(tuple(starts))


def is_to_be_accepted(id_: str, settings: Settings) -> bool:
    """Return whether this run writes a check's entry anew."""
    if settings.accept_only:
        return is_among(id_, settings.accept_only)
    return settings.accept is not None


def require_real_ids(chosen: Sequence[str], ids: Collection[str]) -> None:
    """Raise InputError for a name after `--accept-only` that is no check's."""
    for name in chosen:
        if not any(is_among(id_, [name]) for id_ in ids):
            raise InputError(
                f"--accept-only names {name}, which is no check of this run",
                remedy="give the id as a report shows it",
            )


def require_renewable_in_part(path: Path) -> None:
    """Raise InputError for a file whose other entries would accept more once it is renewed."""
    if _has_content(path) and "tokenizer_sha256" in read_toml(path):
        raise InputError(
            f"{path} is tied to one tokenizer's hash, so a part of it cannot be renewed",
            remedy="accept into another file, or leave out --accept-only",
        )


def entries_after(
    records: Sequence[Record], earlier: Sequence[KnownFailure], settings: Settings
) -> dict[str, Entry]:
    """Return the failures that this run has accepted, and earlier ones that it did not judge."""
    entries: dict[str, Entry] = {each.id: as_entry(each) for each in earlier}
    for record in records:
        id_ = record["id"]
        if "accepted_as" in record["details"]:
            entries[id_] = record["details"]["accepted_as"]
        elif record["verdict"] != Verdict.NOT_MEASURED and is_to_be_accepted(id_, settings):
            entries.pop(id_, None)
    return entries


def write_accepted(path: Path, entries: Mapping[str, Entry], as_read: Mapping[str, Entry]) -> None:
    """Make a file hold these entries, unless it no longer has those that the run read from it."""
    from brahmic_verify.runs import known_failures_text  # Importing tomlkit takes a while.

    target = path.resolve()  # Through a link, it is the linked file that a later run reads.
    with write_errors(path), locked(target.with_name(f".{target.name}.lock")):
        if {id_: asdict(entry) for id_, entry in earlier_entries(path).items()} != as_read:
            raise InputError(
                f"{path} has changed during this run, so it was not written",
                remedy="run the command again",
            )
        saved = SavedText.read(path) if _has_content(path) else SavedText(_NEW_FILE)
        text = known_failures_text.renewed(saved.text, entries)
        if not known_failures_text.holds_just(text, entries):
            raise InputError(
                f"{path} is laid out in a way that we cannot renew, so it was not written",
                remedy="accept into another file",
            )
        write_atomically(target, replace(saved, text=text).as_bytes())


def _has_content(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0
