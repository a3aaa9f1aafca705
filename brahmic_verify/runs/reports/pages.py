"""Filling in a page's template. Every value is escaped."""

import html
from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup

from brahmic_verify.locations import PACKAGE
from brahmic_verify.runs.reports.remarks import found_by
from brahmic_verify.text.debris import is_fragment
from brahmic_verify.text.display import printable, readable_piece

_SHARED = PACKAGE / "runs" / "reports" / "templates"


def fill(template: str, /, *values: Any, **named: Any) -> str:
    """Return a filled template: a shared one by its name, or a job's by its path in the package."""
    return _environment().get_template(template).render(*values, **named)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([_SHARED, PACKAGE]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["figure"] = _figure
    environment.filters["piece"] = readable_piece
    environment.filters["found_by"] = found_by
    environment.filters["text"] = _element_text
    environment.tests["fragment"] = is_fragment
    return environment


def _figure(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.3f}"
    if isinstance(value, int):
        return f"{value:,}"
    return printable(str(value or ""))


def _element_text(text: str) -> Markup:
    """Escape text for the inside of an element, where quotes may stay and be searched for."""
    return Markup(html.escape(text, quote=False))
