"""`check --diff` and `--fix`: choosing among the edits that cured a run's faults on a copy."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from brahmic_verify.errors import InputError
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.fixes.remedies import Remedies
from brahmic_verify.gate.fixes.writing import Writer
from brahmic_verify.gate.run import run_gate
from brahmic_verify.gate.table import CHECKS, Row
from brahmic_verify.runs import accepting, editing
from brahmic_verify.runs.findings import Edit
from brahmic_verify.runs.known_failures import KnownFailure, is_about
from brahmic_verify.runs.plan import prepare
from brahmic_verify.runs.results import Results
from brahmic_verify.runs.settings import Settings
from brahmic_verify.runs.specs import silently
from brahmic_verify.runs.verdict import Verdict
from brahmic_verify.runs.workspace import Workspace
from brahmic_verify.tokenizer.load import find_file


@dataclass
class Fixes:
    """Edits to one folder that were tried together."""

    place: Path
    edits: list[Edit] = field(default_factory=list)
    costs: list[str] = field(default_factory=list)  # A sentence on each that is unsafe.

    def diff(self) -> Iterator[str]:
        """Yield the lines that show the edits."""
        for name, edits in editing.by_file(self.edits).items():
            yield from editing.diff(self.place / name, edits)


def writer_for(spec: str) -> Writer:
    """Return the writer of a tokenizer's folder. Raises InputError for a name or a cache."""
    path = Path(spec).expanduser()
    if not os.path.lexists(path):
        raise InputError(f"--fix edits files, and {spec} is no path; name a copy of its folder")
    return Writer(find_file(path).parent)


def find_fixes(settings: Settings, results: Results, *, unsafe: bool = False) -> Fixes:
    """Return the safe edits of a run's faults, but for any that fails beside the others.

    With `unsafe`, the others are among them too.
    """
    rows = {row.id: row for row in CHECKS}
    cured: dict[str, Row] = {}
    quiet = replace(settings, report=None, accept=None, accept_only=[], known_failures=None)
    with closing(Workspace(quiet, *prepare(quiet, silently))) as workspace:
        remedies = Remedies(RunContext(workspace), run_gate)
        fixes = Fixes(workspace.tokenizer().path.parent)
        for id_, finding in _unaccepted_faults(settings, results):
            edits = [Edit(**each | {"place": tuple(each["place"])}) for each in finding["edits"]]
            cost = finding["cost"]
            if not edits or (cost and not unsafe):
                continue
            with_this = cured | {finding["cause"]: rows[id_]}
            if fixes.edits:  # The run has tried each finding's edits alone.
                together = remedies.assess(fixes.edits + edits, with_this)
                if together.objection or (together.cost and not unsafe):
                    continue
            fixes.edits += edits
            cured = with_this
            if cost:
                fixes.costs.append(f"The edit for {id_} is unsafe: it {cost}.")
        return fixes


def _unaccepted_faults(
    settings: Settings, results: Results
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each fault with its check's id, but for those that someone means to live with."""
    entries: list[KnownFailure] = []
    if settings.accept:
        entries += accepting.earlier_entries(settings.accept).values()
    if settings.known_failures and settings.known_failures.exists():
        entries += accepting.earlier_entries(settings.known_failures).values()
    for record in results["checks"]:
        is_chosen = accepting.is_among(record["id"], settings.accept_only)
        if record["verdict"] != Verdict.FAILED or is_chosen:
            continue
        for finding in record["findings"]:
            if finding["severity"] == "fault" and not _has_an_entry(record["id"], finding, entries):
                yield record["id"], finding


def _has_an_entry(id_: str, finding: dict[str, Any], entries: Sequence[KnownFailure]) -> bool:
    return any(is_about(entry, id_, finding["cause"]) for entry in entries)
