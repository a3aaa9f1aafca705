"""Running the gate's rows."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path

from brahmic_verify.errors import InputError, panics_as_errors
from brahmic_verify.gate.table import CHECKS, Row
from brahmic_verify.review.judging import Verdict
from brahmic_verify.runs.plan import prepare
from brahmic_verify.runs.records import Check
from brahmic_verify.runs.reports import write_reports
from brahmic_verify.runs.results import Record, Results, assemble
from brahmic_verify.runs.settings import Settings
from brahmic_verify.runs.specs import silently
from brahmic_verify.runs.workspace import Workspace
from brahmic_verify.surgery.cache import Announce


def run_gate(workspace: Workspace, rows: Sequence[Row] = CHECKS) -> Iterator[Record]:
    """Yield each row's record, in order. The first row to meet a cause reports it."""
    for row in rows:
        with suppress(InputError):  # The row meets it again in its turn.
            row.start(workspace)
    reporters: dict[str, str] = {}
    for row in rows:
        check, error = Check(row.id, row.sentence), None
        try:
            with panics_as_errors():
                check.report(row.examine(workspace), reporters)
        except Exception as raised:
            logging.getLogger(__name__).debug("%s raised", row.id, exc_info=True)
            error = raised
        reporters |= dict.fromkeys(check.causes, row.id)
        yield check.record(workspace, error)


def check_tokenizer(settings: Settings, command: str, announce: Announce = silently) -> Results:
    """Return the gate's results, and write its reports if the settings name a folder."""
    with closing(Workspace(settings, *prepare(settings, announce))) as workspace:
        records, seconds, running = [], {}, run_gate(workspace)
        for row in CHECKS:
            announce(f"checking {row.id}")
            start = time.perf_counter()
            records.append(next(running))
            seconds[row.id] = time.perf_counter() - start
    about, strict = workspace.plan["tokenizer"], settings.strict
    results = assemble(about, records, workspace.used, command=command, strict=strict, problems=[])
    if settings.report:
        write_reports(results, seconds, settings.report)
    return results


def require_no_new_faults(
    folder: Path, base: Path, announce: Announce, *, is_rebuilt: bool = False
) -> None:
    """Raise InputError if a folder that we wrote has a fault which its base does not.

    A tokenizer that `is_rebuilt` may have other IDs and special tokens.
    """
    # What other languages pay is the caller's to report.
    unasked = (
        "health/fertility/",
        "health/segmentation/",
        "health/metrics-",
        *["health/special-ids"] * is_rebuilt,
    )
    rows = [row for row in CHECKS if not row.id.startswith(unasked)]
    announce("checking the result")
    found = _faults(Settings(str(folder), baseline=str(base), allow_new_ids=is_rebuilt), rows)
    if found:
        announce("checking the base for the same faults")
        inherited = _faults(Settings(str(base)), rows)
        if new := [words for cause, words in found.items() if cause not in inherited]:
            raise InputError(f"nothing was written, since the result has a new fault: {new[0]}")


def _faults(settings: Settings, rows: Sequence[Row]) -> dict[str, str]:
    """Return each fault in words, by its cause."""
    found: dict[str, str] = {}
    with closing(Workspace(settings, *prepare(settings, silently))) as workspace:
        for record in run_gate(workspace, rows):
            faults = [each for each in record["findings"] if each["severity"] == "fault"]
            found |= {f["cause"] or record["id"]: f"{f['what']} ({f['example']})" for f in faults}
            if record["verdict"] == Verdict.FAILED and not faults:
                found[record["id"]] = record["note"]
    return found
