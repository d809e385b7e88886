import gc
import itertools
import threading
import time
from contextlib import ExitStack, closing

import numpy as np
import psutil
import pytest

from maoi.agent.sensors.live import is_live_source, open_live, opening, supervisor
from maoi.agent.sensors.live.source import Sound
from maoi.agent.sensors.live.stores import NewestSound
from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.clock import MonotonicClock
from maoi.core.errors import InputError, MaoiError
from maoi.core.settings.sensors import SensorSettings
from support.sensors.camera_server import CameraServer
from support.sensors.live import health, next_sample, read, running, until_state
from support.sensors.pty_radar import PtyRadar
from support.sensors.virtual_mic import NAME, VirtualMic
from support.waiting import wait_until

HALF_A_WINDOW = Sound(np.zeros(8000, np.float32))


@pytest.fixture
def no_pauses(monkeypatch):
    monkeypatch.setattr(supervisor, "FIRST_PAUSE_S", 0.01)
    monkeypatch.setattr(supervisor, "LONGEST_PAUSE_S", 0.05)


def supervised(run, stall_s=30.0):
    source = type("Scripted", (), {"description": "scripted", "opening_s": 0.0, "run": staticmethod(run)})
    sensor = supervisor.LiveSensor(source, NewestSound(1.0), stall_s)
    sensor.start(MonotonicClock())
    return closing(sensor)


def test_attempts_back_off(monkeypatch):
    monkeypatch.setattr("random.uniform", lambda least, most: most)
    attempts_s = []

    def absent(connection):
        attempts_s.append(time.monotonic())
        raise OSError("cannot open rtsp://me:hunter2@cam/")

    with supervised(absent) as sensor:
        wait_until(lambda: len(attempts_s) == 3)
        assert health(sensor).detail == "OSError: cannot open rtsp://me:***@cam/"
    assert (np.diff(attempts_s)[:2] >= [0.25, 0.5]).all()


def test_a_flapping_source_stays_down_and_its_scraps_are_never_joined(no_pauses):
    attempts, is_mended = itertools.count(), threading.Event()

    def flapping(connection):
        connection.deliver(HALF_A_WINDOW)
        if not is_mended.is_set():
            raise MaoiError(f"lost {next(attempts)}")
        connection.deliver(HALF_A_WINDOW)
        connection.cancelled.wait()

    with supervised(flapping) as sensor:
        until_state(sensor, "down")
        while (now := health(sensor)).faults < 5:
            assert (now.state, read(sensor)) == ("down", None)
            time.sleep(0.001)
        is_mended.set()
        assert next_sample(sensor).duration_s == 1
        until_state(sensor, "ok")


def test_a_source_is_not_watched_until_it_is_back(no_pauses):
    attempts, has_half, may_fill = itertools.count(), threading.Event(), threading.Event()

    def returning(connection):
        if not next(attempts):
            raise MaoiError("lost")
        connection.deliver(HALF_A_WINDOW)
        has_half.set()
        may_fill.wait()
        connection.deliver(HALF_A_WINDOW)
        connection.cancelled.wait()

    with supervised(returning) as sensor:
        wait_until(has_half.is_set)
        while_down = health(sensor).state, sensor.fresh(0.0)
        may_fill.set()
        until_state(sensor, "ok")
        assert while_down == ("down", None) and sensor.fresh(0.0).duration_s == 0.5


def test_attempts_share_one_thread_and_so_one_heap(no_pauses):
    threads = []

    def absent(connection):
        threads.append(threading.current_thread())
        raise MaoiError("absent")

    with supervised(absent):
        wait_until(lambda: len(threads) >= 4)
    assert len(set(threads)) == 1
    assert not threads[0].is_alive()


def test_reads_that_never_return_are_abandoned_and_what_they_give_late_is_dropped(no_pauses, monkeypatch):
    monkeypatch.setattr(supervisor, "_CLOSING_S", 0.01)
    calls, late, release = [], [], threading.Event()

    def hanging(connection):
        calls.append(connection)
        if not release.is_set():
            release.wait()
            connection.deliver(Sound(np.ones(16_000, np.float32)))
            late.append(connection)
        connection.cancelled.wait()

    with supervised(hanging, stall_s=0.05) as sensor:
        wait_until(lambda: "hangs" in (health(sensor).detail or ""))
        time.sleep(0.2)
        assert len(calls) == supervisor.MAX_HUNG_THREADS
        release.set()
        wait_until(lambda: len(late) == supervisor.MAX_HUNG_THREADS < len(calls))
        assert (health(sensor).state, read(sensor)) == ("down", None)


def test_threads_and_open_files_stay_flat_over_many_reconnections(no_pauses, monkeypatch, tmp_path):
    process = psutil.Process()

    def usage():
        gc.collect()
        return np.array([process.num_threads(), process.num_fds()])

    with ExitStack() as stack:
        devices = server, mic, board = [
            stack.enter_context(device) for device in (CameraServer(), VirtualMic(), PtyRadar(tmp_path))
        ]
        for name, value in mic.environment.items():
            monkeypatch.setenv(name, value)
        sources = [("image", server.url()), ("image", server.url("mjpeg")), ("audio", NAME)]
        settings = {"audio_window_s": 0.25, "signal_window_s": 0.25, **board.settings}
        sensors = [
            stack.enter_context(running(*source, **settings))
            for source in [*sources, ("signal", board.data_port)]
        ]
        for cycle in range(8):
            for sensor in sensors:
                next_sample(sensor)
            if cycle == 1:
                before = np.max([usage() for _ in range(3)], axis=0)
            if cycle == 7:
                wait_until(lambda: (usage() <= before + 1).all(), 10)  # noqa: B023
                break
            for device in devices:
                device.cut()
            for sensor in sensors:
                until_state(sensor, "down")
            for device in devices:
                device.restore()
    assert not [thread for thread in threading.enumerate() if thread.name in ("maoi-watch", "maoi-read")]


@pytest.mark.parametrize(
    ("modality", "live", "files"),
    [
        (
            "image",
            ["0", "/dev/video9", "picamera", "picamera:1", "RTSP://c/", "python:m:f"],
            ["a.mp4", "-", "²"],
        ),
        (
            "audio",
            ["default", "2", "USB Audio 2.0", "HDA: ALC (hw:0,0)"],
            ["a.wva", "./a", "clips/a", "~/a b", ""],
        ),
        (
            "signal",
            ["-", "/dev/ttyACM9", "COM3", "socket://h:1"],
            ["0", "a.csv", "/dev/shm/a", "/dev/null", "\0"],
        ),
    ],
)
def test_devices_are_told_from_files_whether_or_not_they_exist(modality, live, files):
    assert [source for source in live + files if is_live_source(modality, source)] == live


def test_one_line_registers_a_new_kind_of_sensor(monkeypatch):
    class Lidar:
        opening_s, rate_hz = 1.0, 10.0

        def __init__(self, source, settings):
            self.description = source

        def run(self, connection):
            for range_m in range(30):
                connection.deliver(SignalFrame(np.float32([[range_m]]), ("range_m",), is_series=True))

    monkeypatch.setattr(opening, "READERS", [*opening.READERS, ("signal", r"lidar:\d+", Lidar)])
    assert is_live_source("signal", "lidar:1")
    with running("signal", "lidar:1") as sensor:
        until_state(sensor, "ended")
        assert (len(sensor.fresh(0.0)), read(sensor).rate_hz) == (30, 10.0)


def test_a_file_named_like_a_device_is_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "0").mkdir()
    assert not is_live_source("image", "0")


@pytest.mark.parametrize(
    ("modality", "source", "cause"),
    [
        ("image", "ftp://me:hunter2@cam/", "starts with one of rtsp://"),
        ("image", "rtsp://me:hunter2@/live", "needs a host"),
        ("image", "rtsp://me:hunter2@cam:port/", "needs a host"),
        ("signal", "http://me:hunter2@host/", "socket://"),
        ("signal", "python:json", "python:MODULE:NAME"),
        ("signal", "python:no_such_module:f", "No module named"),
        ("signal", "python:json:nothing", "no function named nothing"),
    ],
)
def test_what_waiting_cannot_mend_is_refused_at_once(modality, source, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        open_live(modality, source, SensorSettings())
    assert "hunter2" not in str(refusal.value)
