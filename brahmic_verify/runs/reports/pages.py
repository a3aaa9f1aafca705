"""Filling in a page's template. Every value is escaped."""

from pathlib import Path
from typing import Any

import jinja2

from brahmic_verify.text.debris import is_fragment
from brahmic_verify.text.display import printable, readable_piece


def fill(template: str, *values: Any, **named: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"figure": _figure, "piece": readable_piece}
    environment.tests["fragment"] = is_fragment
    return environment.get_template(template).render(*values, **named)


def _figure(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.3f}"
    return f"{value:,}" if isinstance(value, int) else printable(str(value or ""))
