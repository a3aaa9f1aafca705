"""The ledger holds what the paper prints, and verdicts follow the rules."""

import re
from collections import Counter
from dataclasses import replace

import pytest

from brahmic_verify.assets import CROP, RELEASED
from brahmic_verify.locations import FIXTURES, SUITES
from brahmic_verify.probes import probes
from brahmic_verify.review.formula import evaluate
from brahmic_verify.review.judging import Subject, judge
from brahmic_verify.review.ledger import Claim, Erratum, ledger
from brahmic_verify.runs.known_failures import Accepted, KnownFailure, Observation, revise
from brahmic_verify.runs.printed_values import matches
from brahmic_verify.runs.verdict import Verdict
from tests.conftest import SHARED

LATEX = {
    "{,}": ",",
    "$-$": "-",
    r"\%": "%",
    r"$\times$": "×",
    r"$\infty$": "∞",
    r"\_": "_",
    r"\quad": "",
    "$>$": ">",
    r"$\geq$": "≥",
    "--": "–",
    " (ours)": "",
}


@pytest.fixture(scope="module")
def tex():
    if not (SHARED / "paper.tex").is_file():
        pytest.skip("needs ../shared/paper.tex")
    text = (SHARED / "paper.tex").read_text("utf-8")
    for source, plain in LATEX.items():
        text = text.replace(source, plain)
    return re.sub(r"\\textbf\{([^{}]*)\}", r"\1", text)


def test_every_table_cell_is_in_the_ledger(tex):
    bodies = re.findall(r"\\begin\{tabular\}.*?\\midrule(.*?)\\bottomrule", tex, re.DOTALL)
    for body, table in zip(bodies, ledger().tables, strict=True):
        lines = [line.removesuffix(r"\\") for line in body.splitlines() if "&" in line]
        for line, (row, (label, *_)) in zip(lines, table.rows.items(), strict=True):
            cells = [cell.strip() for cell in line.split("&")]
            cells.remove(label)
            if table.id == "structure":
                del cells[0]  # The row's number.
            if table.id == "same-budget":
                del cells[-1]  # A comment in words.
            held = [ledger().claims.get(f"{table.id}/{row}/{column}") for column in table.columns]
            assert [claim.printed if claim else "baseline" for claim in held] == cells


def test_every_figure_of_the_prose_is_in_the_ledger(tex):
    """Figures with a decimal point or a thousands comma, outside tables and the bibliography."""
    prose = re.sub(
        r"\\begin\{(tabular|thebibliography)\}.*?\\end\{\1\}",
        "",
        tex.partition(r"\begin{abstract}")[2],
        flags=re.DOTALL,
    )
    versions, ids = r"(Apache|Llama-|Python|License|>=) ?[\d.]+", r"ID [\d,]+|token 66,526"
    # The ledger has IDs without commas, and the size of an edge case is in its probe.
    prose = re.sub(rf"{versions}|{ids}|10,000-char|\\setlength.*", "", prose)
    figure = re.compile(r"\d+(?:,\d{3})*\.\d+|\d+(?:,\d{3})+")
    held = " ".join(f"{claim.printed} {claim.says}" for claim in ledger().claims.values())
    assert set(figure.findall(prose)) - set(figure.findall(held)) == set()


def test_the_worked_examples_are_the_papers(tex):
    assert all(text in tex for text in probes("examples").values())
    assert len(probes("identifiers")) == 38
    assert len(probes("edge-cases")) == 13


def test_each_claim_has_exactly_one_check(shell):
    listed = shell("pytest", SUITES, "--collect-only", "-q", "-m", "claim").output
    assert Counter(re.findall(r"\[(.+)\]$", listed, re.MULTILINE)) == Counter(list(ledger().claims))
    assert len(ledger().claims) > 500


def test_the_errata_page_lists_every_erratum():
    page = (FIXTURES.parent / "docs" / "errata.md").read_text("utf-8")
    groups = re.findall(r"`([\w*/.-]+)`", page)
    assert set(ledger().errata) <= {claim.id for claim in ledger().matching(*groups)}


PUBLIC = Claim(id="t/r/c", source="", says="", printed="1.24", tokenizer="tekken", better="lower")
OURS = replace(PUBLIC, tokenizer=RELEASED)
WRONG = replace(PUBLIC, erratum=Erratum("1.30", "because"))
FORECAST = replace(OURS, erratum=Erratum("1.30 to 1.40", "because"))
LOOSE = replace(OURS, tolerance=0.01, tolerance_reason="a reason")
REBUILD, THE_FILE = Subject(), Subject(released=True)


@pytest.mark.parametrize(
    ("claim", "measured", "subject", "verdict"),
    [
        (PUBLIC, 1.2449, REBUILD, "reproduced"),
        (PUBLIC, 1.2451, REBUILD, "failed"),
        (PUBLIC, 1.1, REBUILD, "failed"),
        (PUBLIC, float("nan"), REBUILD, "failed"),
        (OURS, 1.24, THE_FILE, "reproduced"),
        (OURS, 1.1, THE_FILE, "failed"),
        (OURS, 1.24, REBUILD, "met"),
        (OURS, 1.1, REBUILD, "met"),
        (OURS, 1.25, REBUILD, "failed"),
        (OURS, float("nan"), REBUILD, "failed"),
        (LOOSE, 1.25, REBUILD, "met"),
        (LOOSE, 1.25, THE_FILE, "failed"),
        (replace(OURS, stand_in=True), 1.24, THE_FILE, "met"),
        (replace(PUBLIC, tokenizer=CROP), 1.24, REBUILD, "met"),
        (replace(OURS, scope="released"), 1.24, REBUILD, "not-applicable"),
        (replace(OURS, scope="construction"), 9, REBUILD, "failed"),
        (replace(OURS, scope="construction"), 9, Subject(other_recipe="x"), "not-applicable"),
        (WRONG, 1.301, REBUILD, "refuted"),
        (WRONG, 1.31, REBUILD, "failed"),
        (WRONG, 1.24, REBUILD, "failed"),
        (replace(WRONG, tokenizer=RELEASED), 1.30, REBUILD, "failed"),
        (replace(WRONG, tokenizer=RELEASED), 1.30, THE_FILE, "refuted"),
        (FORECAST, 1.35, THE_FILE, "refuted"),
        (FORECAST, 1.5, THE_FILE, "failed"),
        (FORECAST, 1.24, THE_FILE, "reproduced"),
        (FORECAST, 1.35, REBUILD, "failed"),
        (replace(OURS, printed="0.5%", relation="at-most"), 0.54, REBUILD, "failed"),
        (replace(OURS, printed="0.5%", relation="at-most"), 0.5, REBUILD, "met"),
        (replace(PUBLIC, printed="Yes"), False, REBUILD, "failed"),
        (replace(PUBLIC, printed="131,072"), 131_071, REBUILD, "failed"),
        (replace(PUBLIC, printed="36"), "absent", REBUILD, "failed"),
    ],
)
def test_verdict(claim, measured, subject, verdict):
    assert judge(claim, measured, subject)[0] == verdict


def test_printed_precision():
    assert matches(128_815, "129K")
    assert not matches(128_256, "129K")
    assert matches(-16.814, "-16.81%")
    assert not matches(3_910_891, "8.0M")


def test_formulas_carry_rounding():
    claims = {
        id_: replace(PUBLIC, printed=printed)
        for id_, printed in {"t/a/x": "1.0", "t/b/x": "2.0", "t/total/x": "3.1"}.items()
    }
    total = evaluate("sum('t/*/x')", claims)
    assert (total.low, total.point, total.high) == pytest.approx((2.9, 3, 3.1))
    assert evaluate("rank_highest('t/b/x', 't/a|b/x')", claims).point == 1
    with pytest.raises(ValueError, match="cannot evaluate"):
        evaluate("open('t/a/x')", claims)


@pytest.mark.parametrize(
    ("verdict", "measured", "revised"),
    [
        ("failed", 1.52, "known-failure"),
        ("failed", 1.6, "failed"),
        ("met", 1.0, "failed"),
        ("not-measured", None, "not-measured"),
    ],
)
def test_known_failure(verdict, measured, revised):
    accepted = Accepted(KnownFailure("id", "reason", "1.5"), 1)
    assert revise(accepted, Observation(Verdict(verdict), "", measured)).verdict == revised
