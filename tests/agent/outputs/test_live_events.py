import base64
import gc
import tomllib
import weakref
from contextlib import closing

import cv2
import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from maoi.agent.outputs import open_sinks
from maoi.agent.outputs.live.feed import MAX_ENTRIES
from maoi.core.settings import Settings
from maoi.core.types.events import Track
from maoi.core.types.results import ImageOutput, Outputs
from maoi.core.types.samples import Frame, ImageSample, Update
from support.records import MARKUP, PERSON, WATCHED, event, scene, start_record, update_record
from support.services.browser import PHONE, overflows, visit
from support.waiting import wait_until

expect.set_options(timeout=60_000)
SQUARE = ((0.0, 0.5), (0.5, 0.5), (0.5, 1.0), (0.0, 1.0))
AREAS = {"zones": {MARKUP: SQUARE}, "masks": (((0.8, 0.0), (1.0, 0.0), (1.0, 0.1)),)}


@pytest.fixture
def sink():
    (opened,) = open_sinks(Settings(outputs={"web": True, "web_port": 0}))
    with closing(opened):
        opened.publish(start_record(watched=WATCHED, settings={"objects": AREAS}))
        yield opened


def frame(start_s, made=None):
    """Blue, with red where PERSON stands."""
    pixels = np.full((240, 320, 3), (0, 0, 255), np.uint8)
    pixels[120:216, 80:160] = 255, 0, 0

    def sample():
        if made is not None:
            made.append(start_s)
        return ImageSample(pixels, start_s)

    return Frame(start_s, sample, lambda: pixels[..., 0])


def news(sink, **have):
    return httpx.get(f"{sink.url}state", params=have, timeout=60).json()


def test_the_page_tells_what_happens_and_a_zone_can_be_drawn(browser, sink):
    sink.see(scene(None, zone=MARKUP, states={MARKUP: None}), None)
    with visit(browser, sink.url, viewport=PHONE, permissions=["clipboard-read", "clipboard-write"]) as page:
        now = page.locator(".now .value")
        expect(now).to_have_text(["unknown"] * 4)
        expect(page.locator(".camera .status")).to_have_text("No picture yet")

        guess = Outputs(image=ImageOutput(label="alp", confidence=0.31))
        sink.show(Update(0, 0.0, image=frame(0).sample()))
        sink.publish(update_record(0, outputs=guess))
        tracks = [Track(number=number, box=PERSON, is_told=number < 2) for number in range(3)]
        sink.see(scene(2, 1, MARKUP, tracks=tracks, present=False, states={MARKUP: MARKUP}), frame(1))
        sink.tell(event("command", "stop", 1, 1), None)
        sink.tell(event("object", "person", 2, 2, box=PERSON, zone=MARKUP), frame(2))
        sink.withheld("object")
        expect(now).to_have_text(["2 people", "a person", "nobody", MARKUP])
        expect(page.locator(".feed li")).to_have_text(
            [f'a person entered "{MARKUP}"0:02', 'heard "stop"0:01']
        )
        expect(page.locator(".happenings")).to_contain_text("1 more")
        for part, count in {".box": 3, ".untold": 1, ".zone.occupied": 1, ".mask": 1, ".feed img": 1}.items():
            expect(page.locator(part)).to_have_count(count)
        expect(page.locator(".figures").last).to_contain_text("Every 2 s")
        assert "alp" not in page.locator("main").text_content()
        picture, zone = (page.locator(part).bounding_box() for part in (".frame img", ".zone"))
        assert picture["width"] / picture["height"] == pytest.approx(4 / 3, abs=0.01)
        assert (zone["y"] - picture["y"]) / picture["height"] == pytest.approx(0.5, abs=0.02)

        page.get_by_role("button", name="Draw a zone").click()
        for x, y in (0.6, 0.5), (0.99, 0.5), (0.75, 0.9), (0.9, 0.1):
            page.locator(".drawing").click(position={"x": x * picture["width"], "y": y * picture["height"]})
        expect(page.locator(".area-form")).to_contain_text("The sides cross")
        expect(page.get_by_role("button", name="Copy settings")).to_be_disabled()
        page.get_by_role("button", name="Undo").click()
        name = "a.b \\ ] 🚪" + MARKUP[:36]
        page.get_by_label("The zone's name").fill(f" {name}\x7f")
        page.get_by_role("button", name="Copy settings").click()
        expect(page.get_by_role("button", name="Copied")).to_be_visible()
        copied = tomllib.loads(page.evaluate("navigator.clipboard.readText()"))["objects"]
        assert np.allclose(copied["zones"].pop(name), [(0.6, 0.5), (1, 0.5), (0.75, 0.9)], atol=0.01)
        assert Settings(objects=copied).objects == Settings(objects=AREAS).objects
        assert page.locator("img[src=x]").count() == 0
        assert not overflows(page)

        sink.see(scene(None, zone=MARKUP, states={MARKUP: "unknown"}), None)
        sink.tell(event("object", "person", 9, 2, "end", zone=MARKUP, cause="camera lost"), None)
        expect(now).to_have_text(["unknown"] * 4)
        expect(page.locator(".feed li").first).to_contain_text("camera lost")
        expect(page.locator(".feed img")).to_have_count(2)
        expect(page.locator(".box")).to_have_count(0)


def test_frames_cost_nothing_unwatched_and_follow_a_viewer(sink):
    made = []
    for start_s in range(100):
        sink.see(scene(0), frame(start_s, made))
    assert (news(sink)["scene"]["picture"], made) == (None, [])

    first = news(sink, picture="")["scene"]["picture"]
    assert news(sink, picture=first["id"])["scene"]["picture"] is None
    for start_s, people in (99.2, 0), (99.4, 1), (99.6, 1), (100.6, 1):
        sink.see(scene(people), frame(start_s, made))
        news(sink, picture="")
    assert made == [99, 99.4, 100.6]


def test_a_resting_camera_shows_its_ticks_and_lends_no_old_picture_to_an_event(sink):
    last_watched = frame(1)
    sink.see(scene(0), last_watched)
    sink.show(Update(0, 60.0, image=frame(60).sample()))
    sink.see(scene(0, present=True), last_watched)
    sink.tell(event("presence", "presence", 61), last_watched)
    told = news(sink, picture="")
    assert (told["scene"]["picture"]["id"], told["feed"]["entries"][0]["picture"]) == ("60", None)


def test_the_feed_is_bounded_and_keeps_small_pictures_of_the_objects_but_no_frames(sink):
    frames = [frame(number) for number in range(2 * MAX_ENTRIES)]
    for number in range(len(frames)):
        sink.tell(event("object", "person", number, number, box=PERSON), frames[number])
    held = weakref.WeakSet(frames)
    del frames
    wait_until(lambda: gc.collect() >= 0 and not held)

    entries = news(sink)["feed"]["entries"]
    assert [entry["at_s"] for entry in entries] == list(range(MAX_ENTRIES, 2 * MAX_ENTRIES))
    assert news(sink, feed=entries[-2]["number"])["feed"]["entries"] == entries[-1:]
    jpeg = base64.b64decode(entries[0]["picture"].split(",")[1])
    bgr = cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR)
    assert len(jpeg) < 10_000 and 0.3 < (bgr[..., 2] > 128).mean() < 0.6  # a tenth of the whole frame is red
