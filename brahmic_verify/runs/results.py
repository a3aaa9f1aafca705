"""results.json, from which every other report is drawn. docs/reports.md describes it."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, TypedDict

from brahmic_verify.runs.verdict import Verdict
from brahmic_verify.text.display import printable

SCHEMA = 1
GATE_SUITE = "health"


class Record(TypedDict):
    id: str
    suite: str
    test: str
    verdict: str
    basis: str
    says: str
    method: str
    printed: str | None
    measured: bool | float | str | None
    shown: str | None  # `measured`, written in the manner of `printed`.
    margin: str | None  # How far a refuted figure is from `measured`.
    source: str | None
    note: str
    remedy: str | None  # What would measure it.
    remark: bool  # It has a note on something wasteful.
    unfinished: bool  # It should have run to its end, and did not.
    findings: list[dict[str, Any]]
    details: dict[str, Any]


class Results(TypedDict):
    schema: int
    outcome: str
    headline: str
    failed: list[str]  # The ids of the checks that fail the run.
    partial: bool  # Whether only some of the checks were selected.
    tokenizer: dict[str, Any]
    environment: dict[str, Any]
    inputs: list[dict[str, Any]]
    problems: list[str]  # Why the run is incomplete.
    not_run: list[str]  # The ids of selected checks that have no record.
    other_failures: list[str]  # A project's own tests that failed in the same pytest run.
    conclusions: list[Any]  # The review fills these in.
    checks: list[Record]


def unfinished_record(id_: str, suite: str, test: str, why: str) -> Record:
    """Return the record of a check whose process died before it could make one."""
    return Record(
        id=printable(id_),
        suite=suite,
        test=test,
        verdict=str(Verdict.NOT_MEASURED),
        basis="measured",
        says="",
        method="",
        printed=None,
        measured=None,
        shown=None,
        margin=None,
        source=None,
        note=why,
        remedy=why,
        remark=False,
        unfinished=True,
        findings=[],
        details={},
    )


def with_verdict(results: Results, verdict: Verdict) -> list[Record]:
    """Return the records that have this verdict."""
    return [record for record in results["checks"] if record["verdict"] == verdict]


def unmeasured(records: Iterable[Record]) -> list[Record]:
    """Return the checks that lack an input, without those that could not finish."""
    return [r for r in records if r["verdict"] == Verdict.NOT_MEASURED and not r["unfinished"]]


def counts(records: Iterable[Record]) -> dict[str, int]:
    """Return how many records have each verdict, leaving out those that none has."""
    found = Counter(record["verdict"] for record in records)
    return {str(verdict): found[verdict] for verdict in Verdict if found[verdict]}
