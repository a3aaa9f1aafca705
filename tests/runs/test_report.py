"""The reports, with tokens that would break them, and in a real browser."""

import shutil
from xml.etree import ElementTree as ET

import pytest

from tests import samples

MARKUP = "</script><img src=x onerror=alert(1)>|]]>"
HOSTILE = [MARKUP.encode(), b"\x00\x1b[31m\xff\xef\xbf\xbe" + b"x" * 32]


@pytest.fixture
def run(verify, tmp_path, stand_in_corpora):
    path = samples.save(tmp_path / "<b>name", samples.document(HOSTILE))
    chosen = "verify/brahmic-131k/over or flores200/brahmic-131k "
    chosen += "or flores200/tekken or merge-trace/b or stage1 or prune/surv or audit/11"
    return verify(path, "-k", f"({chosen}) and not rank")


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


def test_results_have_the_promised_shape(run):
    assert run.results.keys() >= {"schema", "tokenizer", "environment", "inputs", "checks"}
    assert run.results["schema"] == 1
    for check in run.results["checks"]:
        assert check.keys() >= {"id", "suite", "verdict", "printed", "measured", "source", "note"}


@pytest.fixture
def page(run):
    browser_path = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser_path:
        pytest.skip("needs Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=browser_path, args=quiet)
        page, events = browser.new_page(viewport={"width": 1200, "height": 800}), []
        for event in "request", "pageerror", "dialog":
            page.on(event, lambda happened: events.append(happened))
        page.goto((run.reports / "report.html").as_uri())
        yield page
        assert len(events) == 1  # The page itself: no other request, no error, no alert.
        browser.close()


def test_in_a_browser(page, run):
    for selector in "h1", "#headline", "#provenance":
        assert page.locator(selector).bounding_box()["y"] < 600
    assert "<b>name" in page.inner_text("#provenance")
    assert page.locator("img").count() == 0
    assert page.locator("#charts svg").count() == 2
    assert page.locator(".piece.fragment").count() > 0

    showing = page.locator("#checks tbody tr:visible")
    page.click(".count[data-verdict=refuted]")
    assert showing.count() == len(run.with_verdict("refuted")) > 0
    page.fill("#search", "CYRILLIC stage1")
    assert showing.count() == 1
    page.evaluate("location.hash = 'verify/brahmic-131k/over-ceiling'")
    page.locator("[id='verify/brahmic-131k/over-ceiling']").wait_for(state="visible")

    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    page.set_viewport_size({"width": 720, "height": 1000})  # A4, less its margins.
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 720
    assert not page.locator("nav").is_visible()
