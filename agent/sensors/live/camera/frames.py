"""A live camera's frames, converted only when asked for, and then once."""

import logging
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from maoi.agent.sensors.live.source import Connection
from maoi.core.errors import MaoiError
from maoi.core.types.samples import Frame, ImageSample, Pixels

log = logging.getLogger(__name__)

MadeT = TypeVar("MadeT")

_GREY_HEIGHT = 240  # a grey view keeps at least this many rows
_LUMA_FIRST = ("yuv420p", "yuvj420p", "yuv422p", "yuvj422p", "yuv444p", "yuvj444p", "nv12", "nv21", "gray")


class Once(Generic[MadeT]):
    """Calls `make` for the first thread that asks. A damaged frame gives None, and counts as one fault."""

    def __init__(self, make: Callable[[], MadeT | None], connection: Connection) -> None:
        self._make: Callable[[], MadeT | None] | None = make
        self._connection = connection
        self._made: MadeT | None = None
        self._lock = threading.Lock()

    def __call__(self) -> MadeT | None:
        with self._lock:
            make, self._make = self._make, None
            if make is not None:
                try:
                    self._made = make()
                except MaoiError as error:
                    log.debug("%s", error)
                    self._connection.faults += 1
                    self._connection.hint = str(error)
            return self._made


def lazy_frame(
    start_s: float,
    rgb: Callable[[], Pixels | None],
    grey: Callable[[], Pixels | None],
    connection: Connection,
) -> Frame:
    def sample() -> ImageSample | None:
        pixels = rgb()
        return None if pixels is None else ImageSample(pixels, start_s)

    return Frame(start_s, Once(sample, connection), Once(grey, connection))


def array_frame(pixels: Pixels, start_s: float) -> Frame:
    """The frame shares the RGB `pixels`, so nobody may change them afterwards."""
    sample = ImageSample(pixels, start_s)
    return Frame(start_s, lambda: sample, lambda: grey_view(pixels))


def grey_view(pixels: Pixels) -> Pixels:
    """For a colour picture this is the green plane, which is most of the brightness."""
    step = max(1, len(pixels) // _GREY_HEIGHT)
    return pixels[::step, ::step] if pixels.ndim == 2 else pixels[::step, ::step, 1]


def rgb_of(decoded: Any) -> Pixels:
    return np.ascontiguousarray(_converted(decoded, "rgb24"))


def grey_of(decoded: Any) -> Pixels:
    """A grey view of one of FFmpeg's frames. An 8-bit luma plane is used without a copy."""
    if decoded.format.name not in _LUMA_FIRST:
        return grey_view(_converted(decoded, "gray"))
    plane = decoded.planes[0]
    rows = np.frombuffer(plane, np.uint8).reshape(-1, plane.line_size)
    return grey_view(rows[: decoded.height, : decoded.width])


def _converted(decoded: Any, layout: str) -> Pixels:
    import av

    try:
        # From PyAV 17 on, each conversion would start and end a pool of threads.
        threads = {"threads": 1} if int(av.__version__.partition(".")[0]) >= 17 else {}
        return np.asarray(decoded.to_ndarray(format=layout, **threads), np.uint8)
    except av.FFmpegError as error:
        raise MaoiError(f"a frame cannot be converted: {error.strerror}") from None
