"""report.html: one file that needs no network. The job fills its top, and the rest is shared."""

from typing import Any

from brahmic_verify.runs.reports import pages, remarks
from brahmic_verify.runs.reports.summary import Summary
from brahmic_verify.runs.results import Record, unmeasured, with_verdict
from brahmic_verify.runs.verdict import Verdict


def render(summary: Summary) -> str:
    """Return the page."""
    results = summary.results
    checks = results["checks"]
    by_suite: dict[str, list[Record]] = {}
    for record in checks:
        by_suite.setdefault(record["suite"], []).append(record)
    definitions: dict[str, str] = {}
    for record in checks:
        definitions |= record["details"].get("definitions", {})
    return pages.fill(
        "report.html",
        results,
        job=summary.page(),
        alerts=remarks.problems(results),
        on_known_failures=list(remarks.on_known_failures(results)),
        commands=list(remarks.commands(results)),
        by_group=remarks.counts_by_group(summary),
        group_of=summary.groups(),
        by_suite=by_suite,
        verdicts=list(Verdict),
        known=with_verdict(results, Verdict.KNOWN_FAILURE),
        measurements=_measurements(checks),
        definitions=definitions,
        unmeasured=_by_remedy(unmeasured(checks)),
    )


def _measurements(checks: list[Record]) -> list[dict[str, Any]]:
    """Return the checks' tables. Those with one title are joined, and rows with one first cell."""
    tables: dict[str, dict[str, Any]] = {}
    for record in checks:
        for part in record["details"].get("tables", []):
            table = tables.setdefault(part["title"], part | {"rows": {}, "columns": {}})
            for row in part["rows"]:
                table["columns"] |= row
                first_cell = next(iter(row.values()))
                table["rows"].setdefault(first_cell, {}).update(row)
    return [table for table in tables.values() if table["rows"]]


def _by_remedy(records: list[Record]) -> list[tuple[str, list[Record]]]:
    """Group checks by what would measure them. What a command can supply comes first."""
    groups: dict[str, list[Record]] = {}
    for record in records:
        groups.setdefault(record["remedy"] or record["note"], []).append(record)
    return sorted(groups.items(), key=lambda group: (group[0].startswith("needs"), -len(group[1])))
