"""Results to the terminal, JUnit, JSON, Markdown and HTML."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from brahmic_verify.files import pretty_json, write_atomically

if TYPE_CHECKING:
    from brahmic_verify.runs.results import Results


def write_reports(results: "Results", seconds: Mapping[str, float], folder: Path) -> None:
    # Imported here because workers load this package too, and write nothing.
    from brahmic_verify.review import letter, text
    from brahmic_verify.review import page as html
    from brahmic_verify.runs.reports import junit

    write_atomically(folder / "results.json", pretty_json(results))
    write_atomically(folder / "junit.xml", junit.render(results, seconds))
    write_atomically(folder / "summary.md", text.markdown_summary(results))
    write_atomically(folder / "report.html", html.render(results))
    if results["conclusions"]:
        write_atomically(folder / "review.md", letter.render(results))
