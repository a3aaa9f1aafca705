"""Each check's explanation, which is its docstring, for the terminal and for docs/checks.md."""

import difflib
import textwrap
from dataclasses import dataclass
from functools import cache
from inspect import getdoc

from brahmic_verify.errors import InputError
from brahmic_verify.gate.table import CHECKS, Row

LABELS = ("Why it matters", "Example", "Remedy")
_INTRODUCTION = """\
# The checks of the gate

This page lists every check that `brahmic-verify check` and `pytest -m health` make, in the order
in which they run. A check can find a **fault**, which fails the run, or leave a **note**, which
does not. `brahmic-verify explain ID` prints one entry, and
[Checking your own tokenizer](health.md) says how to run them.

The page is made from the checks' docstrings, so edit those and then run `make docs`.
"""


@dataclass(frozen=True)
class Explanation:
    id: str
    case_ids: list[str]  # If the check runs once for each of several cases.
    looks_for: str
    parts: dict[str, str]  # By each of `LABELS`.

    def as_text(self, width: int) -> str:
        """Return the entry for a terminal."""
        paragraphs = [self.looks_for]
        paragraphs += [f"{label}: {text}" for label, text in self.parts.items()]
        if self.case_ids:
            paragraphs.append(f"It runs as {', '.join(self.case_ids)}.")
        wrapped = [textwrap.fill(text, width, break_on_hyphens=False) for text in paragraphs]
        return "\n\n".join([self.id, *wrapped])

    def as_markdown(self) -> str:
        """Return the entry for docs/checks.md."""
        paragraphs = [f"## {self.id}", self.looks_for]
        paragraphs += [f"**{label}.** {text}" for label, text in self.parts.items()]
        if self.case_ids:
            paragraphs.append(f"It runs as {', '.join(f'`{id_}`' for id_ in self.case_ids)}.")
        return "\n\n".join(paragraphs)


@cache
def explanations() -> dict[str, Explanation]:
    """Return every check's explanation by its name, in the order of the table."""
    rows_by_name: dict[str, list[Row]] = {}
    for row in CHECKS:
        rows_by_name.setdefault(row.name, []).append(row)
    return {name: _from_the_docstring(rows) for name, rows in rows_by_name.items()}


def _from_the_docstring(rows: list[Row]) -> Explanation:
    looks_for, parts = [], {}
    for paragraph in str(getdoc(rows[0].function)).split("\n\n"):
        text = " ".join(paragraph.split())
        label, _, rest = text.partition(": ")
        if label in LABELS:
            parts[label] = rest
        else:
            looks_for.append(text)
    case_ids = [row.id for row in rows if row.case]
    return Explanation(f"health/{rows[0].name}", case_ids, " ".join(looks_for), parts)


def explain(id_: str) -> Explanation:
    """Return a check's explanation. The id may leave out `health/`, and may name a case."""
    name = id_.strip().removeprefix("health/").partition("/")[0].replace("_", "-")
    if name in explanations():
        return explanations()[name]
    # A word of an id, such as "dropout", is a better guide than the spelling of the whole.
    containing = [known for known in explanations() if name and name in known]
    nearest = difflib.get_close_matches(name, containing or list(explanations()), n=1, cutoff=0)
    raise InputError(f"the gate has no check {id_!r}; did you mean health/{nearest[0]}?")


def checks_page() -> str:
    """Return the text of docs/checks.md."""
    entries = [explanation.as_markdown() for explanation in explanations().values()]
    return "\n".join([_INTRODUCTION, "\n\n".join(entries), ""])
