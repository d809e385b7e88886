"""No camera is at hand: OpenCV reads a loopback stream in place of a device, and Picamera2 is a stand-in."""

import itertools
import os
import sys
import threading
import time
from types import SimpleNamespace

import cv2
import pytest
from serial.tools import list_ports

from maoi.agent.sensors.live import devices, discover
from maoi.agent.sensors.live.camera import attached as cameras
from maoi.core.errors import MaoiError
from maoi.core.settings.sensors import SensorSettings
from support.sensors.camera_server import CameraServer, number_in, picture
from support.sensors.live import health, next_sample, read, running, until_state
from support.waiting import wait_until


@pytest.fixture(autouse=True)
def _patient_ticks(monkeypatch):
    """Or on a busy machine a tick would give up on its frame, and take an older one."""
    monkeypatch.setattr(cameras, "_LONGEST_WAIT_S", 20.0)


class CountingCapture:
    def __init__(self, url):
        self._capture, self.retrieved, self.grabbed = cv2.VideoCapture(url, cv2.CAP_FFMPEG), 0, 0

    def __getattr__(self, name):
        self.retrieved += name == "retrieve"
        self.grabbed += name == "grab"
        return getattr(self._capture, name)


def test_opencv_is_drained_and_only_used_frames_are_retrieved(monkeypatch):
    captures = []
    with CameraServer(rate_hz=50) as server:
        opened = lambda _: captures.append(CountingCapture(server.url("mjpeg"))) or captures[-1]  # noqa: E731
        monkeypatch.setattr(cameras.UsbCamera, "_open", opened)
        with running("image", "0") as camera:
            until_state(camera, "ok")
            wait_until(lambda: captures[0].grabbed >= max(30, max(server.captured_s) - 2))
            assert captures[0].retrieved == 1
            newest = max(server.captured_s)
            sample = next_sample(camera)
            assert number_in(sample.pixels) >= newest - 5
            assert sample.pixels[-1, 0] == pytest.approx([255, 0, 0], abs=8)
            server.cut()
            until_state(camera, "down")
            assert read(camera) is None
            server.restore()
            next_sample(camera)


def test_a_camera_that_opens_and_gives_no_frame_is_down_and_points_to_picamera(monkeypatch):
    blind = SimpleNamespace(isOpened=lambda: True, grab=lambda: False, release=lambda: None)
    monkeypatch.setattr(cameras.UsbCamera, "_open", lambda _: blind)
    with running("image", "0") as camera:
        assert "--camera picamera" in until_state(camera, "down").detail


@pytest.mark.skipif(sys.platform != "linux", reason="device files are Linux's")
def test_an_absent_camera_is_named():
    with running("image", "987") as camera:
        assert "/dev/video987 does not exist" in until_state(camera, "down").detail


@pytest.fixture
def picamera(monkeypatch):
    """The modes are those of Camera Module 2."""
    seen, numbers = SimpleNamespace(calls=[], is_loose=False, listings=0), itertools.count()
    calls, whole = seen.calls, (0, 0, 3280, 2464)
    crops = {(640, 480): (1000, 752, 1280, 960), (1640, 1232): whole, (1920, 1080): (680, 692, 1920, 1080)}
    seen.crops = crops | {(3280, 2464): whole}

    class Picamera2:
        global_camera_info = staticmethod(lambda: [{}, {}])
        configure, start, close = staticmethod(calls.append), lambda _: None, lambda _: calls.append("close")
        cancel_all_and_flush = staticmethod(lambda: calls.append("cancel"))

        def __init__(self, number):
            calls.append(number)

        @property
        def sensor_modes(self):
            seen.listings += 1
            return [{"size": size, "crop_limits": crop, "bit_depth": 10} for size, crop in seen.crops.items()]

        def create_video_configuration(self, main, sensor, controls, queue):
            seen.frame_us = controls["FrameDurationLimits"]
            return main, sensor["output_size"]

        def capture_request(self, wait):
            if seen.is_loose:
                raise TimeoutError
            time.sleep(0.005)
            calls.append("request")
            pixels = picture(next(numbers))
            return SimpleNamespace(
                make_array=lambda name: calls.append("copy") or pixels,
                release=lambda: calls.append("release"),
            )

    monkeypatch.setitem(sys.modules, "picamera2", SimpleNamespace(Picamera2=Picamera2))
    return seen


def test_picamera_requests_are_all_given_back_and_only_used_ones_copied(picamera):
    calls = picamera.calls
    with running("image", "picamera:1", camera_size=(320, 240)) as camera:
        wait_until(lambda: calls.count("release") >= 20)
        assert calls.count("copy") == 1
        assert number_in(next_sample(camera).pixels) >= 20
    assert calls[:2] == [1, ({"size": (320, 240), "format": "BGR888"}, (1640, 1232))]
    assert (calls.count("release"), calls[-1]) == (calls.count("request"), "close")


def test_a_loose_ribbon_is_named_and_the_camera_closed(picamera):
    picamera.is_loose = True
    with running("image", "picamera", camera_size=(1920, 1080)) as camera:
        assert "ribbon" in until_state(camera, "down").detail
    assert (picamera.calls[1][1], picamera.calls[2:4]) == ((3280, 2464), ["cancel", "close"])


def test_a_watcher_gets_one_copy_for_each_poll_and_a_tick_gets_a_closed_camera_opened(picamera):
    calls = picamera.calls

    def await_requests(count):
        wanted = calls.count("request") + count
        wait_until(lambda: calls.count("request") >= wanted)

    with running("image", "picamera") as camera:
        until_state(camera, "ok")
        frames = []
        for _ in range(6):
            frames.append(camera.fresh(time.monotonic()))
            wait_until(lambda: calls.count("copy") > len(frames))
            await_requests(5)
        assert len(list(filter(None, frames))) >= 5 and calls.count("copy") == 7
        assert frames[0].grey().shape == (240, 320)
        camera.allow(0.0)
        camera.prepare(time.monotonic() + 3600)
        camera._pace.charge(10.0)
        wait_until(lambda: "camera_size" in (health(camera).detail or "") and calls[-1] == "close")
        last = calls.count("request")
        camera.prepare(time.monotonic())
        wait_until(lambda: calls.count("request") > last)
        assert number_in(next_sample(camera).pixels) >= last
    assert calls.count("close") > 1 == picamera.listings


def test_a_wide_ribbon_camera_keeps_its_whole_view_and_may_expose_long(picamera):
    picamera.crops = {(1536, 864): (768, 432, 3072, 1728), (2304, 1296): (0, 0, 4608, 2592)}  # Module 3
    with running("image", "picamera") as camera:
        until_state(camera, "ok")
    assert picamera.calls[1] == ({"size": (640, 360), "format": "BGR888"}, (2304, 1296))
    assert picamera.frame_us == (66_667, 200_000)


class DirectShow:
    """As cap_dshow.cpp: grab() does not wait, and a frame not yet retrieved keeps later ones out."""

    def __init__(self):
        self.grabs, self._start_s, self._held = 0, time.monotonic(), 0

    isOpened = release = staticmethod(lambda: True)

    def newest(self):
        return int((time.monotonic() - self._start_s) * 30)

    def grab(self):
        self.grabs += 1
        return True

    def retrieve(self):
        wait_until(lambda: self.newest() >= self._held)
        number, self._held = self._held, self.newest() + 1
        return True, picture(number)[..., ::-1]


def test_on_windows_the_camera_rests_between_frames_and_gives_a_current_one(monkeypatch):
    capture = DirectShow()
    monkeypatch.setattr(cameras, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(cv2, "VideoCapture", lambda _: capture)
    with running("image", "0") as camera:
        until_state(camera, "ok")
        wait_until(lambda: capture.newest() > 20)
        asked, asked_s = capture.newest(), time.monotonic()
        sample = next_sample(camera)
        assert number_in(sample.pixels) > asked and sample.start_s > asked_s
    assert capture.grabs < 100 * capture.newest()  # with no pause there are over 1,000 a frame


def test_on_macos_a_slow_camera_is_waited_for_and_asked_for_little(monkeypatch):
    asked, grabs, openings = {}, itertools.count(), []
    slow = SimpleNamespace(
        isOpened=lambda: True,
        release=lambda: None,
        set=asked.__setitem__,
        grab=lambda: time.sleep(0.005) or next(grabs) >= 3,
        retrieve=lambda: (True, picture(1)),
    )
    monkeypatch.setattr(cameras, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(cv2, "VideoCapture", lambda number: openings.append(number) or slow)
    with running("image", "0") as camera:
        assert until_state(camera, "ok").faults == 0
    assert openings == [0, 0]  # the first is for the permission
    assert asked == {cv2.CAP_PROP_FRAME_WIDTH: 640, cv2.CAP_PROP_FRAME_HEIGHT: 480, cv2.CAP_PROP_FPS: 15}


def test_on_macos_the_camera_is_first_opened_on_the_main_thread_and_a_refusal_told_once(monkeypatch, capfd):
    threads = []

    def deny(_):
        threads.append(threading.current_thread())
        os.write(2, b"OpenCV: not authorized to capture video (status 0), requesting...\nanother's line\n")
        return SimpleNamespace(isOpened=lambda: False, release=lambda: None)

    monkeypatch.setattr(cameras, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(cv2, "VideoCapture", deny)
    with running("image", "0") as camera:
        assert "Privacy & Security" in until_state(camera, "down").detail
    assert threads[0] is threading.main_thread()
    assert capfd.readouterr().err.splitlines() == ["another's line"] * len(threads)


def test_a_missing_picamera2_gets_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "picamera2", None)
    with pytest.raises(MaoiError, match="apt install python3-picamera2"):
        cameras.PiCamera("picamera", SensorSettings())


@pytest.mark.skipif(sys.platform != "linux", reason="device files are Linux's")
def test_a_pi_s_codec_and_metadata_nodes_are_not_listed_as_cameras(tmp_path):
    nodes = {
        0: ("unicam-image", 0),
        2: ("Webcam", 0),
        3: ("Webcam", 1),
        10: ("Other", 0),
        11: ("bcm2835-isp", 0),
    }
    (tmp_path / "dev").mkdir()
    for number, (name, index) in nodes.items():
        node = tmp_path / f"sys/class/video4linux/video{number}"
        node.mkdir(parents=True)
        (node / "name").write_text(f"{name}\n")
        (node / "index").write_text(f"{index}\n")
        (tmp_path / f"dev/video{number}").touch()
    assert [found.source for found in devices.list_cameras(tmp_path)] == [
        "picamera",
        "/dev/video2",
        "/dev/video10",
    ]


def test_discovery_takes_a_board_s_data_port_and_no_other_serial_port(tmp_path, monkeypatch, caplog):
    def port(name, vid, pid, location):
        (tmp_path / name).touch()
        fields = {"vid": vid, "pid": pid, "location": location, "serial_number": None, "description": name}
        return SimpleNamespace(device=str(tmp_path / name), **fields)

    def no_portaudio():
        raise MaoiError("no PortAudio")

    ports = [port("0", 0x2341, 0x43, "1-1:1.0"), port("1", 0x451, 0xBEF3, "1-2:1.0")]
    monkeypatch.setattr(list_ports, "comports", lambda: ports)
    monkeypatch.setattr(devices, "list_cameras", lambda: [devices.Device("/dev/video0", "", "no permission")])
    monkeypatch.setattr(devices, "list_microphones", no_portaudio)
    assert discover() == {}
    assert "/dev/video0 () is not used: no permission" in caplog.text
    ports.append(port("2", 0x451, 0xBEF3, "1-2:1.3"))
    assert discover() == {"signal": str(tmp_path / "2")}


@pytest.mark.parametrize(
    ("listing", "command_ports"),
    [
        ([("COM4", "A", None), ("COM3", "A", "1-2:x.1")], [None, "COM4"]),
        (
            [("COM3", "A", None), ("COM4", "B", None), ("COM5", "B", "1-3:x.1"), ("COM6", "A", "1-2:x.1")],
            [None, None, "COM4", "COM3"],
        ),
        (
            [("a", "R1", "1-2:1.0"), ("b", "R1", "1-2:1.3"), ("c", "R1", "1-3:1.0"), ("d", "R1", "1-3:1.3")],
            [None, "a", None, "c"],
        ),
    ],
    ids=["no first location", "two such boards", "one serial number"],
)
def test_a_board_s_ports_are_paired(monkeypatch, listing, command_ports):
    ports = [
        SimpleNamespace(device=device, vid=0x10C4, pid=0xEA70, serial_number=serial, location=location)
        for device, serial, location in listing
    ]
    monkeypatch.setattr(list_ports, "comports", lambda: ports)
    assert [devices.command_port_of(port.device) for port in ports] == command_ports
