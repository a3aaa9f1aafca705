"""review.md, and the authors' own figures that stand in for files that we lack."""

import json
import re
import shlex

import pytest

from brahmic_verify.assets import registry
from brahmic_verify.review.conclusions import conclusions
from brahmic_verify.review.published import published

HEADINGS = ["What holds", "Main problems", "Questions for the authors", "What could not be checked"]


@pytest.mark.slow
def test_the_review_of_a_run_with_no_data(shell):
    run = shell("pytest", "--tokenizer-recipe=paper", "-n2", "-m", "claim")
    review = (run.reports / "review.md").read_text("utf-8")
    assert len(review.split()) <= 1000
    assert re.findall(r"^## (.+)", review, re.MULTILINE) == [*HEADINGS, "Our rebuild"]
    on_the_paper = review.partition("## Our rebuild")[0]
    assert all(words in on_the_paper for words in ("2605.29379", "27.6%", "4.40×"))
    assert not any(words in on_the_paper for words in ("29.7%", "stand-in", "(not measured)"))
    from_the_authors = [c for c in run.checks.values() if c["basis"] == "authors-data"]
    assert sum(check["verdict"] == "met" for check in from_the_authors) > 91

    problems = re.findall(r'found ([\d,.]*\d).*\n +`make report ARGS="(.+)"`', review)
    assert len(problems) == 6
    for found, options in problems:
        again = shell("pytest", "--tokenizer-recipe=paper", *shlex.split(options))
        assert (again.status, found in again.output) == (0, True), again.output
    assert (run.reports / "review.md").read_text("utf-8") == review


def test_no_figure_of_a_conclusion_is_typed_in():
    for each in conclusions():
        sentences = [text for part in each.parts for text in (part.found, part.open, part.fails)]
        written = " ".join([each.title, each.says, each.warning, each.ask, *sentences])
        words = re.sub(r"\{.*?\}|§[\d.]+|Llama-3\.1", "", written)
        assert not re.search(r"\d[.,]\d|\d%", words), each.id


@pytest.mark.parametrize("corpus", ["flores200", "in22-gen"])
def test_the_published_figures_are_the_authors(corpus, data):
    theirs = json.loads((data / "reference" / f"{corpus}.json").read_text("utf-8"))
    rows = {}
    for key, figure in published().items():
        table, name, column = key.split("/")
        if table == corpus:
            assert name in registry().tokenizers
            rows.setdefault(name, {})[column.title()] = float(figure.written)
    assert len(rows) == len(theirs)
    assert all(
        any(row.items() <= each.items() for each in theirs.values()) for row in rows.values()
    )


def test_the_authors_figures_corroborate_and_ours_outrank_them(verify, tiny):
    chosen = "fertility and (flores200/sarvam-1/hi or flores200/tekken/hi)"
    checks = verify(tiny, "-k", chosen, suite="compression").checks
    absent, present = checks["flores200/sarvam-1/hi"], checks["flores200/tekken/hi"]
    assert (absent["verdict"], absent["basis"]) == ("met", "authors-data")
    assert "7dfcf398" in absent["note"]
    assert (present["verdict"], present["basis"]) == ("reproduced", "measured")
