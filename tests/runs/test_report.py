"""The reports, with tokens that would break them, and in a real browser."""

from xml.etree import ElementTree as ET

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from brahmic_verify.runs.reports.tables import markdown_text
from tests import samples
from tests.browser import assert_tables_fit, browser_page

MARKUP = "</script><img src=x onerror=alert(1)>|]]>"
HOSTILE = [MARKUP.encode(), b"\x00\x1b[31m\xff\xef\xbf\xbe" + b"x" * 32]


@given(st.text("a1_*`[]()<>&!\\.", max_size=12))
@example("_a_ a__b__ a_b_")
def test_text_stays_text_in_markdown(text):
    tokens = MarkdownIt().parseInline(markdown_text(text))[0].children
    assert {token.type for token in tokens} <= {"text"}
    assert "".join(token.content for token in tokens) == text


def test_a_name_with_an_underscore_reads_as_it_is_in_markdowns_source():
    assert markdown_text("o200k_base") == "o200k_base"


@pytest.fixture
def hostile(tmp_path, stand_in_corpora):
    return samples.save(tmp_path / "<b>name", samples.document(HOSTILE))


@pytest.fixture
def run(verify, hostile, tiny, monkeypatch):
    """A run in which checks pass, fail and are skipped."""
    monkeypatch.setattr("brahmic_verify.review.workspace.built_crop", lambda *_: tiny)
    chosen = "verify/brahmic-131k/over or merge-trace/b or structure/qwen3-8b/longest or audit/11"
    return verify(hostile, "-k", chosen)


def test_tokens_stay_text(run):
    cases = {
        case.get("name"): case for case in ET.parse(run.reports / "junit.xml").iter("testcase")
    }
    case = cases["verify/brahmic-131k/over-ceiling"]
    properties = {each.get("name"): each.get("value") for each in case.iter("property")}
    assert (properties["printed"], properties["measured"], properties["verdict"]) == (
        "0",
        "2",
        "failed",
    )
    assert MARKUP in case.find("failure").get("message")
    assert "\x1b" not in run.output
    assert "<img" not in (run.reports / "summary.md").read_text("utf-8").replace("\\<", "")


def test_the_strict_file_obeys_the_schema_of_xunit(run):
    def cases(name):
        return list(ET.parse(run.reports / name).iter("testcase"))

    assert {"met", "failed", "not-measured"} <= {check["verdict"] for check in run.checks.values()}
    for usual, strict in zip(cases("junit.xml"), cases("junit-strict.xml"), strict=True):
        assert strict.attrib == usual.attrib
        assert strict.attrib.keys() <= {"name", "classname", "time", "group"}
        assert [child.tag for child in strict] == [*(each.tag for each in usual[1:]), "system-out"]
        assert {child.tag for child in strict} <= {"skipped", "error", "failure", "system-out"}
        assert strict.findtext("system-out").startswith("verdict: ")
    root = ET.parse(run.reports / "junit-strict.xml").getroot()
    assert {each.tag for each in root.iter() if each.find("properties") is not None} == {
        "testsuite"
    }
    assert all(suite.attrib.keys() >= {"name", "tests", "failures", "errors"} for suite in root)


def test_results_have_the_promised_shape(run):
    assert run.results.keys() >= {"schema", "tokenizer", "environment", "inputs", "checks"}
    assert run.results["schema"] == 1
    for check in run.results["checks"]:
        assert check.keys() >= {"id", "suite", "verdict", "printed", "measured", "source", "note"}


@pytest.fixture
def run_with_charts(verify, hostile):
    chosen = "verify/brahmic-131k/over or flores200/brahmic-131k "
    chosen += "or flores200/tekken or merge-trace/b or stage1 or prune/surv or audit/11"
    return verify(hostile, "-k", f"({chosen}) and not rank")


@pytest.fixture
def page(run_with_charts):
    with browser_page(run_with_charts.reports / "report.html") as page:
        yield page


@pytest.mark.slow
def test_in_a_browser(page, run_with_charts):
    for selector in "h1", "#headline", "#provenance":
        assert page.locator(selector).bounding_box()["y"] < 600
    assert "<b>name" in page.inner_text("#provenance")
    assert page.locator("img").count() == 0
    assert page.locator("#charts svg").count() == 2
    assert page.locator(".piece.fragment").count() > 0

    showing = page.locator("#checks tbody tr:visible")
    assert showing.count() == 0
    page.click(".count[data-verdict=refuted]")
    assert showing.count() == len(run_with_charts.with_verdict("refuted")) > 0
    page.fill("#search", "CYRILLIC stage1")
    assert showing.count() == 1
    page.evaluate("location.hash = 'verify/brahmic-131k/over-ceiling'")
    page.locator("[id='verify/brahmic-131k/over-ceiling']").wait_for(state="visible")

    assert_tables_fit(page)
    page.set_viewport_size({"width": 720, "height": 1000})  # A4, less its margins.
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 720
    assert not page.locator("nav").is_visible()


def test_a_gates_page_fits(verify, tiny):
    run = verify(tiny, "-k", "metrics or vocabulary or no_saved", suite="health")
    with browser_page(run.reports / "report.html") as page:
        assert page.evaluate("document.documentElement.scrollHeight") <= 9000
        assert_tables_fit(page)
