"""Running the gate's checks."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from brahmic_verify.errors import InputError, MissingInputError, UnfinishedError, panics_as_errors
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.fixes.remedies import Remedies, faults_of
from brahmic_verify.gate.summary import GateSummary
from brahmic_verify.gate.table import CHECKS, Row, Tag
from brahmic_verify.runs.findings import fault
from brahmic_verify.runs.known_failures import Observation
from brahmic_verify.runs.plan import prepare
from brahmic_verify.runs.records import Check, cause_of
from brahmic_verify.runs.reports.summary import Summary
from brahmic_verify.runs.results import Record
from brahmic_verify.runs.run import Run
from brahmic_verify.runs.settings import Settings
from brahmic_verify.runs.specs import silently
from brahmic_verify.runs.verdict import Verdict
from brahmic_verify.runs.workspace import BASELINE, Workspace
from brahmic_verify.surgery.cache import Announce

_HARMLESS_TRAITS = {"canonical", "prefix-space"}


class _GateCheck(Check):
    """A check whose failures have causes."""

    def __init__(self, row: Row, context: RunContext) -> None:
        super().__init__(row.id, row.sentence)
        self._context = context

    def observation(self, verdict: Verdict, note: str) -> Observation:
        has_notes = any(not finding.is_fault for finding in self.findings)
        return replace(
            super().observation(verdict, note),
            causes=self.causes,
            has_lossy_traits=self._has_lossy_traits(),
            is_excused=has_notes or "same_cause_as" in self.details,
        )

    def _has_lossy_traits(self) -> bool:
        try:
            return bool(self._context.intended.traits.keys() - _HARMLESS_TRAITS)
        except Exception:  # The check of the traits reports why they cannot be found.
            return False


def run_gate(
    workspace: Workspace, rows: Sequence[Row] = CHECKS, *, tries_edits: bool = False
) -> Iterator[Record]:
    """Yield each row's record, in order. The first row to meet a cause reports it.

    With `tries_edits`, a fault keeps its edits only if they cure it on a copy.
    """
    context = RunContext(workspace)
    remedies = Remedies(context, run_gate)
    for row in rows:
        with suppress(Exception):  # The row meets it again in its turn, and then records it.
            row.start(context)
    reporters = context.reporters
    for row in rows:
        check = _GateCheck(row, context)
        error = None
        try:
            with panics_as_errors():
                found = row.examine(context)
                if tries_edits:
                    found = remedies.tried(row, found, reporters)
                check.report(found, reporters)
        except Exception as raised:
            error = raised
        if type(error) is InputError:
            # A file that cannot be read stops every check that needs it, and is one fault.
            cause = cause_of(error, workspace)
            first = reporters.setdefault(cause, row.id)
            if first == row.id:
                unreadable = fault(
                    cause, error.cause, example="", remedy=error.remedy, crashes=True
                )
                check.findings.append(unreadable)
            else:
                check.details["same_cause_as"] = [first]
                error = MissingInputError(f"mend the fault that {first} reports first")
        for cause in check.causes:
            reporters[cause] = row.id
        for finding in check.findings:
            if finding.is_fault and finding.edits:
                context.offered.append(finding.edits)
                reporters.setdefault(finding.edits[0].setting, row.id)
        yield check.record(workspace, error)


def check_tokenizer(
    settings: Settings,
    command: str,
    accept_command: Callable[[Path], str],
    announce: Announce = silently,
) -> Summary:
    """Run the whole gate, and write its reports if the settings name a folder."""
    with closing(Workspace(settings, *prepare(settings, announce))) as workspace:
        run = Run(workspace, command, accept_command)
        run.begin()
        records = run_gate(workspace, tries_edits=True)
        for row in CHECKS:
            announce(f"checking {row.id}")
            start = time.perf_counter()
            run.records[row.id] = next(records)
            run.seconds[row.id] = time.perf_counter() - start
    run.inputs = workspace.used
    return run.finish(GateSummary)


def require_no_new_faults(
    folder: Path, base: Path, announce: Announce, *, is_rebuilt: bool = False
) -> None:
    """Raise an error unless the gate finds no fault in a folder but those that its base has.

    A tokenizer that `is_rebuilt` may have other IDs and special tokens.
    """
    # What other languages pay is the caller's to report.
    left_out = Tag.COST
    if is_rebuilt:
        # A template whose tokens the new vocabulary lacks is left out, with a warning.
        left_out |= Tag.SAME_VOCABULARY
    rows = [row for row in CHECKS if not row.tags & left_out]
    announce("checking the result")
    found = _faults(Settings(str(folder), baseline=str(base), allow_new_ids=is_rebuilt), rows)
    if not found:
        return
    announce("checking the base for the same faults")
    inherited = _faults(Settings(str(base)), rows)
    for cause, words in found.items():
        if cause not in inherited:
            raise InputError(f"nothing was written, since the result has a new fault: {words}")


def _faults(settings: Settings, rows: Sequence[Row]) -> dict[str, str]:
    """Return each fault in words, by its cause. Raises UnfinishedError if a check cannot finish."""
    found: dict[str, str] = {}
    with closing(Workspace(settings, *prepare(settings, silently))) as workspace:
        if settings.baseline:  # One child for both, since each copy may take half a gigabyte.
            workspace.staging(BASELINE).child = workspace.staging().child
        for record in run_gate(workspace, rows):
            if record["unfinished"]:
                raise UnfinishedError(
                    f"nothing was written, since {record['id']} did not finish: {record['remedy']}"
                )
            found |= faults_of(record)
    return found
