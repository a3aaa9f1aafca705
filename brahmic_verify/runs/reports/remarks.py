"""What every report says of the run itself: problems, known failures, and inputs to fetch."""

import re
from collections.abc import Iterator

from brahmic_verify.runs.reports.summary import Summary
from brahmic_verify.runs.results import Record, Results, counts, unmeasured
from brahmic_verify.text.display import counted, some

_FETCH = re.compile(r"`brahmic-verify fetch ([\w.-]+)`")


def problems(results: Results) -> list[str]:
    """Return a sentence for each thing that kept the run from finishing."""
    sentences = list(results["problems"])
    if results["not_run"]:
        sentences.append(f"these checks did not run: {some(results['not_run'], most=30)}")
    return sentences


def counts_by_group(summary: Summary) -> dict[str, dict[str, int]]:
    """Return how many checks have each verdict, under each of the job's headings."""
    headings = summary.groups()
    groups: dict[str, list[Record]] = {}
    for record in summary.results["checks"]:
        groups.setdefault(headings.get(record["id"], "Checks"), []).append(record)
    return {heading: counts(groups[heading]) for heading in sorted(groups)}


def on_known_failures(results: Results) -> Iterator[str]:
    """Yield sentences on what was accepted, what has got better, and entries that match nothing."""
    environment = results["environment"]
    if "accepted_into" in environment:
        yield (
            f"Wrote {counted(environment['accepted_entries'], 'known failure')} to "
            f"{environment['accepted_into']}. Pass that file as --known-failures (in pytest, "
            "--tokenizer-known-failures) from now on."
        )
        if environment["not_accepted"]:
            crashes = counted(environment["not_accepted"], "check")
            yield f"{crashes} crashed, and a crash is never accepted."
        return
    improved = [record for record in results["checks"] if "improvement" in record["details"]]
    for record in improved:
        yield f"Better than its known failure: {record['id']}: {record['details']['improvement']}."
    unmatched = results["tokenizer"]["unmatched_known_failures"]
    if unmatched:
        yield f"known failures that match no check of this run: {some(unmatched)}"


def commands(results: Results) -> Iterator[tuple[str, str]]:
    """Yield each command that the reader may want next, after the words that introduce it."""
    if any("improvement" in record["details"] for record in results["checks"]):
        yield (
            "To keep those gains, renew the known failures with this command",
            results["environment"]["renew_command"],
        )
    names: dict[str, None] = {}
    measurable = 0
    for record in unmeasured(results["checks"]):
        found = _FETCH.findall(record["note"])
        measurable += bool(found)
        names |= dict.fromkeys(found)
    if names:
        yield (
            f"This command downloads inputs for {counted(measurable, 'skipped check')}",
            f"brahmic-verify fetch {' '.join(sorted(names))}",
        )


def both_figures(record: Record) -> str:
    """Return a check's printed and measured values in words, as far as it has them."""
    figures = []
    # Where one tokenizer's figure is a bound for another's, each must be named.
    owners = [f" for {name}" for name in record["details"].get("figures_of", ())] or ["", ""]
    if record["printed"] is not None:
        figures.append(f"printed {record['printed']}{owners[0]}")
    if record["shown"] is not None and record["basis"] == "authors-data":
        figures.append(f"{record['shown']}{owners[1]} as {found_by(record)}")
    elif record["shown"] is not None:
        figures.append(f"{found_by(record)} {record['shown']}{owners[1]}")
    return ", ".join(figures)


def found_by(record: Record) -> str:
    """Return the words for where a check's own value comes from."""
    publisher = record["details"].get("published_by")
    if publisher:
        return f"published by {publisher}"
    words = {"arithmetic": "computed", "authors-data": "found in the authors' data", "read": "read"}
    return words.get(record["basis"], "measured")
