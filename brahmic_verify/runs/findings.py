"""What a diagnostic yields: faults, notes, and the edits that would mend them."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

Place = tuple[str | int, ...]  # The keys that lead to a value in a JSON file.


@dataclass(frozen=True)
class Edit:
    file: str
    place: Place
    value: Any = None
    remove: bool = False

    def __str__(self) -> str:
        """
        >>> str(Edit("tokenizer.json", ("added_tokens", 2, "special"), False))
        'set `added_tokens[2].special` to false in tokenizer.json'
        """
        steps = (f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.place)
        where = "".join(steps).removeprefix(".")
        if self.remove:
            return f"remove `{where}` from {self.file}"
        return f"set `{where}` to {json.dumps(self.value, ensure_ascii=False)} in {self.file}"


@dataclass(frozen=True)
class Finding:
    is_fault: bool
    cause: str  # A stable key. Findings with the same one are the same finding.
    what: str
    example: str
    remedy: str
    edits: Sequence[Edit] = ()

    def __str__(self) -> str:
        return f"{self.what}. Example: {self.example}. Remedy: {self.remedy}"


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


def fault(
    cause: str, what: str, *, example: str, remedy: str = "", edits: Sequence[Edit] = ()
) -> Finding:
    """Text is lost, or counts or IDs go wrong. Without `remedy`, the edits are spelled out."""
    return Finding(True, cause, what, example, remedy or ", and ".join(map(str, edits)), edits)


def note(
    cause: str, what: str, *, example: str, remedy: str = "", edits: Sequence[Edit] = ()
) -> Finding:
    """Something is only wasteful or surprising."""
    return Finding(False, cause, what, example, remedy or ", and ".join(map(str, edits)), edits)
