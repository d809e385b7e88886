from contextlib import closing

import httpx
import pytest
from playwright.sync_api import expect

from maoi.agent.outputs import open_sinks
from maoi.core.settings import Settings
from support.records import MARKUP, PERSON, event, frame, two_cameras
from support.services.browser import PHONE, overflows, visit

TOKEN = "a-token-for-this-test-only"


@pytest.fixture
def url(tmp_path, monkeypatch):
    """A node that is still calibrating, with the logs of an earlier run."""
    monkeypatch.setenv("MAOI_TOKEN", TOKEN)
    monkeypatch.setattr("maoi.agent.outputs.runlog.writer._CLOSE_WAIT_S", 120.0)
    outputs = {"out": str(tmp_path / "runs"), "pictures": True}
    with closing(*open_sinks(Settings(outputs=outputs))) as log:
        log.publish(two_cameras())
        told = [
            ("01T12:00", "car", "gate", None),
            ("14T01:10", "person", "yard", MARKUP),
            ("14T22:59", "cat", "gate", None),
        ]
        for number, (time, label, source, zone) in enumerate(told):
            more = {"time": f"2026-03-{time}:00+00:00", "source": source, "zone": zone, "box": PERSON}
            log.tell(event("object", label, number=number, **more), frame(number))
        log.tell(event("object", label, number=number, phase="end", **more), None)
    log, page = open_sinks(Settings(outputs=outputs | {"web": True, "web_port": 0}))
    with closing(log), closing(page):
        yield page.url


def test_a_visitor_of_an_earlier_run_is_found_by_the_time_of_day(browser, url):
    local = {"timezone_id": "Europe/Berlin", "locale": "en-GB"}
    login = {"username": "me", "password": TOKEN}
    with visit(browser, url, viewport=PHONE, http_credentials=login, **local) as page:
        page.get_by_role("button", name="History").click()
        rows, visitor = page.locator(".history li"), f'yard: a person entered "{MARKUP}"02:10:00'
        expect(rows).to_have_text(["gate: a cat appeared in the middle23:59:00", visitor])
        page.get_by_label("Hour").select_option(label="From 02:00 (1)")
        expect(rows).to_have_text([visitor])
        assert not overflows(page)
        rows.get_by_role("button").click()
        expect(page.locator("dialog img")).to_have_js_property("naturalWidth", 320)
        page.get_by_role("button", name="Close").click()

        page.get_by_label("Hour").select_option("")
        page.get_by_label("Stream").select_option("gate")
        expect(rows).to_contain_text(["a cat"])
        page.get_by_label("Ends").select_option("yes")
        expect(rows).to_contain_text(["a cat left", "a cat appeared"])
        page.get_by_label("The last day with events").click()
        expect(page.get_by_label("Day", exact=True)).to_have_value("2026-03-01")
        expect(rows).to_contain_text(["a car"])
        page.get_by_label("Day", exact=True).fill("2026-03-02")
        expect(page.locator(".history")).to_contain_text("No event was logged then")


def test_history_is_behind_the_token_and_serves_only_pictures(url, tmp_path):
    picture = "history/pictures/run-0001/1.jpg"
    outside = tmp_path / "pictures" / "run-0001" / "1.jpg"
    outside.parent.mkdir(parents=True)
    outside.write_bytes(b"another node's")
    for path in "history?since=0&until=1", picture:
        assert httpx.get(url + path, timeout=60).status_code == 401
    statuses = {
        picture: 200,
        "history/run-0001.jsonl": 404,
        "history/%2e%2e/pictures/run-0001/1.jpg": 404,
        "history/": 404,
        "history?since=0&until=nan": 400,
        "history": 400,
    }
    with httpx.Client(base_url=url, headers={"authorization": f"Bearer {TOKEN}"}, timeout=60) as client:
        assert {path: client.get(path).status_code for path in statuses} == statuses
