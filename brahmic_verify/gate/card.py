"""The tokenizer card: the summary of a health run, to paste into a model card."""

from collections.abc import Iterable, Iterator, Sequence

from brahmic_verify.gate import summary as health
from brahmic_verify.runs.reports.tables import markdown_text
from brahmic_verify.runs.results import Results
from brahmic_verify.text.display import counted

_SPECIAL_TOKENS_SHOWN = 12


def lines(results: Results) -> Iterator[str]:
    about, found = results["tokenizer"], health.summarise(results)
    yield from ("", f"**{found.headline}**")
    facts = {
        "Format": f"{about['format']}, {about['model']}",
        "Size": counted(about["vocab_size"], "token"),
        "SHA-256": about["sha256"],
        "Commit": about.get("commit"),
        "Traits": None if found.traits is None else found.traits_in_words,
    }
    yield from _table(["Tokenizer", ""], ([key, value] for key, value in facts.items() if value))
    yield from _special_tokens(about.get("special_tokens", []))
    yield from _tokens_per_word(results)
    groups = {"Faults": found.faults, "Accepted faults": found.accepted, "Notes": found.notes}
    for title, findings in groups.items():
        yield from ("", f"### {title}", "") if findings else ()
        for each in findings:
            rest = f". Example: {each.example}. Remedy: {each.remedy}" if each.remedy else ""
            yield f"- {markdown_text(f'{each.check}: {each.what}{rest}')}"
    if found.unchecked:
        yield from ("", "### Not checked", "", *(f"- {markdown_text(r)}" for r in found.unchecked))


def _special_tokens(tokens: list[dict[str, str]]) -> Iterator[str]:
    if tokens:
        yield from ("", "### Special tokens")
        shown = sorted(tokens, key=lambda token: not token["roles"])[:_SPECIAL_TOKENS_SHOWN]
        yield from _table(
            ["Token", "ID", "Role"], ([t["text"], t["id"], t["roles"]] for t in shown)
        )
        yield from ["", f"There are {len(tokens):,} in all."] * (len(tokens) > len(shown))


def _tokens_per_word(results: Results) -> Iterator[str]:
    tables = (t for record in results["checks"] for t in record["details"].get("tables", ()))
    for table in tables:
        if table["title"].startswith("Metrics on") and table["rows"]:
            yield from ("", f"### Tokens per word {table['title'].removeprefix('Metrics ')}")
            rows = [[row["language"], f"{row['fertility']:.2f}"] for row in table["rows"]]
            yield from _table(["Language", "Tokens per word"], rows)
            yield from ["", "† loses text, so its figure is too good."] * ("†" in table["caption"])


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    yield from ("", f"| {' | '.join(headings)} |", "|" + " --- |" * len(headings))
    for row in rows:
        yield f"| {' | '.join(markdown_text(str(cell)) for cell in row)} |"
