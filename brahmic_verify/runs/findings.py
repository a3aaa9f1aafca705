"""What a check yields: faults, notes, the edits that would fix them, and figures."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

Place = tuple[str | int, ...]  # The keys that lead to a value in a JSON file.
_EDITS_SPELLED_OUT = 8


class Severity(StrEnum):
    FAULT = "fault"  # Text is lost, or counts or IDs go wrong. The check fails.
    NOTE = "note"  # Something is only wasteful or surprising.


@dataclass(frozen=True)
class Edit:
    """A change to one value of a JSON file, or of a GGUF file's metadata.

    With no place, `value` is the file's whole text. With no value either, the file is only saved
    again as UTF-8 without a byte-order mark.
    """

    file: str
    place: Place
    value: Any = None
    remove: bool = False

    @property
    def where(self) -> str:
        """The place, as in `added_tokens[2].special`."""
        steps = [f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.place]
        return "".join(steps).removeprefix(".")

    @property
    def setting(self) -> str:
        """A key that two edits of one value share. With no place, it starts that of any edit."""
        if not self.place:
            return f"edit of {self.file}: "
        return f"edit of {self.file}: {self.where};"

    def __str__(self) -> str:
        """Return the edit as an instruction.

        >>> str(Edit("tokenizer.json", ("added_tokens", 2, "special"), False))
        'set `added_tokens[2].special` to false in tokenizer.json'
        """
        if not self.place and self.value is None:
            return f"save {self.file} as UTF-8 without a byte-order mark"
        if not self.place:
            return f"rewrite {self.file}"
        if self.remove:
            return f"remove `{self.where}` from {self.file}"
        return f"set `{self.where}` to {json.dumps(self.value, ensure_ascii=False)} in {self.file}"


def in_words(edits: Sequence[Edit]) -> str:
    """Return the first few edits as an instruction, and count the rest."""
    steps = [str(edit) for edit in edits[:_EDITS_SPELLED_OUT]]
    if len(edits) > len(steps):
        steps.append(f"make {len(edits) - len(steps):,} more such changes, as results.json lists")
    return ", and ".join(steps)


@dataclass(frozen=True)
class Finding:
    """Something that a check found wrong. Without a `remedy`, the edits are spelled out."""

    severity: Severity
    cause: str  # A stable key. Findings with the same one are the same finding.
    what: str
    example: str
    remedy: str = ""
    edits: Sequence[Edit] = ()
    # How far the fault reaches. By these two, a known failure tells when it has got worse.
    offenders: Sequence[str] = ()  # The tokens or settings that have it.
    sizes: Mapping[str, float] = field(default_factory=dict)  # By name. Higher is worse.
    # If an earlier check has reported a cause that starts with one of these, this is its symptom.
    explained_by: Sequence[str] = ()
    crashes: bool = False  # A user gets an error, and not a wrong result.
    is_a_guess: bool = False  # Other edits may cure it too, and only one is what was meant.
    cost: str = ""  # What makes its edits unsafe, as in "changes the IDs of 20% of code".

    def __post_init__(self) -> None:
        if not self.remedy:
            object.__setattr__(self, "remedy", in_words(self.edits))

    @property
    def is_fault(self) -> bool:
        return self.severity == Severity.FAULT

    def reporter(self, reporters: Mapping[str, str]) -> str | None:
        """Return the check that has reported this fault already, given each cause's check."""
        if not self.is_fault:
            return None
        if self.cause in reporters:
            return reporters[self.cause]
        starts = tuple(self.explained_by)
        return next((id_ for cause, id_ in reporters.items() if cause.startswith(starts)), None)

    def __str__(self) -> str:
        return f"{self.what}. Example: {self.example}. Remedy: {self.remedy}"


def fault(
    cause: str,
    what: str,
    *,
    example: str,
    remedy: str = "",
    edits: Sequence[Edit] = (),
    offenders: Sequence[str] = (),
    sizes: Mapping[str, float] | None = None,
    explained_by: Sequence[str] = (),
    crashes: bool = False,
) -> Finding:
    """Return a finding that fails its check."""
    return Finding(
        Severity.FAULT,
        cause,
        what,
        example,
        remedy,
        edits,
        offenders,
        sizes or {},
        explained_by,
        crashes,
    )


def note(
    cause: str, what: str, *, example: str, remedy: str = "", edits: Sequence[Edit] = ()
) -> Finding:
    """Return a finding that is reported, and fails nothing."""
    return Finding(Severity.NOTE, cause, what, example, remedy, edits)


@dataclass(frozen=True)
class Measured:
    """A check's figure, with a few words on it and any values for the report."""

    value: bool | int | float | str | None
    comment: str = ""
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Table:
    """Rows for the report. Those of all checks that give one title make one table."""

    title: str
    rows: list[dict[str, Any]]
    caption: str = ""


Findings = Iterator[Finding | Measured | Table]
