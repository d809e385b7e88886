"""Cameras on this machine: USB and built-in ones through OpenCV, ribbon cameras through Picamera2."""

import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from maoi.agent.sensors.live.camera.duty_cycle import DutyCycle
from maoi.agent.sensors.live.camera.frames import array_frame, grey_view, lazy_frame
from maoi.agent.sensors.live.camera.freezing import FreezeCheck
from maoi.agent.sensors.live.devices import PICAMERA_FIX, access_problem
from maoi.agent.sensors.live.source import Connection
from maoi.core.errors import MaoiError
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.samples import Frame, Pixels

_LONGEST_WAIT_S = 0.5  # in the dark a webcam slows to a few frames a second
_SETTLING_S = 0.5  # of the exposure, once a camera is opened again
_OPENING_S = 10.0
_USUAL_SIZE = (640, 480)
_ENOUGH_FRAMES_HZ = 15  # more than any watcher asks for
# Frames last from 1/15 s to 1/5 s. Picamera2's own 1/30 s leaves nights dark.
_PICAMERA_CONTROLS = {"FrameDurationLimits": (round(1e6 / _ENOUGH_FRAMES_HZ), 200_000)}
_AT_ONCE_S = 0.0003
_MOST_BUFFERED_FRAMES = 32
_PAUSE_S = 1 / 60
_MACOS_FIX = "; allow this terminal in System Settings > Privacy & Security > Camera"
_redirecting = threading.Lock()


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

    def offer(self, copy: Callable[[], Frame]) -> None:
        connection, is_wanted, now_s = self._connection, self._is_wanted, self._connection.now_s()
        # The first is always copied: a camera counts as open only once it has given a picture.
        is_due = (
            connection.pace.claim_for_watcher() if self._first_due_s is None else now_s >= self._first_due_s
        )
        if not (is_wanted or is_due):
            connection.excuse()
            return
        frame, self._first_due_s = copy(), None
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
    opening_s = _OPENING_S
    advice = "try a smaller sensors.camera_size, or raise the budget"

    def run(self, connection: Connection) -> None:
        cycle, shutter = DutyCycle(connection, self.opening_s), _Shutter(connection)
        is_wanted = True
        while is_wanted:
            with self._opened(connection) as grab, shutter.opened():
                while cycle.goes_on():
                    grab(shutter)
            is_wanted = cycle.await_next()

    def _opened(self, connection: Connection) -> AbstractContextManager[_Grab]:
        raise NotImplementedError


class _Capture:
    """OpenCV's grab() and retrieve(), whichever of the two waits for the frame.

    On Windows grab() only asks whether the camera is still attached, and retrieve() waits. The frame that
    DirectShow holds then is the first after the last retrieve(), so it is thrown away.
    """

    def __init__(self, capture: cv2.VideoCapture, connection: Connection) -> None:
        self._capture, self._connection = capture, connection
        self._grabs_at_once = 0

    def grab(self, shutter: _Shutter) -> None:
        start_s = time.perf_counter()
        is_grabbed = self._capture.grab()
        is_at_once = time.perf_counter() - start_s < _AT_ONCE_S
        self._grabs_at_once = self._grabs_at_once + 1 if is_at_once else 0
        if self._grabs_at_once > _MOST_BUFFERED_FRAMES:
            self._connection.cancelled.wait(_PAUSE_S)
        if is_grabbed:
            shutter.offer(self._retrieve)
        elif sys.platform != "darwin":  # there a grab gives up after a second, and the next may succeed
            raise MaoiError(_no_picture(self._connection))

    def _retrieve(self) -> Frame:
        connection = self._connection
        if sys.platform == "win32":
            self._capture.retrieve()
        is_read, pixels = self._capture.retrieve()
        if not is_read:
            raise MaoiError(_no_picture(connection))
        picture: Any = pixels  # OpenCV's types do not say that it holds bytes
        return lazy_frame(connection.now_s(), partial(_rgb, picture), partial(grey_view, picture), connection)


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
        capture, is_mac = self._open(), sys.platform == "darwin"
        try:
            if not capture.isOpened():
                raise MaoiError(
                    "it does not open: it is absent, in use by another program, or not a camera"
                    + (_MACOS_FIX if is_mac else "")
                )
            # On macOS a camera starts at its largest size, and grab() converts the colours of every frame.
            if size := self._size or (_USUAL_SIZE if is_mac else None):
                capture.set(cv2.CAP_PROP_FRAME_WIDTH, size[0])
                capture.set(cv2.CAP_PROP_FRAME_HEIGHT, size[1])
            if is_mac:
                capture.set(cv2.CAP_PROP_FPS, _ENOUGH_FRAMES_HZ)
            connection.hint = _no_picture(connection)
            yield _Capture(capture, connection).grab
        finally:
            capture.release()

    def _open(self) -> cv2.VideoCapture:
        if sys.platform == "darwin":
            with _without_opencv_lines():
                return cv2.VideoCapture(self._device)
        if sys.platform != "linux":
            return cv2.VideoCapture(self._device)
        path = f"/dev/video{self._device}" if isinstance(self._device, int) else self._device
        if problem := access_problem(Path(path), "video"):
            raise MaoiError(problem)
        return cv2.VideoCapture(path, cv2.CAP_V4L2)


def _no_picture(connection: Connection) -> str:
    if connection.first_s is not None:
        return "it stopped giving pictures; was it unplugged?"
    if sys.platform == "linux":
        return "it opens but gives no picture; for a Raspberry Pi's ribbon camera use `--camera picamera`"
    return "it opens but gives no picture; if there are several cameras, try `--camera 1`"


@contextmanager
def _without_opencv_lines() -> Iterator[None]:
    """Its macOS code prints past its own log, at every attempt. What others print meanwhile is passed on."""
    with _redirecting, tempfile.TemporaryFile() as held, os.fdopen(os.dup(2), "wb") as standard_error:
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(standard_error.fileno(), 2)
            held.seek(0)
            standard_error.writelines(line for line in held if not line.startswith(b"OpenCV:"))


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
        self._size, self._stall_s = settings.camera_size, settings.stall_s
        self._streams: dict[str, Any] | None = None

    @contextmanager
    def _opened(self, connection: Connection) -> Iterator[_Grab]:
        if self._number >= len(self._open.global_camera_info()):
            raise MaoiError(
                "libcamera finds no such camera; check the ribbon, and `rpicam-hello --list-cameras`"
            )
        with closing(self._open(self._number)) as camera:
            # Listing the modes configures the camera once for each, so the choice is kept.
            self._streams = self._streams or _whole_view(camera.sensor_modes, self._size)
            options = {**self._streams, "controls": _PICAMERA_CONTROLS, "queue": False}
            camera.configure(camera.create_video_configuration(**options))
            camera.start()
            yield partial(self._grab, camera, connection)

    def _grab(self, camera: Any, connection: Connection, shutter: _Shutter) -> None:
        try:
            request = camera.capture_request(wait=self._stall_s)
        except TimeoutError:
            camera.cancel_all_and_flush()  # else closing waits for ever behind this request
            raise MaoiError("it stopped giving pictures; check the ribbon") from None
        try:
            shutter.offer(lambda: array_frame(request.make_array("main"), connection.now_s()))
        finally:
            request.release()


def _whole_view(modes: list[dict[str, Any]], size: tuple[int, int] | None) -> dict[str, Any]:
    """Picamera2 crops to the picture's proportions, so the default size has those of the sensor."""
    mode, sensor = _widest_mode(modes, size or _USUAL_SIZE), {}
    if mode:
        sensor = {"output_size": mode["size"], "bit_depth": mode["bit_depth"]}
        _, _, seen_width, seen_height = mode["crop_limits"]
        size = size or (_USUAL_SIZE[0], 2 * round(_USUAL_SIZE[0] * seen_height / seen_width / 2))
    # libcamera names formats from the high byte down: "BGR888" is R, G, B in memory.
    return {"main": {"size": size or _USUAL_SIZE, "format": "BGR888"}, "sensor": sensor}


def _widest_mode(modes: list[dict[str, Any]], size: tuple[int, int]) -> dict[str, Any] | None:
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
        return None
    widest = max(mode["crop_limits"][2] * mode["crop_limits"][3] for mode in raw)
    return min(raw, key=rank)
