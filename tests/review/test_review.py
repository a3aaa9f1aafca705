"""review.md, and the authors' own figures that stand in for files that we lack."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from brahmic_verify.assets import registry
from brahmic_verify.review.conclusions import Evidence, conclude, conclusions, errors
from brahmic_verify.review.ledger import ledger
from brahmic_verify.review.provenance import Witness
from brahmic_verify.review.published import published
from tests.browser import assert_tables_fit, browser_page

HEADINGS = [
    "What holds",
    "Main problems",
    "The release",
    "What the paper leaves out",
    "Questions for the authors",
    "What could not be checked",
    "Our rebuild",
]
COMMAND = r'\n +`make report ARGS="(.+)"`'


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    """The folder of a whole run with no data folder."""
    folder = tmp_path_factory.mktemp("whole")
    command = [sys.executable, "-m", "pytest", "--tokenizer-recipe=paper", "-n2", "-q"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:]
    return folder / "reports"


@pytest.mark.slow
def test_the_reports_of_a_run_with_no_data(reports, shell):
    """One test, so that the whole run is made once however the tests are shared out."""
    checks = json.loads((reports / "results.json").read_text("utf-8"))["checks"]
    review = (reports / "review.md").read_text("utf-8")
    assert_the_review_is_true(review, checks)
    corrections = (reports / "corrections.md").read_text("utf-8")
    assert_corrections_are_in_order(corrections, checks)
    for counts in r"The checks show \d+ mistakes.*? slips", r"[\d,]+ checks passed.*? skipped":
        (words,) = re.findall(counts, review)
        for name in "corrections.md", "summary.md", "report.html":
            assert words in (reports / name).read_text("utf-8")
    assert "Llama" not in (reports / "summary.md").read_text("utf-8")  # It was never loaded.

    commands = re.findall(COMMAND, review)
    assert len(commands) == 5
    for options in map(shlex.split, commands):
        again = shell("pytest", "--tokenizer-recipe=paper", *options)
        (check,) = (each for each in checks if each["id"] == options[1])
        assert again.status == 0
        for figure in check["printed"], check["shown"]:
            assert figure in again.output

    with browser_page(reports / "report.html") as page:
        assert page.evaluate("document.documentElement.scrollHeight") <= 9000
        for words in "An Indic-Capable Drop-In", "2605.29379", "Checked on", "recipe paper":
            assert page.get_by_text(words).first.bounding_box()["y"] < 400
        assert "outcome-passed" not in page.get_attribute("#headline", "class")
        assert_tables_fit(page)


def assert_the_review_is_true(review, checks):
    assert len(review.split()) <= 1000
    assert re.findall(r"^## (.+)", review, re.MULTILINE) == HEADINGS
    on_the_paper = review.partition("## Our rebuild")[0]
    for words in "2605.29379", "27.6%", "4.40×", "3 failures", "11 comparators", "era-v5-lab":
        assert words in on_the_paper
    for words in "29.7%", "stand-in", "(not measured)", "none fails":
        assert words not in on_the_paper
    skipped = sum(check["verdict"].startswith("not-") for check in checks)
    assert f"; {skipped:,} skipped." in review
    lead = review.split("\n\n")[1]
    assert lead.index("is real") < lead.index("Nearly all") < lead.index("mainly helps Odia")
    assert "**A drop-in replacement** (§1) holds in part" in review
    assert "could not decide 1 of them" in review  # Audit test 12 needs whole sentences.
    assert review.count("; indirect evidence)") == 5
    assert review.index("Best mean") < review.index("Made by removing") < review.index("Preserves")
    assert all(words in review for words in ("evaluate_code_math.py", "Urdu", "Table 1 and §4.1"))


def assert_corrections_are_in_order(corrections, checks):
    entries, _, doubts = corrections.partition("## Doubts")
    refuted = {check["id"] for check in checks if check["verdict"] == "refuted"}
    shown = [error for error in errors() if refuted.intersection(error.checks)]
    assert refuted <= {id_ for error in shown for id_ in error.checks}
    commands = re.findall(r'`make report ARGS="-k (\S+)', entries)
    assert len(commands) == len(shown) <= 40
    assert refuted.issuperset(commands)
    assert len(corrections.split()) <= 2200
    places = ["Abstract", "§3.2", "Table 1", "§4.1", "§5.5", "Appendix B.1"]
    found = dict.fromkeys(re.findall(r"^### \d+\. (.*?):", entries, re.MULTILINE))
    assert [place for place in found if place in places] == places
    assert "|German|1.653|1.6053|" in entries
    assert entries.count("\n|---|") == sum(bool(error.table) for error in shown)
    assert "87% English" in doubts
    assert "None" not in corrections


def test_every_quotation_is_the_papers_own():
    path = Path(__file__).parents[3] / "shared" / "paper.tex"
    if not path.exists():
        pytest.skip("it needs ../shared/paper.tex")
    paper = re.sub(r"\\text(tt|bf)|[{}\\$]", "", path.read_text("utf-8")).replace("--", "–")
    sentences = [error.says for error in errors()]
    sentences += [claim.says for claim in ledger().claims.values() if "Our test" in claim.says]
    for each in conclusions():
        sentences += [each.says, *(part.fails for part in each.parts)]
    quotations = [error.quote for error in errors()] + re.findall('"(.+?)"', " ".join(sentences))
    assert [each for each in quotations if each not in paper] == []


def test_a_sentence_names_only_the_rivals_that_were_measured():
    (conclusion,) = (each for each in conclusions() if each.id == "general-purpose")
    found = {"rivals/tekken/competitive": Evidence("reproduced", {"": "No"})}
    found["rivals/llama-3.1-8b/competitive"] = Evidence("not-measured", {})
    assert "we measured Tekken, and" in conclude(conclusion, found, Witness.NONE)["why"]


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


@pytest.mark.full_size
def test_the_authors_figures_corroborate_and_ours_outrank_them(verify, tiny):
    chosen = "fertility and (flores200/sarvam-1/hi or flores200/tekken/hi)"
    checks = verify(tiny, "-k", chosen, suite="compression").checks
    absent, present = checks["flores200/sarvam-1/hi"], checks["flores200/tekken/hi"]
    assert (absent["verdict"], absent["basis"]) == ("met", "authors-data")
    assert "7dfcf398" in absent["note"]
    assert (present["verdict"], present["basis"]) == ("reproduced", "measured")
