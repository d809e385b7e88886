import time

import numpy as np
import pytest

from maoi.agent.sensors.live.camera import decoding, freezing, streams
from maoi.agent.sensors.live.timeline import Timeline
from support.sensors.camera_server import TONE_HZ, CameraServer, number_in
from support.sensors.live import health, next_sample, read, running, until_state
from support.waiting import wait_until

KINDS = ["rtsp", "mjpeg"]


@pytest.fixture
def server():
    with CameraServer() as server:
        yield server


def stall_and_drain(server, camera):
    """Returns the last frame that the camera gives. FFmpeg's parser may hold the very last one back."""
    server.stall()
    wait_until(lambda: server.has_stalled)
    frames = []

    def has_caught_up():
        frames.extend(filter(None, [camera.fresh(time.monotonic())]))
        return frames and number_in(np.dstack([frames[-1].grey()] * 3)) >= max(server.captured_s) - 1

    wait_until(has_caught_up)
    time.sleep(0.3)
    return camera.fresh(time.monotonic()) or frames[-1]


@pytest.mark.parametrize("kind", KINDS)
def test_a_slow_reader_gets_the_newest_frame_and_only_that_is_converted(server, kind, monkeypatch):
    with running("image", server.url(kind)) as camera:
        first = number_in(next_sample(camera).pixels)
        converted, convert = [], decoding.rgb_of
        monkeypatch.setattr(decoding, "rgb_of", lambda *given: converted.append(1) or convert(*given))
        wait_until(lambda: max(server.captured_s) >= first + 20)
        stall_and_drain(server, camera)
        sample = next_sample(camera)
        number = number_in(sample.pixels)
        # FFmpeg's H.264 parser holds a frame until the next begins.
        assert number >= max(server.captured_s) - 1
        assert sample.start_s == pytest.approx(server.captured_s[number], abs=0.3)
        assert sample.pixels[-1, 0] == pytest.approx([255, 0, 0], abs=8)
        assert converted == [1]
        assert read(camera) is None


@pytest.mark.parametrize("kind", KINDS)
def test_a_watcher_and_a_tick_share_a_frame_and_its_one_conversion(server, kind):
    with running("image", server.url(kind)) as camera:
        until_state(camera, "ok")
        frame = stall_and_drain(server, camera)
        assert camera.fresh(time.monotonic()) is None
        assert read(camera) is frame.sample()
        grey = frame.grey()
        assert grey.shape == (240, 320)
        assert number_in(np.dstack([grey] * 3)) == number_in(frame.sample().pixels)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("fault", ["stall", "cut"])
def test_a_lost_stream_gives_nothing_old_and_comes_back(server, kind, fault):
    with running("image", server.url(kind), stall_s=0.5) as camera:
        until_state(camera, "ok")
        getattr(server, fault)()
        assert until_state(camera, "down").detail
        assert read(camera) is None
        newest_before = max(server.captured_s)
        server.restore()
        assert number_in(next_sample(camera).pixels) > newest_before
        assert health(camera).faults >= 1


def test_a_camera_that_accepts_and_never_answers_is_tried_again(server, monkeypatch):
    monkeypatch.setattr(streams, "_OPENING_S", 0.0)
    server.stall()
    with running("image", server.url(), stall_s=0.3) as camera:
        assert "nothing came" in until_state(camera, "down").detail
        wait_until(lambda: server.connections >= 2)


def test_frames_held_up_on_the_way_keep_their_age(server):
    with running("image", server.url()) as camera:
        start = number_in(next_sample(camera).pixels)
        wait_until(lambda: max(server.captured_s) > start + 10)
        server.delay_s = 0.7
        late = max(server.captured_s) + 5
        sample = wait_until(lambda: (got := read(camera)) and number_in(got.pixels) > late and got)
        assert time.monotonic() - sample.start_s > 0.5
        assert sample.start_s == pytest.approx(server.captured_s[number_in(sample.pixels)], abs=0.25)


@pytest.mark.parametrize(("stream_clock", "state"), [(True, "down"), (False, "ok")])
def test_a_stream_that_stays_late_is_reopened_unless_its_clock_is_distrusted(
    stream_clock, state, monkeypatch
):
    monkeypatch.setattr(streams, "_MAX_LAG_S", 0.2)
    monkeypatch.setattr(Timeline, "sensed_s", lambda self, sender_s, now_s: now_s - server.delay_s)
    with (
        CameraServer() as server,
        running("image", server.url(), stall_s=1, stream_clock=stream_clock) as camera,
    ):
        next_sample(camera)
        server.delay_s = 0.3
        late = max(server.captured_s) + 25
        wait_until(lambda: max(server.captured_s) > late)
        assert ("stream_clock" in (until_state(camera, state).detail or "")) == stream_clock
        assert (server.connections == 1) or stream_clock


def test_the_timeline_follows_a_slow_clock_and_a_restarted_one():
    timeline = Timeline()
    for second in range(10_000):
        sensed_s = timeline.sensed_s(second * 0.9999, 50.0 + second)
    assert sensed_s == pytest.approx(50.0 + 9999)
    assert timeline.sensed_s(0.0, 20_000.0) == 20_000.0


def test_a_snapshot_address_is_asked_again_and_again(server):
    with running("image", server.url("snapshot"), image_rate_hz=20) as camera:
        numbers = [number_in(next_sample(camera).pixels) for _ in range(3)]
        assert numbers == sorted(set(numbers))
        assert (health(camera).state, health(camera).faults) == ("ok", 0)


def test_a_damaged_jpeg_is_counted_and_skipped(server):
    with running("image", server.url("mjpeg")) as camera:
        next_sample(camera)
        server.is_damaged = True
        wait_until(lambda: read(camera) is None and health(camera).faults)
        server.is_damaged = False
        assert next_sample(camera).pixels.shape == (240, 320, 3)


@pytest.mark.parametrize(("kind", "cause"), [("page", "web page"), ("elsewhere", "no stream at this path")])
def test_a_wrong_address_says_what_is_wrong(server, kind, cause):
    with running("image", server.url(kind)) as camera:
        assert cause in until_state(camera, "down").detail


def test_a_camera_s_sound_can_be_the_microphone(server):
    with running("audio", server.url(), audio_window_s=0.5) as mic:
        sample = next_sample(mic)
    assert (len(sample.samples), sample.source_rate_hz) == (8000, 8000)
    assert np.abs(np.fft.rfft(sample.samples)).argmax() * 2 == TONE_HZ


@pytest.mark.parametrize("end", ["length", "chunked", "close"])
@pytest.mark.parametrize("name", ["snapshot.jpg", "snapshot.cgi"])
def test_a_snapshot_opens_however_its_end_is_marked(server, name, end):
    server.snapshot_end = end
    with running("image", server.url(name), image_rate_hz=20) as camera:
        assert number_in(next_sample(camera).pixels) < number_in(next_sample(camera).pixels)
        assert health(camera).faults == 0


def test_half_a_snapshot_is_no_picture(server):
    server.snapshot_end = "early"
    with running("image", server.url("snapshot.jpg")) as camera:
        assert "cut short" in until_state(camera, "down").detail


def test_snapshots_rarer_than_a_stall_keep_their_rate_and_stay_ok(server):
    with running("image", server.url("snapshot"), image_rate_hz=0.001, stall_s=0.3) as camera:
        next_sample(camera)
        time.sleep(0.8)
        assert (health(camera).state, len(server.requests)) == ("ok", 1)


def test_a_camera_that_only_does_udp_is_read_over_udp(server):
    server.is_udp_only = True
    with running("image", server.url()) as camera:
        assert number_in(next_sample(camera).pixels) in server.captured_s
        assert health(camera).faults == 0


@pytest.mark.parametrize("kind", [*KINDS, "snapshot"])
def test_a_frozen_picture_is_a_warning_until_it_moves(kind, monkeypatch):
    monkeypatch.setattr(freezing, "FROZEN_S", 0.1)
    monkeypatch.setattr(freezing, "_PICTURE_GAP_S", 0.02)
    with CameraServer(rate_hz=50) as server, running("image", server.url(kind), image_rate_hz=50) as camera:
        server.is_frozen = True
        frozen = wait_until(lambda: (now := health(camera)).detail and now)
        assert (frozen.state, "frozen" in frozen.detail) == ("ok", True)
        server.is_frozen = False
        wait_until(lambda: health(camera).detail is None)
