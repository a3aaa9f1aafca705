"""Renewing the text of a known-failures file, so that each comment stays with its entry."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import tomlkit
from tomlkit.items import Array

from brahmic_verify.runs.known_failures import FORMAT
from brahmic_verify.runs.saved_text import (
    lines_of,
    newline_of,
    with_line_feeds,
    with_the_line_ends_of,
)

Entry = Mapping[str, Any]
_HEADER = re.compile(r"""\s*\[\[\s*["']?failure["']?\s*\]\]""")
_ITEMS_ON_ONE_LINE = 3


@dataclass(frozen=True)
class _Block:
    """One `[[failure]]` as it is written."""

    gap: str  # Blank lines before it, and comments that touch no entry.
    above: str  # The comments directly above it.
    table: str
    below: str  # Those directly under it, unless they touch the next entry.

    @property
    def id(self) -> str:
        return str(tomllib.loads(self.table)["failure"][0]["id"])

    def __str__(self) -> str:
        return self.gap + self.above + self.table + self.below


def renewed(text: str, entries: Mapping[str, Entry]) -> str:
    """Return the file with just these entries, by id. What has not changed keeps its text."""
    newline = newline_of(text)
    opening, blocks, ending = _parts(text if text.endswith("\n") else text + newline)
    latest = {block.id: block for block in blocks}  # Of two with one id, the last is read.
    pieces = [_renewed_opening(opening)]
    gap = ""  # What the entries that are removed have left.
    for block in blocks:
        gap = _joined(gap, block.gap)
        if block.id in entries and latest[block.id] is block:
            table = _renewed_table(block.table, entries[block.id])
            pieces.append(str(replace(block, gap=gap, table=table)))
            gap = ""
        elif block is blocks[-1] and block.below and not ending:
            ending = newline + block.below  # It may be about the whole file.
    for id_ in sorted(entries.keys() - latest.keys()):
        table = _renewed_table("[[failure]]\n", entries[id_])
        pieces.append(newline + table.replace("\n", newline))
    if gap.strip():
        ending = _joined(gap, ending)
    result = "".join(pieces) + ending
    return text if result == text + newline else result


def holds_just(text: str, entries: Mapping[str, Entry]) -> bool:
    """Return whether a text parses, and then has these entries and nothing else."""
    try:
        stored = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return False
    found = sorted(map(_in_order, stored.pop("failure", [])), key=lambda entry: entry.get("id", ""))
    wanted = [_in_order(entries[id_]) for id_ in sorted(entries)]
    return found == wanted and stored == {"format": FORMAT}


def _in_order(entry: Entry) -> dict[str, Any]:
    """Return an entry with its lists sorted, since their order means nothing."""
    return {key: sorted(v) if isinstance(v, list) else v for key, v in entry.items()}


def _parts(text: str) -> tuple[str, list[_Block], str]:
    """Return the text before the first entry, each entry, and the text after the last."""
    sections: list[list[str]] = [[]]
    for line in lines_of(text):
        # The same words may stand inside a string of several lines.
        if _HEADER.match(line) and _is_whole(sections[-1]):
            sections.append([])
        sections[-1].append(line)

    blocks = []
    gap = above = ""
    for lines in sections:
        table_end = len(lines)
        while table_end and _is_filler(lines[table_end - 1]) and _is_whole(lines[: table_end - 1]):
            table_end -= 1
        next_start = len(lines)
        if lines is not sections[-1]:
            while next_start > table_end and lines[next_start - 1].strip():
                next_start -= 1
        gap_start = table_end
        while gap_start < next_start and lines[gap_start].strip():
            gap_start += 1
        table, below = "".join(lines[:table_end]), "".join(lines[table_end:gap_start])
        blocks.append(_Block(gap, above, table, below))
        gap, above = "".join(lines[gap_start:next_start]), "".join(lines[next_start:])
    return str(blocks[0]), blocks[1:], gap


def _is_filler(line: str) -> bool:
    return line.strip()[:1] in ("", "#")


def _is_whole(lines: Sequence[str]) -> bool:
    try:
        tomllib.loads("".join(lines))
    except tomllib.TOMLDecodeError:
        return False
    return True


def _joined(first: str, second: str) -> str:
    """Return two gaps as one, without doubling the blank lines where they meet."""
    if not second:
        return first
    lines = lines_of(first)
    while lines and not lines[-1].strip():
        lines.pop()
    return "".join(lines) + second


def _renewed_opening(text: str) -> str:
    document = tomlkit.parse(with_line_feeds(text))
    if document["format"] != FORMAT:
        document["format"] = FORMAT
    document.pop("tokenizer_sha256", None)
    document.pop("failure", None)  # Entries in one inline list are written again as tables.
    return with_the_line_ends_of(text, tomlkit.dumps(document))


def _renewed_table(text: str, entry: Entry) -> str:
    stored = _in_order(tomllib.loads(text)["failure"][0])
    document: Any = tomlkit.parse(with_line_feeds(text))
    table = document["failure"][0]
    for key in stored.keys() - entry.keys():
        del table[key]
    for key, value in _in_order(entry).items():
        if stored.get(key) == value:
            continue
        if isinstance(table.get(key), Array):
            _renew_a_list(table[key], value)
        else:
            table[key] = _as_item(value)
    return with_the_line_ends_of(text, tomlkit.dumps(document))


def _renew_a_list(array: Array, items: Sequence[str]) -> None:
    """Change a list in place, which keeps the comments on the items that stay."""
    wanted = set(items)
    for index in reversed(range(len(array))):
        if array[index] in wanted:
            wanted.remove(array[index])
        else:
            del array[index]
    array.extend(sorted(wanted))


def _as_item(value: Any) -> Any:
    """Return a value laid out for a diff: one line for each item of a long list."""
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update(value)
        return table
    if isinstance(value, list) and len(value) > _ITEMS_ON_ONE_LINE:
        array = tomlkit.array()
        array.extend(value)
        return array.multiline(True)
    return value
