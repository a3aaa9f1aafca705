"""corrections.md: for the authors, each value or sentence that is wrong, in the paper's order."""

import re
from collections.abc import Callable, Iterator

from brahmic_verify.assets import CROP
from brahmic_verify.review import answers, citing
from brahmic_verify.review.ledger import ledger
from brahmic_verify.runs.printed_values import is_range
from brahmic_verify.runs.reports.remarks import both_figures, found_by
from brahmic_verify.runs.reports.tables import markdown_text
from brahmic_verify.runs.results import Record, Results, with_verdict
from brahmic_verify.runs.verdict import Verdict
from brahmic_verify.text.display import counted


def render(results: Results) -> str:
    """Return the file."""
    refuted = with_verdict(results, Verdict.REFUTED)
    doubts = answers.doubted(results)
    skipped = len(with_verdict(results, Verdict.NOT_MEASURED))
    lines = [
        f"# Corrections to {citing.PAPER}",
        "",
        f"{citing.the_run(results)} refuted {counted(len(refuted), 'check')}. They are listed in "
        "the paper's order, and several may follow from one mistake. Each ends with the command "
        f"that shows it. Another {skipped:,} checks were not measured, so there may be more.",
    ]
    if results["problems"]:
        lines += ["", "The run was incomplete."]
    lines += ["", "## Errors", *_by_place(refuted, _correction, results)]
    if doubts:
        lines += ["", "## Doubts", "", "The evidence is against these, but cannot decide them."]
        lines += _by_place(doubts, _doubt, results)
    return "\n".join(lines) + "\n"


def _by_place(
    records: list[Record], describe: Callable[[Record], str], results: Results
) -> Iterator[str]:
    """Yield a heading for each place in the paper, and under it an item for each record."""
    by_source: dict[str, list[Record]] = {}
    for record in records:
        by_source.setdefault(record["source"] or "", []).append(record)
    for source in sorted(by_source, key=position_in_the_paper):
        yield from ("", f"### {source}", "")
        for record in by_source[source]:
            yield f"- {describe(record)}"
            yield f"  `{citing.command_for(record, results)}`"


def position_in_the_paper(source: str) -> tuple[tuple[int, ...], int, str]:
    """Return a key that sorts places as the paper has them. A table follows its section's text.

    >>> sorted(["Appendix A.2", "§3.4", "Table 1", "§3.2", "Abstract"], key=position_in_the_paper)
    ['Abstract', '§3.2', 'Table 1', '§3.4', 'Appendix A.2']
    """
    place = re.split("[,;]", source)[0]
    table_number = 0
    for table in ledger().tables:
        if table.source == place:
            table_number = int(place.removeprefix("Table "))
            place = table.section
            break
    parts = re.findall(r"\d+|\b[A-Z]\b", place)
    # A letter's code is above any section's number, so the appendices come last.
    numbers = tuple(int(part) if part.isdecimal() else ord(part) for part in parts)
    return numbers, table_number, source


def _correction(record: Record) -> str:
    claim = ledger().claims[record["id"]]
    how = found_by(record)
    if claim.tokenizer == CROP:
        how += " on our rebuild of the paper's first stage"
    elif "stand_in" in record["details"]:
        how += f" on {record['details']['stand_in']}"
    if claim.stand_in and record["basis"] == "measured":
        how += ", with public text in place of the paper's"
    right = record["shown"]
    if claim.erratum and not is_range(claim.erratum.measured):
        right = claim.erratum.measured  # It has just the digits that its evidence supports.
    if claim.printed_for:
        wrong = f"the sentence is wrong, and the printed figure is not: {both_figures(record)}"
    elif record["printed"] in ("Yes", "No"):
        truth = "not so" if record["printed"] == "Yes" else "so, though the paper denies it"
        wrong = f"this is {truth} ({how})"
    elif record["basis"] == "arithmetic":
        wrong = f"the paper has {record['printed']}, but the rest of it gives {right}"
    else:
        wrong = f"the paper has {record['printed']}, and the right value is {right} ({how})"
    evidence = claim.erratum.evidence if claim.erratum else record["note"]
    return f"**{markdown_text(record['says'])}**: {markdown_text(wrong)}. {_as_prose(evidence)}."


def _doubt(record: Record) -> str:
    says = markdown_text(record["says"].rstrip("."))
    reason = markdown_text(answers.reason_for_doubt(record))
    if record["printed"] in (None, "Yes"):
        return f"**{says}**: {reason}."
    return f"**{says}**: the paper has {record['printed']}, but {reason}."


def _as_prose(text: str) -> str:
    """Return one of our own sentences as Markdown, in which what is in backticks stays code."""
    parts = text.split("`")
    parts[::2] = map(markdown_text, parts[::2])
    return "`".join(parts)
