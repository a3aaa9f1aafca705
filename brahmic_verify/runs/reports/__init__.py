"""Writing a run's reports. They show the outcome and the headline, and decide nothing."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from brahmic_verify.files import pretty_json, write_together
from brahmic_verify.runs.reports.summary import Summary

OF_EVERY_RUN = ("results.json", "junit.xml", "junit-strict.xml", "summary.md", "report.html")
OF_THE_REVIEW = ("review.md", "corrections.md")


def paths_in(folder: Path) -> list[Path]:
    """Return every file that a run may write in its reports folder."""
    return [folder / name for name in (*OF_EVERY_RUN, *OF_THE_REVIEW)]


def discard(folder: Path, names: tuple[str, ...] = OF_EVERY_RUN) -> None:
    """Remove an earlier run's reports."""
    for name in names:
        with suppress(OSError):
            (folder / name).unlink()


def write_reports(summary: Summary, seconds: Mapping[str, float], folder: Path) -> None:
    """Write all of the reports, or none."""
    # Imported here because workers load this package too, and write nothing.
    from brahmic_verify.runs.reports import html, junit, text

    contents: dict[str, bytes | str] = {
        "results.json": pretty_json(summary.results),
        "junit.xml": junit.render(summary.results, seconds),
        "junit-strict.xml": junit.render(summary.results, seconds, strict=True),
        "summary.md": text.markdown(summary),
        "report.html": html.render(summary),
        **summary.documents(folder),
    }
    write_together({folder / name: content for name, content in contents.items()})
