"""The picture of an event: the whole frame, with the box. It is made once, off the loop, for all who ask."""

from __future__ import annotations

import logging
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from maoi.core.types.events import Event
from maoi.core.types.results import Box

if TYPE_CHECKING:
    from maoi.core.types.samples import Frame, Pixels

log = logging.getLogger(__name__)

MIN_SIDE_PX, MAX_SIDE_PX = 320, 640  # of the longer side
MAX_WAITING_FRAMES = 32  # each holds its pixels until its pictures are made
_QUALITY = 80
_BOX_BGR = (84, 180, 255)  # as on the live page

Picture = Future[bytes | None]  # a JPEG. None if the frame was damaged, or too many others were waiting

_painter = ThreadPoolExecutor(1, "maoi-pictures")
_lock = threading.Lock()
_pictures: WeakKeyDictionary[Frame, dict[Box | None, Picture]] = WeakKeyDictionary()


def picture_of(event: Event, frame: Frame | None) -> Picture | None:
    """None for an event that gets no picture: an end, or one with no frame."""
    if frame is None or event.phase != "start":
        return None
    with _lock:
        waiting = sum(not all(map(Future.done, of_frame.values())) for of_frame in _pictures.values())
        if frame not in _pictures and waiting >= MAX_WAITING_FRAMES:
            dropped: Picture = Future()
            dropped.set_result(None)
            return dropped
        of_frame = _pictures.setdefault(frame, {})
        if event.box not in of_frame:
            of_frame[event.box] = _painter.submit(_jpeg, frame, event.box)
        return of_frame[event.box]


def _jpeg(frame: Frame, box: Box | None) -> bytes | None:
    try:
        sample = frame.sample()
        return None if sample is None else _encode(sample.pixels, box)
    except Exception:  # the event matters more than its picture, and the consumers' threads must live
        log.exception("An event's picture could not be made")
        return None


def _encode(pixels: Pixels, box: Box | None) -> bytes:
    import cv2  # reading a log needs none

    step = max(1, max(pixels.shape[:2]) // (2 * MAX_SIDE_PX))  # averaging every pixel of 4K is slow
    height, width = pixels.shape[:2]
    scale = min(max(height, width, MIN_SIDE_PX), MAX_SIDE_PX) / max(height, width)
    width, height = max(1, round(width * scale)), max(1, round(height * scale))
    scaled = cv2.resize(pixels[::step, ::step], (width, height), interpolation=cv2.INTER_AREA)
    bgr = cv2.cvtColor(scaled, cv2.COLOR_RGB2BGR)
    if box is not None:
        top_left = round(box.left * (width - 1)), round(box.top * (height - 1))
        bottom_right = round(box.right * (width - 1)), round(box.bottom * (height - 1))
        cv2.rectangle(bgr, top_left, bottom_right, _BOX_BGR, 2)
    return cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, _QUALITY])[1].tobytes()
