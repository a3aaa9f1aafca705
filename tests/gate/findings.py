"""Running health checks, and reading what they found."""

from contextlib import closing, suppress

from brahmic_verify.errors import WrongKindError, panics_as_errors
from brahmic_verify.gate.context import RunContext
from brahmic_verify.gate.fixes.writing import Writer
from brahmic_verify.gate.run import run_gate
from brahmic_verify.gate.table import CHECKS
from brahmic_verify.runs.findings import Finding
from brahmic_verify.runs.plan import prepare
from brahmic_verify.runs.settings import Settings
from brahmic_verify.runs.specs import silently
from brahmic_verify.runs.workspace import Workspace

FAILS, NOTES = "failed", "met"
NAMES = list(dict.fromkeys(row.id.split("/")[1] for row in CHECKS))
_SLOW = (
    "long-",
    "every-code",
    "metrics",
    "auto-tokenizer",
    "encoding-is",
    "random-text",
    "model-runs",
    "tokenizer-calls",
)
QUICK = [name for name in NAMES if not name.startswith(_SLOW)]


def opened(path, **options):
    settings = Settings(str(path), fresh=True, **options)
    return closing(Workspace(settings, *prepare(settings, silently)))


def rows(*names):
    """The rows of these checks. A name may end in a case, as `long-run/spaces` does."""
    chosen = [row for row in CHECKS if any(f"{row.id}/".startswith(f"health/{n}/") for n in names)]
    assert chosen, names
    return chosen


def records(path, *names, **options):
    """Each row's record, by its id less `health/`."""
    with opened(path, **options) as workspace:
        return {r["id"].removeprefix("health/"): r for r in run_gate(workspace, rows(*names))}


def diagnosed(path, *names, **options):
    """The findings of these checks. One that cannot be made raises, and is never clean."""
    found, applied = [], False
    with opened(path, **options) as workspace, panics_as_errors():
        context = RunContext(workspace)
        for row in rows(*names):
            with suppress(WrongKindError):
                found += row.examine(context)
                applied = True
    assert applied, f"none of {names} applies"
    return [each for each in found if isinstance(each, Finding)]


def faults(path, *also, **options):
    """The causes that the quick checks fail on. A check that crashes is listed by its note."""
    found = records(path, *QUICK, *also, **options).values()
    failed = [r for r in found if r["verdict"] == FAILS or r["unfinished"]]
    causes = {f["cause"] for r in failed for f in r["findings"] if f["severity"] == "fault"}
    return causes | {record["note"] for record in failed if not record["findings"]}


def apply(edits, folder):
    """Make the edits as `check --fix` does."""
    Writer(folder).write(edits)


def assert_diagnoses(path, name, verdict, words, **options):
    """The finding is there. If its remedy is an edit, that mends it and breaks nothing else."""
    found = diagnosed(path, name, **options)
    matching = [f for f in found if f.is_fault == (verdict == FAILS) and words in str(f)]
    assert matching, list(map(str, found))
    assert matching[0].remedy
    if edits := matching[0].edits:
        before = faults(path, **options)
        apply(edits, path.parent)
        after = records(path, name, **options).values()
        assert {record["verdict"] for record in after} <= {"met", "not-applicable", FAILS}
        assert matching[0].cause not in {f["cause"] for r in after for f in r["findings"]}
        assert faults(path, **options) <= before
