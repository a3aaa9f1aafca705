"""Editing values inside a JSON text, and leaving every other character as it is."""

import json
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from brahmic_verify.runs.findings import Edit
from brahmic_verify.runs.saved_text import newline_of

_DECODER = json.JSONDecoder()
_SPACE = re.compile(r"[ \t\r\n]*")
_SEPARATOR = re.compile(r"[ \t\r\n]*[,:]?[ \t\r\n]*")


@dataclass(frozen=True)
class _Member:
    """One item of a list or an object, in the three parts that it is written in."""

    key: str | int
    lead: str  # From the item before it, or from the opening bracket.
    name: str  # The key in quotes, and its colon. It is empty in a list.
    value: str


@dataclass(frozen=True)
class _Style:
    """How the file writes values."""

    indent: str
    newline: str
    is_compact: bool
    is_ascii: bool

    def written(self, value: Any, margin: str | None = None) -> str:
        """Return a value on one line, or with a `margin` on several."""
        if margin is None:
            separators = (",", ":") if self.is_compact else (", ", ": ")
            return json.dumps(value, separators=separators, ensure_ascii=self.is_ascii)
        text = json.dumps(value, indent=self.indent, ensure_ascii=self.is_ascii)
        return text.replace("\n", self.newline + margin)


def edited(text: str, edits: Sequence[Edit]) -> str:
    """Return the text after the edits. Raises LookupError for a place that it does not have.

    A place in a list is the one that an item has before any is removed.

    >>> edited('{ "a" :1.0e1,  "b": [1,2] }', [Edit("", ("b", 0), remove=True), Edit("", ("c",))])
    '{ "a" :1.0e1,  "b": [2],  "c": null }'
    """
    indented = re.search(r"\n([ \t]+)", text)
    style = _Style(
        indent=indented[1] if indented else "  ",
        newline=newline_of(text),
        is_compact='":' in text[:200] and '": ' not in text[:200],
        is_ascii=text.isascii(),
    )
    start, end = _skip(_SPACE, text, 0), len(text.rstrip())
    return text[:start] + _edited_container(text[start:end], edits, 0, style) + text[end:]


def _edited_container(text: str, edits: Sequence[Edit], depth: int, style: _Style) -> str:
    """Return a list or an object after the edits, whose places have its keys at this depth."""
    if text[0] not in "[{":
        raise LookupError(f"{edits[0].where} is inside a value that has no parts")
    members, closing = _members(text)
    of_members: dict[str | int, Edit] = {}
    inside_members = defaultdict(list)
    for edit in edits:
        if len(edit.place) == depth + 1:
            of_members[edit.place[depth]] = edit
        else:
            inside_members[edit.place[depth]].append(edit)

    present = {member.key for member in members}
    for key in dict.fromkeys([*of_members, *inside_members]):
        if key in present:
            continue
        if text[0] == "[" or key not in of_members or of_members[key].remove:
            raise LookupError(f"there is no {key!r}")
        members.append(_new_member(str(key), members, style))

    kept: list[_Member] = []
    for member in members:
        value = member.value
        own = of_members.get(member.key)
        if own and own.remove:
            continue
        if own:
            margin = member.lead.rpartition("\n")[2] if "\n" in value else None
            value = style.written(own.value, margin and margin.strip(","))
        if member.key in inside_members:
            value = _edited_container(value, inside_members[member.key], depth + 1, style)
        lead = member.lead if kept else members[0].lead  # The first has no comma.
        kept.append(replace(member, lead=lead, value=value))
    return text[0] + "".join(each.lead + each.name + each.value for each in kept) + closing


def _members(text: str) -> tuple[list[_Member], str]:
    """Return the items of a list or an object, and the text from the last one onwards."""
    members: list[_Member] = []
    end = 1
    while text[start := _skip(_SEPARATOR, text, end)] not in "]}":
        key: str | int = len(members)
        value_start = start
        if text[0] == "{":
            key, key_end = _DECODER.raw_decode(text, start)
            value_start = _skip(_SEPARATOR, text, key_end)
        _, value_end = _DECODER.raw_decode(text, value_start)
        lead, name = text[end:start], text[start:value_start]
        members.append(_Member(key, lead, name, text[value_start:value_end]))
        end = value_end
    return members, text[end:]


def _new_member(key: str, members: Sequence[_Member], style: _Style) -> _Member:
    """Return an item without a value, laid out like the last one."""
    space = "" if style.is_compact else " "
    lead = ""
    if len(members) == 1:
        lead = "," + (members[0].lead or space)
    elif members:
        lead = members[-1].lead
    return _Member(key, lead, f"{style.written(key)}:{space}", "")


def _skip(pattern: re.Pattern[str], text: str, start: int) -> int:
    found = pattern.match(text, start)
    assert found  # Both patterns match empty text.
    return found.end()
