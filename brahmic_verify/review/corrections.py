"""corrections.md: for the authors, one entry for each mistake, in the paper's order."""

import re
from collections.abc import Iterator

from brahmic_verify.assets import registry
from brahmic_verify.review import answers, citing
from brahmic_verify.review.answers import Mistake
from brahmic_verify.review.ledger import ledger
from brahmic_verify.runs.reports.tables import markdown_text
from brahmic_verify.runs.results import Record, Results
from brahmic_verify.text.languages import language_name


def render(results: Results) -> str:
    """Return the file."""
    mistakes = answers.mistakes(results)
    mistakes.sort(key=lambda mistake: position_in_the_paper(mistake.error.source))
    lines = [
        f"# Corrections to {citing.PAPER}",
        "",
        f"{citing.the_run(results)} {answers.on_the_mistakes(results)} "
        "A skipped check may hide another. Each entry ends with a command that shows it.",
    ]
    for number, mistake in enumerate(mistakes, 1):
        lines += _entry(number, mistake, results)
    doubts = _one_of_each_doubt(answers.doubted(results))
    if doubts:
        lines += ["", "## Doubts", "", "The evidence is against these, but cannot decide them.", ""]
    for record in doubts:
        lines += [f"- {_doubt(record)}", f"  `{citing.command_for(record, results)}`"]
    return "\n".join(lines) + "\n"


def _entry(number: int, mistake: Mistake, results: Results) -> Iterator[str]:
    error = mistake.error
    yield from ("", f'### {number}. {error.source}: "{markdown_text(error.quote)}"', "")
    also = f" Also in {error.also}." if error.also else ""
    yield f"{markdown_text(mistake.says)}.{also}"
    rows = [record for record in mistake.records if record["id"] in error.table]
    if rows:
        yield from ("", f"|{'|'.join(error.columns)}|", "|---|--:|--:|")
    for record in rows:
        cells = [_label(record["id"]), str(record["printed"]), str(record["shown"])]
        yield f"|{'|'.join(map(markdown_text, cells))}|"
    yield from ("", f"`{citing.command_for(mistake.records[0], results)}`")


def _label(id_: str) -> str:
    """Return the name of a tabled check's tokenizer, corpus, language or script.

    >>> _label("against-o200k/de/table"), _label("stage1/han/tokens")
    ('German', 'Han')
    """
    row = id_.split("/")[-2]
    if row in registry().tokenizers or row in registry().corpora:
        return registry().title(row)
    return language_name(row).title()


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


def _one_of_each_doubt(records: list[Record]) -> list[Record]:
    """Return the first doubted check at each place, in the paper's order."""
    by_source: dict[str, Record] = {}
    for record in records:
        by_source.setdefault(record["source"] or "", record)
    return [by_source[source] for source in sorted(by_source, key=position_in_the_paper)]


def _doubt(record: Record) -> str:
    says = markdown_text(record["says"].rstrip("."))
    reason = markdown_text(answers.reason_for_doubt(record))
    if record["printed"] in (None, "Yes"):
        return f"{record['source']}. {says}: {reason}."
    return f"{record['source']}. {says}: the paper has {record['printed']}, but {reason}."
