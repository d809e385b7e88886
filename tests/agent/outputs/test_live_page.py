import base64
import re
import socket
import subprocess
import sys
from contextlib import closing

import cv2
import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from maoi.agent.outputs import open_sinks
from maoi.agent.outputs.live import pictures
from maoi.agent.outputs.live import sink as live
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.records import CalibrationInfo, Health, NoticeRecord, OutputRecord
from maoi.core.types.results import AudioOutput, Box, ForecastRecord, ImageOutput, Outputs, SignalOutput
from maoi.core.types.samples import POINT_COLUMNS, AudioSample, ImageSample, SignalSample, Update
from support.records import MARKUP, PERSON, camera_updates, event, start_record, two_cameras, update_record
from support.services.browser import PHONE, await_picture, overflows, plotted, visit
from support.waiting import free_port, wait_until

TOKEN = "a-token-for-this-test-only"
RED = ImageSample(np.full((240, 320, 3), (255, 0, 0), np.uint8), 0.0)
TONE = AudioSample((0.05 * np.sin(2 * np.pi * 1000 * np.arange(32_000) / 16_000)).astype(np.float32), 0.0)
WALK = SignalSample(
    np.linspace((0, 1, 0, 0), (1, 2, 0, 1), 30, dtype=np.float32),
    POINT_COLUMNS,
    10.0,
    0.0,
    points=np.array([[0.9, 2, 0, 1], [1.1, 2, 0, 1], [1, 2.1, 0, 1]], np.float32),
)


def open_page(**settings):
    (sink,) = open_sinks(Settings(outputs={"web": True, "web_port": 0, **settings}))
    return closing(sink)


def feed(sink, seq, samples=None, **changes):
    sink.show(Update(seq, 0.0, **{"image": RED, "audio": TONE, "signal": WALK} | (samples or {})))
    sink.publish(update_record(seq, **changes))


@pytest.fixture
def sink():
    with open_page() as opened:
        yield opened


def test_the_page_follows_the_run(browser, sink):
    with visit(browser, sink.url) as page:
        expect(page.locator("h1")).to_have_text("Starting…")
        sink.starting("Calibrating")
        expect(page.locator("p.banner")).to_have_text("Calibrating…")
        used = CalibrationInfo(file="pi.json", processor="Cortex-A76", created=None, quick=True)
        battery = {"power": {"battery_wh": 7.5}}
        sink.publish(start_record(calibration=used, o_base={"resnet": 3.63e9}, settings=battery))
        expect(page.locator(".figures")).to_contain_text("waiting for the first update")
        for seq in range(6):
            feed(sink, seq, reason="edge: 0.4 s fresher, 2.1 J less an update")

        expect(page.locator(".sense.audio .headline")).to_contain_text("“stop”")
        expect(page.locator(".figures")).to_contain_text("mean over 10.3 s")
        for text in "edge: 0.4 s fresher, 2.1 J less", "12.8", "predicted 12.5", "75% of the 1 W budget":
            expect(page.locator(".figures")).to_contain_text(text)
        expect(page.locator(".figures")).to_contain_text("Battery left, estimated10 h")
        expect(page.locator(".calibration td")).to_contain_text(["pi.json", "quick", "A76", "3.63 GFLOPs"])
        expect(page.locator(".features .name b")).to_have_text(["6.84", "0.08", "4.5", "0.05"])
        expect(page.get_by_text("Power, estimated")).to_have_count(2)
        expect(page.locator(".sense.image .answer")).to_have_text("a personlooks like park bench, 92%")
        expect(page.locator(".sense.signal .answer")).to_contain_text("80% band3 points")
        expect(page.locator(".pill", has_text="ok")).to_have_count(3)

        await_picture(page)
        frame, box = (page.locator(part).bounding_box() for part in (".frame img", ".box"))
        assert frame["width"] / frame["height"] == pytest.approx(4 / 3, abs=0.01)
        assert (box["x"] - frame["x"]) / frame["width"] == pytest.approx(0.25, abs=0.01)
        assert box["height"] / frame["height"] == pytest.approx(0.4, abs=0.01)
        times, ages = plotted(page, ".ages")
        assert (times[:4], ages[:4]) == ([0.1, 2.1, 2.1, 4.1], [0.1, 2.1, 0.1, 2.1])
        assert ages[-1] == pytest.approx(times[-1] - 10)
        _, past, median, high, low = plotted(page, ".forecasts")
        assert (past[29], high[-1] - median[-1], median[-1] - low[-1]) == pytest.approx((1, 0.2, 0.2))

        # The sawtooth drops with an answer, while the detector still holds up its update.
        sink.publish(
            OutputRecord(seq=6, modality="image", output=ImageOutput(label="a", confidence=1), age_s=0.07)
        )
        wait_until(lambda: plotted(page, ".ages")[1][-2] == 0.07)

        crowd = [("cat", 0.6, 0.3), ("dog", 0.9, 0.32), ("van", 0.7, 0.6)]
        edges = {"top": 0.5, "right": 0.9, "bottom": 0.9}
        feed(sink, 6, boxes=[Box(label=name, score=score, left=x, **edges) for name, score, x in crowd])
        expect(page.locator(".box")).to_have_text(["", "dog", "van"])

        light = page.evaluate("getComputedStyle(document.body).backgroundColor")
        page.emulate_media(color_scheme="dark")
        assert page.evaluate("getComputedStyle(document.body).backgroundColor") != light


def test_markup_stays_text_and_fits_a_phone(browser, sink):
    name = MARKUP + "w" * 60
    series = SignalSample(np.ones((1, 1), np.float32), (name,), 1.0, 0.0)
    sink.publish(start_record(name, sources=dict.fromkeys(["image", "audio", "signal"], f"rtsp://{name}")))
    sink.publish(NoticeRecord(time_s=1, level="warning", subject=name, message=name))
    feed(
        sink,
        0,
        {"signal": series},
        reason=name,
        fallback=name,
        health={"edge": Health(state="down", detail=name)},
        boxes=(Box(left=0.9, top=0, right=1, bottom=1, label=name, score=1),),
        outputs=Outputs(image=ImageOutput(label=name, confidence=1), audio=AudioOutput(text=name)),
        errors={"tft": name},
    )
    with visit(browser, sink.url, viewport=PHONE, color_scheme="dark") as page:
        expect(page.locator("h1")).to_have_text(name)
        assert page.title().startswith(name)
        assert page.locator("main").text_content().count(name) == 14
        assert page.locator("img[src=x]").count() == 0
        assert not overflows(page)


def test_failures_and_unknowns_never_look_like_an_empty_scene(browser, sink):
    sink.publish(start_record())
    feed(sink, 0)
    untrained = Outputs(
        audio=AudioOutput(text=None, untrained=True), signal=SignalOutput(forecast=None, note="empty")
    )
    nobody = SignalSample(
        np.zeros((0, 4), np.float32), POINT_COLUMNS, 10.0, 0.0, points=np.zeros((0, 4), np.float32)
    )
    down = {"image": Health(state="down", detail="unplugged")}
    unknown = {"psi": (None, 0.5, 1.0), "power_w": None, "spent_j": {}, "teeth": {}}
    feed(sink, 1, {"image": None, "signal": nobody}, outputs=untrained, health=down, **unknown)
    with visit(browser, sink.url) as page:
        expect(page.locator(".sense.image.old .status")).to_contain_text("down: unplugged")
        expect(page.locator(".sense.audio .answer")).to_contain_text("untrained")
        expect(page.locator(".sense.signal .answer")).to_have_text("no forecastempty")
        expect(page.locator(".figures")).to_contain_text("Power, estimated–unknown")
        assert plotted(page, ".psi")[1] == [0.6, None]
        assert plotted(page, ".power")[1:3] == [[None, None], [None, None]]
        feed(sink, 2, boxes=None)
        expect(page.locator(".sense.image:not(.old) .answer")).to_contain_text("objects unknown")


def test_a_slow_series_shows_its_small_steps_and_is_grey_only_when_overdue(browser, sink):
    readings = np.float32([[1013.2], [1013.26], [1013.33], [1013.4]])
    sink.publish(start_record(sources={"signal": "-"}))
    feed(sink, 0, {"signal": SignalSample(readings, ("pressure",), 0.1, 0.0)})
    with visit(browser, sink.url) as page:
        expect(page.locator(".forecasts .name")).to_have_text("pressure 1,013.4")
        assert plotted(page, ".forecasts")[1] == [1013.2, 1013.26, 1013.33, 1013.4]
        assert page.evaluate("tickLabels([1013.2, 1013.25, 1013.3])") == ["1,013.2", "1,013.25", "1,013.3"]
        for seq, grey_panels in (5, 0), (9, 1):
            feed(sink, seq, {"signal": None})
            expect(page.locator(".figures")).to_contain_text(f"mean over {2 * seq}.3 s")
            expect(page.locator(".sense.old")).to_have_count(grey_panels)


def test_without_events_each_camera_still_says_what_it_sees(browser, sink):
    cameras = camera_updates()
    cameras["gate"] = cameras["gate"].model_copy(update={"boxes": (PERSON,)})
    record = ForecastRecord(checked=40, error_ratio=0.62, coverage=0.79, band_factor=1)
    signal = update_record(0).outputs.signal.model_copy(update={"record": record})
    sink.publish(two_cameras())
    feed(sink, 0, cameras=cameras, outputs=Outputs(signal=signal))
    with visit(browser, sink.url) as page:
        expect(page.locator(".now .figure")).to_have_text(["gatea person", "yardunknown"])
        expect(page.locator(".signal .answer")).to_contain_text(
            "error 62% of repeating the last value's; 79%"
        )


def test_at_a_small_budget_a_panel_says_its_age_and_has_the_words_since(browser, sink):
    sink.publish(start_record(sources={"audio": "words.flac"}, watched=("command",)))
    sink.tell(event("command", "stop", at_s=0), None)
    feed(sink, 0)
    sink.tell(event("command", "go", at_s=170), None)
    feed(sink, 150, {"audio": None}, held=("audio",), teeth={})
    with visit(browser, sink.url) as page:
        expect(page.locator(".sense.audio:not(.old) .since")).to_have_text(re.compile(r"^5[.\d]*\smin ago"))
        expect(page.locator(".audio .answer")).to_have_text(re.compile(r"^“go”2\.\d+\smin agobefore: stop$"))


def test_the_page_says_when_the_agent_is_gone_and_finds_the_next_one(browser):
    port = free_port()
    with open_page(web_port=port) as first, visit(browser, first.url, tolerate=["net::ERR_"]) as page:
        first.publish(start_record("first"))
        expect(page.locator("h1")).to_have_text("first")
        first.close()
        expect(page.get_by_role("alert")).to_contain_text("No answer since")
        with open_page(web_port=port) as second:
            second.publish(start_record("second", sources={"audio": "words.flac"}))
            expect(page.locator("h1")).to_have_text("second")
            expect(page.locator(".sense")).to_have_count(1)


def test_a_hidden_tab_asks_for_nothing(browser, sink):
    with visit(browser, sink.url) as page:
        requests = page.evaluate("""async () => {
          const [requests, realFetch] = [[], fetch];
          Object.defineProperty(document, "hidden", {value: true, configurable: true});
          window.fetch = (url, options) => (requests.push(url), realFetch(url, options));
          await new Promise((resolve) => setTimeout(resolve, 2.5 * POLL_MS));
          return requests;
        }""")
        assert requests == []
        sink.publish(start_record())
        page.evaluate("delete document.hidden; document.dispatchEvent(new Event('visibilitychange'))")
        expect(page.locator("h1")).to_have_text("gate")


def test_pictures_are_made_only_for_a_viewer_and_only_once(sink, monkeypatch):
    drawn = []
    monkeypatch.setattr(live, "picture_of", lambda sample: drawn.append(sample) or {})
    sink.publish(start_record(settings={"private": "stays here"}))
    for seq in range(500):
        feed(sink, seq)
    assert drawn == []

    with httpx.Client(base_url=sink.url, timeout=60) as client:
        first = client.get("state")
        assert client.get("state").json()["state"] == first.json()["state"]
        assert client.get("state", params={"have": first.json()["revision"]}).json()["state"] is None
    assert len(drawn) == 3
    assert len(first.json()["state"]["timeline"]["updates"]["t"]) == 30
    assert (first.headers["cache-control"], "stays here" in first.text) == ("no-store", False)


def test_a_viewer_that_stops_reading_holds_up_nobody(sink):
    noise = ImageSample(np.random.default_rng(0).integers(256, size=(720, 960, 3), dtype=np.uint8), 0.0)
    feed(sink, 0, {"image": noise})
    with socket.create_connection(("127.0.0.1", httpx.URL(sink.url).port)) as stuck:
        stuck.sendall(b"GET /state HTTP/1.1\r\nHost: localhost\r\n\r\n" * 50)
        stuck.recv(1)
        feed(sink, 1)
        assert httpx.get(f"{sink.url}state", timeout=60).json()["state"]["update"]["seq"] == 1


def test_the_frame_keeps_its_colours_and_shape():
    picture = pictures.picture_of(ImageSample(np.full((2160, 3840, 3), (255, 0, 0), np.uint8), 0.0))[
        "picture"
    ]
    bgr = cv2.imdecode(np.frombuffer(base64.b64decode(picture.split(",")[1]), np.uint8), cv2.IMREAD_COLOR)
    assert bgr.shape == (540, 960, 3)
    assert bgr[0, 0].tolist() == pytest.approx([0, 0, 255], abs=3)


def test_the_spectrogram_puts_a_tone_at_its_mel():
    bands = pictures.spectrogram_of(TONE).mean(axis=1)
    assert 1 - bands.argmax() / len(bands) == pytest.approx(1000 / 2840, abs=0.015)  # 8 kHz is 2840 mels
    assert pictures.spectrogram_of(AudioSample(np.zeros(10, np.float32), 0.0)).max() == 0


def test_with_a_token_a_browser_logs_in_and_others_stay_out(browser, monkeypatch):
    monkeypatch.setenv("MAOI_TOKEN", TOKEN)
    with open_page() as sink:
        sink.publish(start_record())
        assert [httpx.get(sink.url + path, timeout=60).status_code for path in ("", "state")] == [401, 401]
        login = {"username": "me", "password": TOKEN}
        with visit(browser, sink.url, http_credentials=login) as page:
            expect(page.locator("h1")).to_have_text("gate")


def test_a_request_that_never_ends_is_hung_up_on(monkeypatch):
    monkeypatch.setattr("maoi.agent.outputs.server._HEADER_WAIT_S", 0.05)
    with open_page() as sink, socket.create_connection(("127.0.0.1", httpx.URL(sink.url).port), 30) as slow:
        slow.sendall(b"GET /state HTTP/1.1\r\nHost: local")
        assert slow.recv(1) == b""


def test_another_host_name_is_refused(sink):
    assert httpx.get(f"{sink.url}state", headers={"host": "other.example"}, timeout=60).status_code == 403


@pytest.mark.parametrize("wanted", [{"web": True}, {"metrics_port": 0}])
def test_beyond_loopback_needs_a_token(wanted, monkeypatch):
    monkeypatch.delattr("maoi.agent.outputs.server.bind")
    with pytest.raises(InputError, match=r"needs a token.*outputs\.no_token"):
        open_sinks(Settings(outputs={"host": "0.0.0.0", **wanted}))


def test_a_taken_port_is_named_and_nothing_is_left_open(sink, tmp_path):
    port, other = httpx.URL(sink.url).port, free_port()
    with pytest.raises(
        InputError, match=rf"port {port}: Address already in use; see .*outputs\.metrics_port"
    ):
        open_sinks(
            Settings(outputs={"out": str(tmp_path), "web": True, "web_port": other, "metrics_port": port})
        )
    socket.create_server(("127.0.0.1", other)).close()
    assert not list(tmp_path.iterdir())


def test_consumers_that_are_off_are_not_even_imported():
    script = (
        "import sys, maoi.agent.outputs; print({'uvicorn', 'paho', 'prometheus_client'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
