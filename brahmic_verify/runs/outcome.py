"""Whether a run has passed, and the headline that says so. Nothing else decides either."""

from collections.abc import Sequence
from enum import StrEnum

from brahmic_verify.runs.results import Record, Results, unmeasured
from brahmic_verify.runs.settings import OPTIONAL_INPUTS
from brahmic_verify.runs.verdict import PASSING, Verdict
from brahmic_verify.text.display import counted, some


class Outcome(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    INCOMPLETE = "incomplete"


EXIT_CODES = {Outcome.PASSED: 0, Outcome.FAILED: 1, Outcome.INCOMPLETE: 3}


def exit_code(results: Results) -> int:
    """Return the exit code that shows the run's outcome."""
    return EXIT_CODES[Outcome(results["outcome"])]


def fails_the_run(record: Record, *, strict: bool) -> bool:
    """Return whether this check's verdict is a failure."""
    if record["verdict"] == Verdict.FAILED:
        return True
    if record["unfinished"]:  # That is never the tokenizer's doing, however strict the run.
        return False
    return strict and record["verdict"] in (Verdict.REFUTED, Verdict.NOT_MEASURED)


def failing_checks(records: Sequence[Record], *, strict: bool) -> list[str]:
    """Return the ids of the checks that fail the run."""
    failing = [record["id"] for record in records if fails_the_run(record, strict=strict)]
    if failing:
        return failing
    # The check that reports an unloadable file was not selected, or its failure was accepted.
    return [r["id"] for r in records if r["details"].get("unloadable") == "tokenizer"]


def problems_of(records: Sequence[Record]) -> list[str]:
    """Return a sentence for each reason why checks that should have run did not."""
    problems = [record["note"] for record in records if "unloadable" in record["details"]]
    ids_by_reason: dict[str, list[str]] = {}
    for record in records:
        if record["unfinished"]:
            ids_by_reason.setdefault(str(record["remedy"]), []).append(record["id"])
    for reason, ids in ids_by_reason.items():
        problems.append(
            f"{counted(len(ids), 'check')} did not finish ({some(ids, most=30)}): {reason}"
        )
    return problems


def decide(results: Results) -> Outcome:
    """Return the outcome. A failure outranks a problem, since it stands whatever did not run."""
    if results["failed"] or results["other_failures"]:
        return Outcome.FAILED
    if results["problems"]:
        return Outcome.INCOMPLETE
    return Outcome.PASSED


def headline(results: Results, opening: str, *, skips_as_one: bool = False) -> str:
    """Return the words that open every report.

    `opening` is the job's own answer. It is used only where the job's checks decided the outcome,
    so that no job can put reassuring words above a run that did not pass.
    """
    sentences = [_overriding_opening(results) or opening]
    if results["checks"]:
        sentences.append(tally(results, skips_as_one=skips_as_one))
    if results["partial"]:
        sentences.append("Only a part of the checks was selected.")
    return " ".join(sentences)


def _overriding_opening(results: Results) -> str | None:
    if results["outcome"] == Outcome.INCOMPLETE:
        return "Incomplete: the run did not finish, so it neither passes nor blames the tokenizer."
    has_a_failed_verdict = any(r["verdict"] == Verdict.FAILED for r in results["checks"])
    if results["outcome"] == Outcome.PASSED or has_a_failed_verdict:
        return None
    if any(r["details"].get("unloadable") == "tokenizer" for r in results["checks"]):
        return "Failed: the library cannot load this tokenizer."
    if results["failed"]:
        return "Failed: the run is strict, so a check fails if it is not measured or is refuted."
    return f"Failed: {counted(len(results['other_failures']), 'test')} of your own failed."


def tally(results: Results, *, skips_as_one: bool = False) -> str:
    """Return how many checks ended in each way, as in "2 checks failed; 60 passed."."""
    failed = set(results["failed"])
    others = [record for record in results["checks"] if record["id"] not in failed]
    verdicts = [record["verdict"] for record in others]
    lacking = [r for r in unmeasured(others) if "same_cause_as" not in r["details"]]
    optional = sum(record["note"] in OPTIONAL_INPUTS for record in lacking)
    unfinished = sum(record["unfinished"] for record in others) + len(results["not_run"])
    sizes = {
        "failed": len(failed),
        "did not finish": unfinished,
        "passed": sum(verdict in PASSING for verdict in verdicts),
        "had an accepted failure": verdicts.count(Verdict.KNOWN_FAILURE),
        "refuted a printed value": verdicts.count(Verdict.REFUTED),
    }
    if skips_as_one:
        sizes["skipped"] = len(unmeasured(others)) + verdicts.count(Verdict.NOT_APPLICABLE)
    else:
        sizes["needed a corpus or a baseline"] = optional
        sizes["could not be made"] = len(lacking) - optional
    parts: list[str] = []
    for words, size in sizes.items():
        if size:
            number = f"{size:,}" if parts else counted(size, "check")
            parts.append(f"{number} {words}")
    return f"{'; '.join(parts)}." if parts else "None of the checks applies."
