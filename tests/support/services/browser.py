"""Pages in real Chromium, which is kept off every network but loopback."""

import shutil
from contextlib import contextmanager

import pytest

DESKTOP, PHONE = {"width": 1440, "height": 900}, {"width": 360, "height": 760}
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium():
    playwright = pytest.importorskip("playwright.sync_api")
    path = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or pytest.skip("Chromium is not installed")
    )
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=_FLAGS)


@contextmanager
def visit(browser, url, *, viewport=DESKTOP, tolerate=(), **options):
    """Afterwards, fails on any console error, script error, dialog or request to another origin."""
    faults = []
    with browser.new_context(viewport=viewport, **options) as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        own = (url,) if url.startswith("file:") else ("/".join(url.split("/")[:3]) + "/", "data:")
        page.on("console", lambda line: line.type in ("error", "warning") and faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: (faults.append(f"a dialog: {dialog.message}"), dialog.dismiss()))
        page.on(
            "request", lambda request: request.url.startswith((*own, "data:")) or faults.append(request.url)
        )
        page.goto(url)
        try:
            yield page
        finally:
            assert [fault for fault in faults if not any(text in fault for text in tolerate)] == []


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def plotted(page, selector):
    """The columns that the chart under `selector` has drawn, times first."""
    page.locator(f"{selector} canvas").first.wait_for()
    return page.locator(f"{selector} .chart").first.evaluate("node => node.plot.data")
