import base64
import gc
import re
import tomllib
import weakref
from contextlib import closing
from types import SimpleNamespace

import cv2
import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from maoi.agent.outputs import open_sinks
from maoi.agent.outputs.live.feed import MAX_ENTRIES
from maoi.core.settings import Settings
from maoi.core.types.events import Scene, Track
from maoi.core.types.records import Health
from maoi.core.types.results import ImageOutput, Outputs
from maoi.core.types.samples import Update
from support.records import (
    MARKUP,
    PERSON,
    WATCHED,
    camera_updates,
    event,
    frame,
    scene,
    start_record,
    two_cameras,
    update_record,
)
from support.services.browser import PHONE, await_picture, drag, least_contrast, overflows, visit
from support.waiting import wait_until

SQUARE = ((0.0, 0.5), (0.5, 0.5), (0.5, 1.0), (0.0, 1.0))
AREAS = {
    "classes": ["dog", "person"],
    "zones": {MARKUP: SQUARE},
    "masks": (((0.8, 0.0), (1.0, 0.0), (1.0, 0.1)),),
}


@pytest.fixture(autouse=True)
def _frames_do_not_age(monkeypatch):
    """Or a busy machine would turn the pictures grey."""
    monkeypatch.setattr("maoi.agent.outputs.live.scene_view.time", SimpleNamespace(monotonic=lambda: 0.0))


@pytest.fixture
def sink():
    (opened,) = open_sinks(Settings(outputs={"web": True, "web_port": 0}))
    with closing(opened):
        opened.publish(start_record(watched=WATCHED, settings={"objects": AREAS}))
        yield opened


def news(sink, **have):
    return httpx.get(f"{sink.url}state", params=have, timeout=60).json()


def test_the_page_tells_what_happens_and_fits_a_phone(browser, sink):
    sink.see(scene(None, zone=MARKUP, states={MARKUP: None}), None)
    with visit(browser, sink.url, viewport=PHONE) as page:
        now = page.locator(".now .value")
        expect(now).to_have_text(["unknown"] * 3)
        expect(page.locator(".camera .status")).to_have_text("No picture yet")

        guess = Outputs(image=ImageOutput(label="alp", confidence=0.31))
        sink.show(Update(0, 0.0, image=frame(0).sample()))
        sink.publish(update_record(0, outputs=guess))
        tracks = [
            Track(number=number, box=PERSON, is_told=number < 2, is_held=not number) for number in range(3)
        ]
        sink.see(scene(2, 1, MARKUP, tracks=tracks, present=False, states={MARKUP: MARKUP}), frame(1))
        sink.tell(event("command", "stop", 1, 1), None)
        sink.tell(event("object", "person", 2, 2, box=PERSON, zone=MARKUP), frame(2))
        sink.withheld("object")
        expect(now).to_have_text(["2 people", "a person", "nobody", MARKUP])
        expect(page.locator(".feed li")).to_have_text(
            [f'a person entered "{MARKUP}"0:02', 'heard "stop"0:01']
        )
        expect(page.locator(".happenings")).to_contain_text("1 more")
        for part, count in {
            ".box": 3,
            ".untold": 1,
            ".held": 1,
            ".zone.occupied": 1,
            ".mask": 1,
            ".feed img": 1,
        }.items():
            expect(page.locator(f"{part}:visible")).to_have_count(count)
        expect(page.locator(".key")).to_have_text(
            re.compile("^Dotted: not seen.*Dashed: there from the start")
        )
        expect(page.locator(".figures").last).to_contain_text("Every 2 s")
        assert "alp" not in page.locator("main").text_content()
        await_picture(page)
        picture, zone = (page.locator(part).bounding_box() for part in (".frame img", ".zone:visible"))
        assert picture["width"] / picture["height"] == pytest.approx(4 / 3, abs=0.01)
        assert (zone["y"] - picture["y"]) / picture["height"] == pytest.approx(0.5, abs=0.02)

        for scheme in "light", "dark":
            page.emulate_media(color_scheme=scheme)
            assert least_contrast(page) >= [4.5]
        assert page.locator("img[src=x]").count() == 0
        assert not overflows(page)

        sink.see(scene(None, zone=MARKUP, states={MARKUP: "unknown"}), None)
        sink.tell(event("object", "person", 9, 2, "end", zone=MARKUP, cause="camera lost"), None)
        expect(now).to_have_text(["unknown"] * 4)
        expect(page.locator(".feed li").first).to_contain_text("camera lost")
        expect(page.locator(".feed img")).to_have_count(2)
        expect(page.locator(".box")).to_have_count(0)
        expect(page.locator(".key")).to_contain_text("unknown, as in the dark")
        # No update has come since, as at a small budget.
        sink.health_changed({"image": Health(state="down", detail="refused")})
        expect(page.locator(".pill", has_text="Image")).to_have_text("Image down · refused")
        expect(page.locator(".camera.old .status")).to_contain_text("down: refused")


def test_shapes_are_drawn_moved_and_deleted_and_all_are_copied_at_once(browser, sink):
    sink.see(scene(0), frame(1))
    with visit(browser, sink.url, viewport=PHONE, permissions=["clipboard-read", "clipboard-write"]) as page:

        def press(name):
            page.get_by_role("button", name=name).click()

        def draw(*corners):
            for corner in corners:
                drag(page, ".drawing", corner)

        def copied():
            press("Copy settings")
            expect(page.get_by_role("button", name="Copied")).to_be_visible()
            return Settings(**tomllib.loads(page.evaluate("navigator.clipboard.readText()"))).objects

        expect(page.locator(".camera:not(.empty)")).to_be_visible()
        await_picture(page)
        press("Draw a zone")
        draw((0.6, 0.5), (0.99, 0.5), (0.75, 0.9), (0.9, 0.2))
        expect(page.locator(".area-form")).to_contain_text("The sides cross")
        expect(page.get_by_role("button", name="Copy settings")).to_be_disabled()
        press("Undo")
        page.get_by_label("The zone's name").fill(MARKUP)
        expect(page.locator(".area-form")).to_contain_text("Another zone is named")
        name = "a.b \\ ] 🚪" + MARKUP[:36]
        page.get_by_label("The zone's name").fill(f" {name}\x7f")
        press("Draw a mask")
        draw((0.1, 0.1), (0.4, 0.1), (0.4, 0.4))
        objects = copied()
        assert np.allclose(objects.zones[name], [(0.6, 0.5), (1, 0.5), (0.75, 0.9)], atol=0.01)
        assert np.allclose(objects.masks, [*AREAS["masks"], [(0.1, 0.1), (0.4, 0.1), (0.4, 0.4)]], atol=0.01)
        assert (objects.zones[MARKUP], objects.classes) == (SQUARE, ("dog", "person"))
        picture = page.locator(".frame").bounding_box()
        for tag in page.locator(".zone-name:visible").all():
            box = tag.bounding_box()
            assert picture["x"] <= box["x"] <= picture["x"] + picture["width"] - box["width"]

        press("Finish")
        drag(page, ".drawing", (0.75, 0.6), (0.55, 2))
        drag(page, ".drawing", (0.4, 0.6), (0.3, 0.3))
        drag(page, ".drawing", (0.1, 0.8))
        press("Delete")
        (corners,) = copied().zones.values()
        assert np.allclose(corners, [(0.3, 0.3), (0.8, 0.6), (0.55, 1)], atol=0.015)
        assert not overflows(page)
        assert min(each.bounding_box()["height"] for each in page.locator("button:visible").all()) >= 44


def test_each_camera_has_its_own_picture_counts_health_and_settings(browser):
    cameras = {"yard": {"source": "yard.mp4", "rotate": 90}, "gate": {"source": "rtsp://me:***@127.0.0.1"}}
    with closing(*open_sinks(Settings(outputs={"web": True, "web_port": 0}))) as sink:
        sink.publish(two_cameras(watched=("object",), settings={"cameras": cameras}))
        sink.publish(update_record(0, cameras=camera_updates(yard="down")))
        sink.see(scene(0, source="gate"), frame(1))
        sink.see(scene(2, 1, source="yard"), frame(1, size=(320, 240)))
        sink.tell(event("object", "person", source="yard"), None)
        with visit(browser, sink.url) as page:
            expect(page.locator(".camera h2")).to_have_text(["gate", "yard"])
            expect(page.locator(".now .figure").nth(2)).to_have_text("yard: In view2 people")
            expect(page.locator(".camera.old img")).to_have_js_property("naturalWidth", 240)
            expect(page.locator(".camera:not(.old) img")).to_have_js_property("naturalWidth", 320)
            expect(page.locator(".pill")).to_contain_text(["gate ok", "yard down"])
            expect(page.locator(".ages .legend .legend")).to_contain_text(["gate", "yard"])
            expect(page.locator(".feed li")).to_contain_text("yard: a person appeared")
            gate, yard = (tomllib.loads(area.input_value()) for area in page.locator("textarea").all())
        assert gate == {"cameras": {"gate": {"masks": [], "zones": {}}}}
        assert yard["cameras"]["yard"].pop("zones").keys() == {"door"}
        assert yard == {"cameras": {"yard": cameras["yard"] | {"masks": []}}}


def test_piped_rows_are_a_radar_only_once_they_tell_of_presence(browser, sink):
    sink.publish(start_record(sources={"signal": "-"}, watched=("presence",)))
    sink.see(Scene(time_s=0), None)
    with visit(browser, sink.url) as page:
        expect(page.locator(".sense.signal")).to_be_visible()
        expect(page.locator(".watch")).to_be_hidden()
        sink.see(Scene(time_s=1, present=True, present_in={"desk": False}), None)
        expect(page.locator(".now .figure:visible")).to_have_text(["Radarsomeone", "Radar: In desknobody"])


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
