"""No camera is at hand: OpenCV reads a loopback stream in place of a device, and Picamera2 is a stand-in."""

import itertools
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
    seen, numbers = SimpleNamespace(calls=[], is_loose=False), itertools.count()
    calls, whole = seen.calls, (0, 0, 3280, 2464)
    crops = {(640, 480): (1000, 752, 1280, 960), (1640, 1232): whole, (1920, 1080): (680, 692, 1920, 1080)}
    crops[3280, 2464] = whole

    class Picamera2:
        global_camera_info = staticmethod(lambda: [{}, {}])
        create_video_configuration = staticmethod(lambda main, sensor, queue: (main, sensor["output_size"]))
        configure, start, close = staticmethod(calls.append), lambda _: None, lambda _: calls.append("close")
        cancel_all_and_flush = staticmethod(lambda: calls.append("cancel"))

        def __init__(self, number):
            calls.append(number)
            self.sensor_modes = [
                {"size": size, "crop_limits": crops[size], "bit_depth": 10} for size in crops
            ]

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
    with running("image", "picamera") as camera:
        until_state(camera, "ok")
        frames = [time.sleep(0.05) or camera.fresh(time.monotonic()) for _ in range(6)]
        assert 2 <= len(list(filter(None, frames))) <= calls.count("copy") <= 7
        assert frames[0].grey().shape == (240, 320)
        camera.allow(0.0)
        camera.prepare(time.monotonic() + 3600)
        camera._pace.charge(10.0)
        wait_until(lambda: "camera_size" in (health(camera).detail or "") and calls[-1] == "close")
        last = calls.count("request")
        camera.prepare(time.monotonic())
        wait_until(lambda: calls.count("request") > last)
        assert number_in(next_sample(camera).pixels) >= last


def test_on_macos_the_camera_is_first_opened_on_the_main_thread(monkeypatch):
    threads, denied = [], SimpleNamespace(isOpened=lambda: False, release=lambda: None)
    monkeypatch.setattr(cameras, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(cv2, "VideoCapture", lambda _: threads.append(threading.current_thread()) or denied)
    with running("image", "0") as camera:
        assert "Privacy & Security" in until_state(camera, "down").detail
    assert threads[0] is threading.main_thread()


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


def test_discovery_takes_a_board_s_data_port_and_no_other_serial_port(tmp_path, monkeypatch):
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
    ports.append(port("2", 0x451, 0xBEF3, "1-2:1.3"))
    assert discover() == {"signal": str(tmp_path / "2")}
