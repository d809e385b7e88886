"""The account is driven by hand, so that no test depends on how fast this machine decodes."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

from maoi.agent.sensors.live.camera import decoding, duty_cycle
from maoi.agent.sensors.live.pace import Pace
from maoi.agent.sensors.sensor import Paced, Watchable
from support.sensors.camera_server import CameraServer, number_in
from support.sensors.live import health, next_sample, read, running, until_state
from support.waiting import wait_until

KEY_FRAME_GAP = 10


@pytest.fixture
def server():
    with CameraServer(rate_hz=50) as server:
        yield server


@pytest.fixture
def account(monkeypatch):
    """A camera that is allowed 10% of a core can save up 1 s."""
    account = SimpleNamespace(credit_s=1.0)
    monkeypatch.setattr(Pace, "charge", lambda self, cpu_s: account.credit_s)
    monkeypatch.setattr(duty_cycle, "_CHECK_S", 0.02)
    return account


def watched_numbers(camera, count):
    frames = [wait_until(lambda: camera.fresh(time.monotonic())) for _ in range(count)]
    return [number_in(np.dstack([frame.grey()] * 3)) for frame in frames]


def test_the_account_pays_out_its_share_and_saves_ten_seconds_of_it():
    clock = SimpleNamespace(now_s=0.0)
    pace, spent_s = Pace(lambda: clock.now_s), 0.0
    pace.allow(0.05)
    for step in range(25_000):
        clock.now_s = step / 25
        if not pace.is_in_debt:
            pace.charge(0.011)
            spent_s += 0.011
    assert spent_s == pytest.approx(0.05 * 1000 + 0.5, abs=0.02)
    clock.now_s += 3600
    assert pace.charge(0.0) == pytest.approx(0.5)


def test_only_cameras_are_paced(server):
    with running("image", server.url()) as camera, running("audio", server.url()) as mic:
        assert (isinstance(camera, Paced), isinstance(mic, Paced)) == (True, False)
        assert isinstance(camera, Watchable) and isinstance(mic, Watchable)


def test_in_debt_only_key_frames_are_used_at_their_true_times_until_it_is_paid(server, account, monkeypatch):
    monkeypatch.setattr(decoding, "FIRST_RETRY_S", 0.01)
    with running("image", server.url()) as camera:
        camera.allow(0.1)
        assert until_state(camera, "ok").detail is None
        account.credit_s = -0.1
        told = wait_until(lambda: (now := health(camera)).detail and now)
        assert (told.state, "only key frames" in told.detail, "substream" in told.detail) == (
            "ok",
            True,
            True,
        )
        next_sample(camera)
        for _ in range(2):
            sample = next_sample(camera)
            assert number_in(sample.pixels) % KEY_FRAME_GAP == 0
            assert sample.start_s == pytest.approx(server.captured_s[number_in(sample.pixels)], abs=0.15)
        assert camera.fresh(time.monotonic()) is None
        account.credit_s = 0.1
        assert [number % KEY_FRAME_GAP for number in watched_numbers(camera, 2)] == [0, 0]
        account.credit_s = 1.0
        wait_until(lambda: watched_numbers(camera, 1)[0] % KEY_FRAME_GAP)
        assert (health(camera).faults, server.connections) == (0, 1)


def test_a_resting_camera_decodes_nothing_and_wakes_to_a_current_picture(server, monkeypatch):
    with running("image", server.url()) as camera:
        until_state(camera, "ok")
        camera.rest(True)
        time.sleep(0.1)
        fed, decode = [], decoding.Decoding._decode_held
        monkeypatch.setattr(decoding.Decoding, "_decode_held", lambda *given: fed.append(1) or decode(*given))
        later = max(server.captured_s) + 2 * KEY_FRAME_GAP
        wait_until(lambda: max(server.captured_s) > later)
        assert (camera.fresh(time.monotonic()), fed, health(camera).detail) == (None, [], None)
        assert number_in(next_sample(camera).pixels) % KEY_FRAME_GAP == 0
        camera.rest(False)
        numbers = watched_numbers(camera, 4)
        assert numbers == sorted(set(numbers)) and numbers[-1] in server.captured_s
        assert health(camera).faults == 0


@pytest.mark.parametrize(("kind", "told"), [("rtsp", "closed"), ("mjpeg", "closed"), ("snapshot", "fewer")])
def test_deep_in_debt_it_is_open_only_for_ticks_and_is_not_down(server, account, kind, told):
    with running("image", server.url(kind), stall_s=1.0, image_rate_hz=50) as camera:
        camera.allow(0.1)
        camera.prepare(time.monotonic() + 3600)
        until_state(camera, "ok")
        account.credit_s = -5.0
        wait_until(lambda: told in (health(camera).detail or "") and not server.open_connections)
        connections, last = server.connections, max(server.captured_s)
        time.sleep(1.2)  # longer than a stall
        assert (health(camera).state, server.connections) == ("ok", connections)
        camera.prepare(time.monotonic())
        wait_until(lambda: (sample := read(camera)) and number_in(sample.pixels) > last)
        assert health(camera).faults == 0


def test_with_no_allowance_the_real_cost_runs_the_account_dry(server, monkeypatch):
    monkeypatch.setattr("maoi.agent.sensors.live.pace._LEAST_SAVINGS_S", 0.001)
    with running("image", server.url()) as camera:
        camera.allow(0.0)
        wait_until(lambda: "closed between ticks" in (health(camera).detail or ""))
