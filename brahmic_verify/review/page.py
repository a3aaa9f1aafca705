"""report.html: one file that needs no network."""

from collections import defaultdict
from typing import Any

from brahmic_verify.assets import RELEASED, registry
from brahmic_verify.gate import summary as health
from brahmic_verify.review import charts
from brahmic_verify.review import summary as review
from brahmic_verify.review.judging import Verdict
from brahmic_verify.review.ledger import ledger
from brahmic_verify.runs.reports import pages
from brahmic_verify.runs.results import (
    Record,
    Results,
    audit_tests_passed,
    scorecard,
    with_verdict,
)

_MEANINGS = {
    Verdict.REPRODUCED: "Equal to the printed value, on the input that the paper names",
    Verdict.MET: "Has the property, is at least as good, or agrees with the authors' own output",
    Verdict.REFUTED: "The printed value is wrong",
    Verdict.FAILED: "Falls short, or matches neither the paper nor an erratum",
    Verdict.KNOWN_FAILURE: "Failed, and accepted with a reason",
    Verdict.NOT_MEASURED: "An input is absent",
    Verdict.NOT_APPLICABLE: "About another file or kind of tokenizer",
}
_OF_HEALTH = {
    Verdict.MET: "The check passes",
    Verdict.FAILED: "Text is lost, or counts or IDs go wrong",
    **{verdict: _MEANINGS[verdict] for verdict in (Verdict.KNOWN_FAILURE, Verdict.NOT_MEASURED)},
    Verdict.NOT_APPLICABLE: "About another kind of tokenizer, or a file that this one lacks",
}


def render(results: Results) -> str:
    checks = results["checks"]
    by_id = {record["id"]: record for record in checks}
    audit = scorecard(results)
    leads, only_health = health.leads(results), health.is_only_health(results)
    findings = [record for record in checks if not (leads and record["suite"] == "health")]
    return pages.fill(
        "report.html",
        results,
        health=health.summarise(results),
        health_leads=leads,
        only_health=only_health,
        by_group=review.counts_by_group(results),
        groups=review.GROUPS,
        group_of={record["id"]: review.group_of(record, results) for record in checks},
        subject=review.subject(results),
        of_the_subject=" ".join(review.of_the_subject(results)),
        answer=review.answer(results),
        witness=review.witness(results),
        by_status=review.by_status(results),
        headings=review.HEADINGS,
        mistakes=review.mistakes(results),
        doubted=review.doubted(results),
        meanings=_OF_HEALTH if only_health else _MEANINGS,
        by_id=by_id,
        failed=[r for r in findings if r["verdict"] == Verdict.FAILED],
        known=[r for r in findings if r["verdict"] == Verdict.KNOWN_FAILURE],
        remarks=[record for record in findings if record["remark"]],
        paper_tables=[t for t in ledger().tables if any(c.id in by_id for c in t.claims())],
        stand_ins={
            ledger().claims[record["id"]].tokenizer: record["details"]["stand_in"]
            for record in checks
            if "stand_in" in record["details"] and record["id"] in ledger().claims
        },
        released_name=RELEASED,
        audit=audit,
        audit_passed=audit_tests_passed(audit),
        charts=charts.draw_all(by_id),
        examples=_examples(checks),
        measurements=_measurements(checks),
        definitions={k: v for r in checks for k, v in r["details"].get("definitions", {}).items()},
        unmeasured=_by_remedy(with_verdict(results, Verdict.NOT_MEASURED)),
    )


def _examples(checks: list[Record]) -> dict[str, dict[str, Any]]:
    examples: defaultdict[str, dict[str, Any]] = defaultdict(dict)
    for example in filter(None, (record["details"].get("example") for record in checks)):
        name = registry().title(example["tokenizer"]).replace("under-test", "Under test")
        examples[example["text"]][name] = example["pieces"]
    return examples


def _measurements(checks: list[Record]) -> list[dict[str, Any]]:
    """Tables with one title are one table, and rows with one first cell are one row."""
    tables: dict[str, dict[str, Any]] = {}
    for part in (part for record in checks for part in record["details"].get("tables", [])):
        table = tables.setdefault(part["title"], part | {"rows": {}, "columns": {}})
        for row in part["rows"]:
            table["columns"] |= row
            table["rows"].setdefault(next(iter(row.values())), {}).update(row)
    return [table for table in tables.values() if table["rows"]]


def _by_remedy(records: list[Record]) -> list[tuple[str, list[Record]]]:
    """What a command can supply comes before what only the authors could."""
    groups = defaultdict(list)
    for record in records:
        groups[record["remedy"] or record["note"]].append(record)
    return sorted(groups.items(), key=lambda group: (group[0].startswith("needs"), -len(group[1])))
