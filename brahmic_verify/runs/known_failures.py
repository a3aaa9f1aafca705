"""Failures that someone has accepted, and whether a check's failure is one of them.

Format 1 accepts one exact value, and fails a listed check that passes. Format 2, which `--accept`
writes, accepts whatever is no worse, and only reports what has got better.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from brahmic_verify.errors import InputError
from brahmic_verify.files import read_toml, require_format
from brahmic_verify.runs.printed_values import Value, as_shown, matches, parse
from brahmic_verify.runs.verdict import PASSING, Verdict
from brahmic_verify.schema import fill
from brahmic_verify.text.display import show_tokens

FORMAT = 2
_ANY_CAUSE = "*"
# The causes by which text is lost. One check can meet several, and so can a trait.
_OF_LOSS = ("normalizer:", "pre-tokenizer:", "decoder:", "model:drops", "unknown:", "changed:")
_MOST_OFFENDERS = 1000  # An entry counts any more than this, and does not list them.
_OFFENDER_COUNT = "offenders"


@dataclass(frozen=True)
class KnownFailure:
    """One `[[failure]]` of the file. A key that is left out sets no limit."""

    id: str
    reason: str
    measured: str | None = None
    causes: list[str] | None = None
    offenders: list[str] | None = None
    sizes: dict[str, float] | None = None


@dataclass(frozen=True)
class Accepted:
    """An entry, with the format of its file, which decides what it means."""

    entry: KnownFailure
    format: int


@dataclass(frozen=True)
class Observation:
    """What a check found, in the terms of a known failure."""

    verdict: Verdict
    note: str
    measured: Value | None = None
    printed: str | None = None  # The value that it should have had.
    causes: Sequence[str] | None = None  # None for a check whose failures have no causes.
    offenders: Sequence[str] = ()
    sizes: Mapping[str, float] = field(default_factory=dict)
    has_lossy_traits: bool = False
    is_excused: bool = False  # What it met is a note, or is reported by another check.


@dataclass(frozen=True)
class Revision:
    """A check's verdict once its known failure is allowed for."""

    verdict: Verdict
    note: str
    improvement: str | None = None  # What has got better than the entry says.
    is_outdated: bool = False  # The entry is for what is now a trait or a note.


def revise(accepted: Accepted, seen: Observation) -> Revision:
    """Turn a failure that the entry accepts into a known one."""
    entry = accepted.entry
    if seen.verdict != Verdict.FAILED:
        return _revise_without_a_failure(accepted, seen)
    objection = _objection(accepted, seen)
    if objection:
        return Revision(Verdict.FAILED, seen.note + objection)
    improvement = _improvement(entry, seen) if accepted.format > 1 else None
    return Revision(Verdict.KNOWN_FAILURE, f"{seen.note}. Accepted: {entry.reason}", improvement)


def entry_for(id_: str, reason: str, seen: Observation) -> KnownFailure:
    """Return the entry that accepts this failure, and nothing worse."""
    entry = KnownFailure(id_, reason)
    if seen.causes is not None:
        entry = replace(entry, causes=list(seen.causes))
    if seen.measured is not None and not seen.causes:
        entry = replace(entry, measured=as_shown(seen.measured, seen.printed))
    sizes = dict(seen.sizes)
    if len(seen.offenders) > _MOST_OFFENDERS:
        sizes[_OFFENDER_COUNT] = len(seen.offenders)
    elif seen.offenders:
        entry = replace(entry, offenders=sorted(seen.offenders))
    return replace(entry, sizes=sizes or None)


def is_about(entry: KnownFailure, id_: str, cause: str) -> bool:
    """Return whether an entry is for this fault of this check, whether or not it has got worse."""
    return entry.id == id_ and (entry.causes is None or bool({cause, _ANY_CAUSE} & {*entry.causes}))


def new_offenders(entry: KnownFailure, offenders: Sequence[str]) -> list[str]:
    """Return those that the entry does not list, if it lists any."""
    if entry.offenders is None:
        return []
    listed = set(entry.offenders)
    return [offender for offender in offenders if offender not in listed]


def _revise_without_a_failure(accepted: Accepted, seen: Observation) -> Revision:
    passes = seen.verdict in PASSING
    if accepted.format > 1:
        return Revision(seen.verdict, seen.note, "it passes now" if passes else None)
    names_no_cause = accepted.entry.causes in (None, [_ANY_CAUSE])
    if seen.is_excused or (seen.has_lossy_traits and names_no_cause):
        return Revision(seen.verdict, seen.note, is_outdated=True)
    if passes:
        return Revision(Verdict.FAILED, "it passes, so remove it from the known failures")
    return Revision(seen.verdict, seen.note)


def _objection(accepted: Accepted, seen: Observation) -> str | None:
    """Return the words to add to a failure's note if it is new or worse, or else None."""
    entry = accepted.entry
    unlisted = new_offenders(entry, seen.offenders)
    if unlisted:
        return f". The known failure does not list {show_tokens(unlisted)}"
    if not _accepts_the_value(accepted, seen):
        limit = "only" if accepted.format == 1 else "nothing worse than"
        return f"; the known failure accepts {limit} {entry.measured}"
    new_causes = _unaccepted_causes(entry, seen)
    if new_causes:
        return f". The known failure does not list the cause {', '.join(new_causes)}"
    if entry.sizes is not None:
        for name, size in _sizes(entry, seen).items():
            if size > entry.sizes.get(name, 0):
                before = entry.sizes.get(name, 0)
                return f". It is worse than the known failure: {name} was {before} and is {size}"
    return None


def _sizes(entry: KnownFailure, seen: Observation) -> dict[str, float]:
    """Return the observed sizes, with the number of offenders if the entry has that."""
    sizes = dict(seen.sizes)
    if _OFFENDER_COUNT in (entry.sizes or {}):
        sizes[_OFFENDER_COUNT] = len(seen.offenders)
    return sizes


def _accepts_the_value(accepted: Accepted, seen: Observation) -> bool:
    entry = accepted.entry
    if entry.measured is None or _has_the_same_value(entry, seen):
        return True
    if accepted.format == 1:
        return False
    if seen.printed is None:
        # With no printed value to aim at, only the offenders and sizes say which way is worse.
        return entry.offenders is not None or entry.sizes is not None
    return _is_nearer_the_printed_value(entry, seen)


def _has_the_same_value(entry: KnownFailure, seen: Observation) -> bool:
    if entry.measured is None or seen.measured is None:
        return False
    shown = as_shown(seen.measured, seen.printed)
    return shown == entry.measured or matches(seen.measured, entry.measured)


def _is_nearer_the_printed_value(entry: KnownFailure, seen: Observation) -> bool:
    printed, before = parse(seen.printed or ""), parse(entry.measured or "")
    if printed is None or before is None or not isinstance(seen.measured, int | float):
        return False
    return abs(seen.measured - printed.point) < abs(before.point - printed.point)


def _unaccepted_causes(entry: KnownFailure, seen: Observation) -> list[str]:
    """Return the causes that the entry cannot be shown to be about."""
    causes = seen.causes or []
    if entry.causes is not None:
        if _ANY_CAUSE in entry.causes:
            return []
        return [cause for cause in causes if cause not in entry.causes]
    # An entry that names no cause is good for one loss, and a lossy trait has used that up.
    losses = [cause for cause in causes if cause.startswith(_OF_LOSS)]
    allowed = 0 if seen.has_lossy_traits else 1
    return losses if len(losses) > allowed else []


def _improvement(entry: KnownFailure, seen: Observation) -> str | None:
    """Return how a failure that is still there has got better, or None."""
    if not _has_the_same_value(entry, seen) and _is_nearer_the_printed_value(entry, seen):
        return f"it was {entry.measured} and is {as_shown(seen.measured or 0, seen.printed)}"
    gone_causes = set(entry.causes or ()) - set(seen.causes or ()) - {_ANY_CAUSE}
    if gone_causes:
        return f"the cause {', '.join(sorted(gone_causes))} is gone"
    gone_offenders = set(entry.offenders or ()) - set(seen.offenders)
    if gone_offenders:
        return f"it no longer fails on {show_tokens(sorted(gone_offenders))}"
    sizes = _sizes(entry, seen)
    for name, before in (entry.sizes or {}).items():
        if sizes.get(name, 0) < before:
            return f"{name} was {before} and is {sizes.get(name, 0)}"
    return None


def load_known_failures(path: Path, sha256: str | None) -> dict[str, Accepted]:
    """Return the entries by id, or none if the file is tied to another hash than `sha256`.

    With None for the hash, the entries are returned as they are written.
    """
    stored = read_toml(path)
    require_format(stored, FORMAT, "known-failures file", path)
    tables = stored.get("failure", [])
    if stored.keys() - {"format", "tokenizer_sha256", "failure"} or not isinstance(tables, list):
        raise InputError(f"{path} may hold only `format`, `tokenizer_sha256` and [[failure]]")
    entries = []
    for number, table in enumerate(tables, 1):
        entry = fill(KnownFailure, table, f"{path}, failure {number}")
        if not entry.reason.strip():
            raise InputError(f"{path}: {entry.id} has no reason", remedy="give one")
        entries.append(entry)
    if sha256 is not None and "tokenizer_sha256" in stored:
        if stored["tokenizer_sha256"] != sha256:
            return {}
        # The very same file can have gained no cause.
        entries = [replace(entry, causes=entry.causes or [_ANY_CAUSE]) for entry in entries]
    return {entry.id: Accepted(entry, stored["format"]) for entry in entries}
