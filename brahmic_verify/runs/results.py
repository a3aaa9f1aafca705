"""results.json, from which every other report is drawn. docs/reports.md describes it."""

import platform
from collections import Counter
from collections.abc import Iterable
from importlib.metadata import version
from typing import Any, TypedDict

from brahmic_verify import __version__
from brahmic_verify.assets import CROP
from brahmic_verify.review.conclusions import Evidence, Judged, Witness, conclude, conclusions
from brahmic_verify.review.judging import WAIVED, Verdict
from brahmic_verify.review.ledger import ledger
from brahmic_verify.runs.printed_values import as_told, margin
from brahmic_verify.text.display import printable

SCHEMA = 1
_LIBRARIES = ("pytest", "tokenizers", "transformers", "tiktoken", "gigatoken", "fonttools")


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
    remark: bool  # It passed with a note on something wasteful.
    findings: list[dict[str, Any]]
    details: dict[str, Any]


class Results(TypedDict):
    schema: int
    tokenizer: dict[str, Any]
    environment: dict[str, Any]
    inputs: list[dict[str, Any]]
    problems: list[str]  # With the run itself.
    conclusions: list[Judged]  # Those of which a check ran.
    checks: list[Record]


def bare_record(id_: str, verdict: Verdict, note: str) -> Record:
    return Record(
        id=printable(id_),
        suite="run",
        test="",
        verdict=str(verdict),
        basis="measured",
        says="",
        method="",
        printed=None,
        measured=None,
        shown=None,
        margin=None,
        source=None,
        note=note,
        remedy=None,
        remark=False,
        findings=[],
        details={},
    )


def assemble(
    tokenizer: dict[str, Any],
    records: list[Record],
    inputs: list[dict[str, Any]],
    *,
    command: str,
    strict: bool,
    problems: Iterable[str],
) -> Results:
    """In an order that does not depend on which worker finished first."""
    position = {id_: index for index, id_ in enumerate(ledger().claims)}
    distinct = {(each["kind"], each["name"]): _as_text(each) for each in inputs}
    refusals = (record["note"] for record in records if "unloadable" in record["details"])
    traits = (record["details"]["traits"] for record in records if "traits" in record["details"])
    tokenizer = tokenizer | {"traits": next(traits, None)}
    if tokenizer["baseline"] == CROP and all(record["suite"] == "health" for record in records):
        tokenizer["baseline"] = None  # The default one serves the review of the paper.
    return Results(
        schema=SCHEMA,
        tokenizer=_as_text(tokenizer),
        environment={
            "command": printable(command),
            "strict": strict,
            "python": platform.python_version(),
            "platform": f"{platform.system()} {platform.machine()}",
            "versions": {"brahmic-verify": __version__}
            | {name: version(name) for name in _LIBRARIES},
        },
        inputs=[distinct[key] for key in sorted(distinct)],
        problems=sorted(set(map(printable, [*problems, *refusals]))),
        conclusions=_conclusions(records, Witness(tokenizer["witness"])),
        checks=sorted(
            records, key=lambda r: (r["suite"], position.get(r["id"], len(position)), r["id"])
        ),
    )


def _conclusions(records: list[Record], witness: Witness) -> list[Judged]:
    found = {}
    for record in records:
        figures = dict(record["details"].get("figures", {}))
        if record["measured"] is not None:
            figures[""] = as_told(record["measured"], record["printed"])
        if gap := margin(record["measured"], record["printed"]):
            figures["margin"] = gap
        found[record["id"]] = Evidence(record["verdict"], figures, record["basis"])
    if all(record["suite"] == "health" for record in records):
        return []
    return [
        conclude(conclusion, found, witness)
        for conclusion in conclusions()
        if found.keys() & conclusion.checks
    ]


def _as_text(values: dict[str, Any]) -> dict[str, Any]:
    return {k: printable(v) if isinstance(v, str) else v for k, v in values.items()}


def with_verdict(results: Results, verdict: Verdict) -> list[Record]:
    return [record for record in results["checks"] if record["verdict"] == verdict]


def counts(records: Iterable[Record]) -> dict[str, int]:
    found = Counter(record["verdict"] for record in records)
    return {str(verdict): found[verdict] for verdict in Verdict}


def fails_the_run(record: Record, *, strict: bool) -> bool:
    stricter = (Verdict.REFUTED, Verdict.NOT_MEASURED) if strict else ()
    return record["verdict"] in (Verdict.FAILED, *stricter)


def passed(results: Results) -> bool:
    """Return whether the run is complete, and no check fails it."""
    strict = results["environment"]["strict"]
    failing = (fails_the_run(record, strict=strict) for record in results["checks"])
    return not (results["problems"] or any(failing))


class AuditTest(TypedDict):
    number: int
    title: str
    verdict: str
    cases: list[Record]


def scorecard(results: Results) -> list[AuditTest]:
    """Each audit test that ran has the worst verdict of its cases, and passes only if all ran."""
    worst_first = [Verdict.FAILED, Verdict.KNOWN_FAILURE, Verdict.REFUTED, Verdict.NOT_MEASURED]
    worst_first += [Verdict.MET, Verdict.REPRODUCED, Verdict.NOT_APPLICABLE]
    tests = []
    for number in range(1, 24):
        prefix = f"audit/{number:02}/"
        if cases := [record for record in results["checks"] if record["id"].startswith(prefix)]:
            verdicts = {case["verdict"] for case in cases}
            if len(cases) < len(ledger().matching(f"{prefix}*")):
                verdicts.add(Verdict.NOT_MEASURED)
            if any(case["note"].startswith(WAIVED) for case in cases):  # Then it has not passed.
                verdicts -= {Verdict.MET, Verdict.REPRODUCED}
            verdict = str(next(verdict for verdict in worst_first if verdict in verdicts))
            tests.append(
                AuditTest(number=number, title=cases[0]["method"], verdict=verdict, cases=cases)
            )
    return tests


def audit_tests_passed(tests: list[AuditTest]) -> int:
    return sum(test["verdict"] in (Verdict.MET, Verdict.REPRODUCED) for test in tests)
