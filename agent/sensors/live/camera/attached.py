"""Cameras on this machine: USB and built-in ones through OpenCV, ribbon cameras through Picamera2."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from maoi.agent.sensors.live.camera.frames import array_frame, grey_view, lazy_frame
from maoi.agent.sensors.live.camera.freezing import FreezeCheck
from maoi.agent.sensors.live.camera.spells import Spells
from maoi.agent.sensors.live.devices import PICAMERA_FIX, access_problem
from maoi.agent.sensors.live.source import Connection
from maoi.core.errors import MaoiError
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.samples import Frame, Pixels

_LONGEST_WAIT_S = 0.5  # in the dark a webcam slows to a few frames a second
_SETTLING_S = 0.5  # of the exposure, once a camera is opened again
_PICAMERA_SIZE = (640, 480)
_MACOS_FIX = "; allow this terminal in System Settings > Privacy & Security > Camera"


class _Shutter:
    """A driver lends each frame only until the next is asked for. One is copied shortly before each poll by
    a watcher, and the first to arrive after a tick asks. The others go back untouched."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._freeze = connection, FreezeCheck(connection)
        self._is_wanted = False
        self._copied = threading.Event()
        self._first_due_s: float | None = None

    @contextmanager
    def opened(self) -> Iterator[None]:
        connection = self._connection
        self._first_due_s = 0.0 if connection.first_s is None else connection.now_s() + _SETTLING_S
        connection.before_read = self._await_frame
        try:
            yield
        finally:
            connection.before_read = None

    def offer(self, copy: Callable[[float], Frame]) -> None:
        connection, is_wanted, now_s = self._connection, self._is_wanted, self._connection.now_s()
        # The first is always copied: a camera counts as open only once it has given a picture.
        is_due = (
            connection.pace.claim_for_watcher() if self._first_due_s is None else now_s >= self._first_due_s
        )
        if not (is_wanted or is_due):
            connection.excuse()
            return
        frame, self._first_due_s = copy(now_s), None
        if self._freeze.wants_picture:
            self._freeze.see_picture(frame.grey())
        connection.deliver(frame)
        if is_wanted:
            self._is_wanted = False
            self._copied.set()

    def _await_frame(self) -> None:
        self._copied.clear()
        self._is_wanted = True
        self._copied.wait(_LONGEST_WAIT_S)


# Waits for the next frame, and offers it to the shutter.
_Grab = Callable[[_Shutter], None]


class _Attached:
    opening_s = 90.0 if sys.platform == "win32" else 10.0  # Media Foundation can take a minute
    advice = "try a smaller sensors.camera_size, or raise the budget"

    def run(self, connection: Connection) -> None:
        spells, shutter = Spells(connection, self.opening_s), _Shutter(connection)
        is_wanted = True
        while is_wanted:
            with self._opened(connection) as grab, shutter.opened():
                while spells.goes_on():
                    grab(shutter)
            is_wanted = spells.await_next()

    def _opened(self, connection: Connection) -> AbstractContextManager[_Grab]:
        raise NotImplementedError


class UsbCamera(_Attached):
    def __init__(self, source: str, settings: SensorSettings) -> None:
        self._device = int(source) if source.isascii() and source.isdecimal() else source
        self.description, self._size = f"camera {self._device}", settings.camera_size
        # Otherwise OpenCV prints warnings of its own at every attempt.
        cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
        if sys.platform == "darwin" and threading.current_thread() is threading.main_thread():
            self._open().release()  # only here can OpenCV show the system's request for permission

    @contextmanager
    def _opened(self, connection: Connection) -> Iterator[_Grab]:
        capture = self._open()

        def copy(captured_s: float) -> Frame:
            is_read, pixels = capture.retrieve()
            if not is_read:
                raise MaoiError(self._no_picture(connection))
            picture: Any = pixels  # OpenCV's types do not say that it holds bytes
            return lazy_frame(captured_s, partial(_rgb, picture), partial(grey_view, picture), connection)

        def grab(shutter: _Shutter) -> None:
            if not capture.grab():
                raise MaoiError(self._no_picture(connection))
            shutter.offer(copy)

        try:
            if not capture.isOpened():
                raise MaoiError(
                    "it does not open: it is absent, in use by another program, or not a camera"
                    + (_MACOS_FIX if sys.platform == "darwin" else "")
                )
            if self._size:
                capture.set(cv2.CAP_PROP_FRAME_WIDTH, self._size[0])
                capture.set(cv2.CAP_PROP_FRAME_HEIGHT, self._size[1])
            connection.hint = self._no_picture(connection)
            yield grab
        finally:
            capture.release()

    def _open(self) -> cv2.VideoCapture:
        if sys.platform != "linux":
            return cv2.VideoCapture(self._device)
        path = f"/dev/video{self._device}" if isinstance(self._device, int) else self._device
        if problem := access_problem(Path(path), "video"):
            raise MaoiError(problem)
        return cv2.VideoCapture(path, cv2.CAP_V4L2)

    @staticmethod
    def _no_picture(connection: Connection) -> str:
        if connection.first_s is not None:
            return "it stopped giving pictures; was it unplugged?"
        return "it opens but gives no picture; for a Raspberry Pi's ribbon camera use `--camera picamera`"


def _rgb(pixels: Any) -> Pixels:
    code = cv2.COLOR_GRAY2RGB if pixels.ndim == 2 else cv2.COLOR_BGR2RGB
    return np.asarray(cv2.cvtColor(pixels, code), np.uint8)


class PiCamera(_Attached):
    def __init__(self, source: str, settings: SensorSettings) -> None:
        try:
            from picamera2 import Picamera2
        except ImportError as error:
            raise MaoiError(f"Picamera2 cannot be loaded ({error}): {PICAMERA_FIX}") from None
        except ValueError as error:  # the system's simplejpeg was built against NumPy 1
            fix = "run `pip install --ignore-installed --no-deps simplejpeg`"
            raise MaoiError(f"Picamera2 cannot be loaded ({error}): {fix}") from None
        self._open, self._number = Picamera2, int(source.partition(":")[2] or 0)
        self.description = f"picamera:{self._number}"
        self._size, self._stall_s = settings.camera_size or _PICAMERA_SIZE, settings.stall_s

    @contextmanager
    def _opened(self, connection: Connection) -> Iterator[_Grab]:
        if self._number >= len(self._open.global_camera_info()):
            raise MaoiError(
                "libcamera finds no such camera; check the ribbon, and `rpicam-hello --list-cameras`"
            )
        with closing(self._open(self._number)) as camera:
            # libcamera names formats from the high byte down: "BGR888" is R, G, B in memory.
            main = {"size": self._size, "format": "BGR888"}
            sensor = _widest_mode(camera.sensor_modes, self._size)
            camera.configure(camera.create_video_configuration(main=main, sensor=sensor, queue=False))
            camera.start()
            yield partial(self._grab, camera)

    def _grab(self, camera: Any, shutter: _Shutter) -> None:
        try:
            request = camera.capture_request(wait=self._stall_s)
        except TimeoutError:
            camera.cancel_all_and_flush()  # else closing waits for ever behind this request
            raise MaoiError("it stopped giving pictures; check the ribbon") from None
        try:
            shutter.offer(lambda captured_s: array_frame(request.make_array("main"), captured_s))
        finally:
            request.release()


def _widest_mode(modes: list[dict[str, Any]], size: tuple[int, int]) -> dict[str, Any]:
    """The smallest that sees the most. Unasked, Picamera2 takes a crop of the middle for 640 by 480."""

    def rank(mode: dict[str, Any]) -> tuple[int, bool, int]:
        width, height = mode["size"]
        _, _, seen_width, seen_height = mode["crop_limits"]
        is_too_small = width < size[0] or height < size[1]
        return (
            -round(seen_width * seen_height / widest * 10),
            is_too_small,
            width * (-1 if is_too_small else 1),
        )

    raw = [mode for mode in modes if "crop_limits" in mode]  # a USB camera under libcamera has none
    if not raw:
        return {}
    widest = max(mode["crop_limits"][2] * mode["crop_limits"][3] for mode in raw)
    best = min(raw, key=rank)
    return {"output_size": best["size"], "bit_depth": best["bit_depth"]}
