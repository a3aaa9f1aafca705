"""What a job hands to the report writers."""

from dataclasses import dataclass, field
from pathlib import Path

from brahmic_verify.runs.results import Results


@dataclass(frozen=True)
class PageSection:
    id: str
    title: str  # In the page's navigation.
    html: str


@dataclass
class PageParts:
    """A job's part of report.html."""

    title: str = ""
    opening: str = ""  # HTML, for the first screen under the headline.
    sections: list[PageSection] = field(default_factory=list)
    meanings: dict[str, str] = field(default_factory=dict)  # Of the verdicts that it gives.
    is_neutral: bool = False  # Whether green would seem to endorse what was reviewed.


class Summary:
    """A job's own words for each report. This base has none, and suits a run with no checks."""

    # Whether the headline has one number for all skipped checks, as pytest's last line does.
    counts_skips_as_one = False

    def __init__(self, results: Results) -> None:
        self.results = results
        self.report_folder: Path | None = None  # Set once the reports are written.

    def opening(self) -> str:
        """Return the job's answer, which starts the headline if its checks decide the outcome."""
        if self.results["failed"]:
            return "Failed."
        return "Passed, though no check of brahmic-verify was selected."

    def groups(self) -> dict[str, str]:
        """Return the heading under which a check is counted, by id, if the job has several."""
        return {}

    def terminal(self) -> list[str]:
        """Return the lines that follow the headline in a terminal."""
        return []

    def brief(self) -> list[str] | None:
        """Return fewer such lines, or None if the job has only its full form."""
        return None

    def to_paste(self) -> list[str]:
        """Return lines for the end of the terminal's summary, which must not be wrapped."""
        return []

    def markdown(self) -> list[str]:
        """Return the lines that follow the headline in summary.md."""
        return []

    def page(self) -> PageParts:
        """Return the job's part of report.html."""
        return PageParts()

    def documents(self, folder: Path) -> dict[str, str]:
        """Return any further files for the reports folder, by name."""
        return {}
