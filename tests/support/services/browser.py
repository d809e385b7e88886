"""Pages in real Chromium, which is kept off every network but loopback."""

import os
import shutil
from contextlib import contextmanager

import pytest

from support.waiting import wait_until

DESKTOP, PHONE = {"width": 1440, "height": 900}, {"width": 360, "height": 760}
PATIENCE_MS = int(os.environ.get("MAOI_TEST_PATIENCE_MS", 60_000))  # shorten it while mending a page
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
    playwright.expect.set_options(timeout=PATIENCE_MS)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=_FLAGS)


@contextmanager
def visit(browser, url, *, viewport=DESKTOP, tolerate=(), **options):
    """Afterwards, fails on any console error, script error, dialog or request to another origin."""
    faults = []
    with browser.new_context(viewport=viewport, **options) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        own = ("file:",) if url.startswith("file:") else ("/".join(url.split("/")[:3]) + "/", "data:")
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


def await_picture(page):
    """The camera's picture has its size, and what lies over it its place, only once it is decoded."""
    wait_until(lambda: page.locator(".frame img").first.evaluate("image => image.naturalWidth"))


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def drag(page, selector, *points):
    """Through points given as shares of the element's width and height, which may lie outside it."""
    page.locator(selector).scroll_into_view_if_needed()
    area = page.locator(selector).bounding_box()
    for index, (x, y) in enumerate(points):
        page.mouse.move(area["x"] + x * area["width"], area["y"] + y * area["height"])
        if not index:
            page.mouse.down()
    page.mouse.up()


def least_contrast(page):
    """Of any text on a plain ground, by WCAG's formula, with that text."""
    return page.evaluate(r"""() => {
      const light = (colour) => colour.match(/[\d.]+/g).slice(0, 3).map((part) => part / 255)
        .map((part) => (part <= 0.04045 ? part / 12.92 : ((part + 0.055) / 1.055) ** 2.4))
        .reduce((sum, part, index) => sum + part * [0.2126, 0.7152, 0.0722][index], 0.05);
      const hasText = (node) => [...node.childNodes].some((child) => child.data?.trim());
      const nodes = [...document.querySelectorAll(".card *")];
      return nodes.filter((node) => hasText(node) && !node.closest(".stage")).map((node) => {
        const text = light(getComputedStyle(node).color);
        const ground = light(getComputedStyle(node.closest(".card")).backgroundColor);
        return [Math.max(text / ground, ground / text), node.textContent];
      }).sort((a, b) => a[0] - b[0])[0];
    }""")


def plotted(page, selector):
    """The columns that the chart under `selector` has drawn, times first."""
    page.locator(f"{selector} canvas").first.wait_for()
    return page.locator(f"{selector} .chart").first.evaluate("node => node.plot.data")
