"""A report in a real browser."""

import shutil
from contextlib import contextmanager

import pytest

OVERFLOWING = """[...document.querySelectorAll("table")]
    .filter((table) => table.offsetWidth > table.parentElement.clientWidth + 1)
    .map((table) => table.textContent.slice(0, 60))"""


@contextmanager
def browser_page(path):
    """Yield the page at 1,280 pixels, and see that it asks for nothing and raises nothing."""
    browser_path = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser_path:
        pytest.skip("needs Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=browser_path, args=quiet)
        page, events = browser.new_page(viewport={"width": 1280, "height": 800}), []
        for event in "request", "pageerror", "dialog":
            page.on(event, lambda happened: events.append(happened))
        page.goto(path.as_uri())
        yield page
        assert len(events) == 1  # The page itself: no other request, no error, no alert.
        browser.close()


def assert_tables_fit(page):
    """Unfolded, every table is whole on a laptop, and a phone's page does not scroll sideways."""
    page.evaluate("document.querySelectorAll('details').forEach((fold) => { fold.open = true; })")
    assert page.evaluate(OVERFLOWING) == []
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
