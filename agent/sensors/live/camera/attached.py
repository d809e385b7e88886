"""Cameras on this machine: USB and built-in ones through OpenCV, ribbon cameras through Picamera2."""

import sys
import threading
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from maoi.agent.sensors.live.camera.frames import array_frame, grey_view, lazy_frame
from maoi.agent.sensors.live.devices import PICAMERA_FIX, access_problem
from maoi.agent.sensors.live.source import Connection
from maoi.core.errors import MaoiError
from maoi.core.types.samples import Frame

_LONGEST_WAIT_S = 0.5  # in the dark a webcam slows to a few frames a second
_PICAMERA_SIZE = (640, 480)


class _Shutter:
    """A driver lends each frame only until the next is asked for. One is copied shortly before each poll by
    a watcher, and the first to arrive after a tick asks. The others go back untouched."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._is_wanted = False
        self._copied = threading.Event()
        connection.before_read = self._await_frame

    def offer(self, copy: Callable[[float], Frame]) -> None:
        connection, is_wanted = self._connection, self._is_wanted
        # The first is copied too: a camera counts as open only once it has given a picture.
        if is_wanted or connection.first_s is None or connection.pace.claim_for_watcher():
            connection.deliver(copy(connection.now_s()))
            if is_wanted:
                self._is_wanted = False
                self._copied.set()
        else:
            connection.excuse()

    def _await_frame(self) -> None:
        self._copied.clear()
        self._is_wanted = True
        self._copied.wait(_LONGEST_WAIT_S)


class UsbCamera:
    opening_s = 10.0

    def __init__(self, device: int | str, size: tuple[int, int] | None) -> None:
        self.description = f"camera {device}"
        self._device, self._size = device, size

    def run(self, connection: Connection) -> None:
        # Otherwise OpenCV prints warnings of its own at every attempt.
        cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
        capture = self._open()

        def copy(captured_s: float) -> Frame:
            is_read, pixels = capture.retrieve()
            if not is_read:
                raise MaoiError(self._no_picture(connection))
            code = cv2.COLOR_GRAY2RGB if pixels.ndim == 2 else cv2.COLOR_BGR2RGB
            return lazy_frame(
                captured_s,
                lambda: np.asarray(cv2.cvtColor(pixels, code), np.uint8),
                partial(grey_view, pixels),
                connection,
            )

        try:
            if not capture.isOpened():
                raise MaoiError("it does not open: it is absent, in use by another program, or not a camera")
            if self._size:
                capture.set(cv2.CAP_PROP_FRAME_WIDTH, self._size[0])
                capture.set(cv2.CAP_PROP_FRAME_HEIGHT, self._size[1])
            shutter = _Shutter(connection)
            connection.hint = self._no_picture(connection)
            while not connection.cancelled.is_set():
                if not capture.grab():
                    raise MaoiError(self._no_picture(connection))
                shutter.offer(copy)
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


class PiCamera:
    opening_s = 10.0

    def __init__(self, number: int, size: tuple[int, int] | None) -> None:
        try:
            from picamera2 import Picamera2
        except ImportError as error:
            raise MaoiError(f"Picamera2 cannot be loaded ({error}): {PICAMERA_FIX}") from None
        except ValueError as error:  # the system's simplejpeg was built against NumPy 1
            fix = "run `pip install --ignore-installed --no-deps simplejpeg`"
            raise MaoiError(f"Picamera2 cannot be loaded ({error}): {fix}") from None
        self.description = f"picamera:{number}"
        self._open, self._number, self._size = Picamera2, number, size or _PICAMERA_SIZE

    def run(self, connection: Connection) -> None:
        if self._number >= len(self._open.global_camera_info()):
            raise MaoiError(
                "libcamera finds no such camera; check the ribbon, and `rpicam-hello --list-cameras`"
            )
        with closing(self._open(self._number)) as camera:
            # libcamera names formats from the high byte down: "BGR888" is R, G, B in memory.
            main = {"size": self._size, "format": "BGR888"}
            camera.configure(camera.create_video_configuration(main=main, queue=False))
            camera.start()
            shutter = _Shutter(connection)
            while not connection.cancelled.is_set():
                request = camera.capture_request()
                try:
                    shutter.offer(partial(_copy_request, request))
                finally:
                    request.release()


def _copy_request(request: Any, captured_s: float) -> Frame:
    return array_frame(request.make_array("main"), captured_s)
