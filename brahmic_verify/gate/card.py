"""The tokenizer card: a tokenizer's main facts in Markdown, to paste into a model card."""

from collections.abc import Iterable, Iterator, Sequence

from brahmic_verify.runs.reports.tables import LOSSY, markdown_text
from brahmic_verify.runs.results import Results
from brahmic_verify.text.display import counted

_SPECIAL_TOKENS_SHOWN = 12


def lines(results: Results, traits: str | None) -> Iterator[str]:
    """Yield the card's tables: the file, its special tokens, and its tokens per word."""
    about = results["tokenizer"]
    facts = {
        "Format": f"{about['format']}, {about['model']}",
        "Size": counted(about["vocab_size"], "token"),
        "SHA-256": about["sha256"],
        "Commit": about.get("commit"),
        "Traits": traits,
    }
    yield from _table(["Tokenizer", ""], ([key, value] for key, value in facts.items() if value))
    yield from _special_tokens(about["special_tokens"])
    yield from _tokens_per_word(results)


def _special_tokens(tokens: list[dict[str, str]]) -> Iterator[str]:
    if not tokens:
        return
    with_roles_first = sorted(tokens, key=lambda token: not token["roles"])
    shown = with_roles_first[:_SPECIAL_TOKENS_SHOWN]
    yield from ("", "### Special tokens")
    yield from _table(["Token", "ID", "Role"], ([t["text"], t["id"], t["roles"]] for t in shown))
    if len(tokens) > len(shown):
        yield from ("", f"There are {len(tokens):,} in all.")


def _tokens_per_word(results: Results) -> Iterator[str]:
    for record in results["checks"]:
        for table in record["details"].get("tables", ()):
            if not (table["title"].startswith("Metrics on") and table["rows"]):
                continue
            yield from ("", f"### Tokens per word {table['title'].removeprefix('Metrics ')}")
            rows = [[row["language"], f"{row['fertility']:.2f}"] for row in table["rows"]]
            yield from _table(["Language", "Tokens per word"], rows)
            if LOSSY in table["caption"]:
                yield from ("", f"{LOSSY} loses text, so its figure is too good.")


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    yield from ("", f"| {' | '.join(headings)} |", "|" + " --- |" * len(headings))
    for row in rows:
        yield f"| {' | '.join(markdown_text(str(cell)) for cell in row)} |"
