"""From a stream's packets to frames, decoding no more than is wanted and can be paid for."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import av

from maoi.agent.sensors.live.camera.frames import Once, grey_of, lazy_frame, rgb_of
from maoi.agent.sensors.live.camera.freezing import FreezeCheck
from maoi.agent.sensors.live.pace import Saving
from maoi.agent.sensors.live.source import Connection
from maoi.agent.sensors.orientation import Orientation
from maoi.core.backoff import Backoff
from maoi.core.errors import MaoiError
from maoi.core.types.samples import Pixels

MAX_PIXELS = 8192 * 4320
FIRST_RETRY_S = 60.0  # of the full rate, which costs less by day than in the noise of night
_LONGEST_RETRY_S = 3600.0
_MAX_REORDER_S = 1.0
_MAX_KEY_FRAME_GAP_S = 60.0
_MAX_HELD_PACKETS = 300
_TICK_LEAD_S = 0.5
_STILL_CODECS = {"mjpeg": "JPEG", "png": "PNG"}


class Decoding:
    """A key frame, which every JPEG is, stands alone and can wait until someone asks for its pixels.

    Any other needs all those since the last key frame. They are decoded as they come while the pace allows.
    While the camera rests they are held, so that it has a current picture soon after it wakes.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection, self._pace = connection, connection.pace
        self._freeze = FreezeCheck(connection)
        self._retries = Backoff(_LONGEST_RETRY_S, FIRST_RETRY_S)
        self._retry_s: float | None = None  # set while only key frames can be paid for
        self._orientation: Orientation | None = None  # known once a frame has been decoded

    def begin(self, stream: Any, charge: Callable[[], None]) -> None:
        """`charge` settles the CPU time of the calling thread so far."""
        self._codec, self._charge = stream.codec_context, charge
        width, height = self._codec.width, self._codec.height
        if width * height > MAX_PIXELS:
            raise MaoiError(f"its {width} by {height} pictures are past the limit, 8192 by 4320")
        self._codec.thread_count = 1  # more threads spend more energy on the same frames, and unseen
        self._held: list[Any] | None = []  # not yet decoded. None: nothing can be, until a key frame
        self._key_frame_s = self._connection.now_s()
        self._is_first = True
        self._pixel_aspect = stream.sample_aspect_ratio

    def skip(self) -> bool:
        """Leave a packet out. True unless the one before was left out too."""
        held, self._held = self._held, None
        return held is not None

    def feed(self, packet: Any, captured_s: float) -> None:
        if self._codec.name in _STILL_CODECS:
            self._held, data = [], bytes(packet)
            self._freeze.see_bytes(data)
            self._deliver_alone(data, captured_s)
            return
        now_s = self._connection.now_s()
        if packet.is_keyframe:
            self._restart(now_s)
        self._give_up_if_in_debt()
        if self._held is not None:
            self._held.append(packet)
            if not self._pace.is_resting or self._pace.is_tick_within(_TICK_LEAD_S):
                self._decode_held(self._held, captured_s)
                return
            if len(self._held) > _MAX_HELD_PACKETS:
                self._held = None
        if packet.is_keyframe:
            self._freeze.forget()
            self._deliver_alone(bytes(packet), captured_s)
        elif not self._is_first and now_s - self._key_frame_s < _MAX_KEY_FRAME_GAP_S:
            self._connection.excuse()

    def _restart(self, now_s: float) -> None:
        self._key_frame_s = now_s
        if self._retry_s is not None and now_s >= self._retry_s and self._pace.has_saved_up:
            self._retry_s = None
        if self._retry_s is not None:
            self._pace.note(Saving.KEY_FRAMES)
            self._held = None
        elif self._held != []:
            self._codec.flush_buffers()  # frames from before the gap would come out as new
            self._held = []

    def _give_up_if_in_debt(self) -> None:
        if self._retry_s is None and self._pace.is_in_debt:
            if self._pace.saving is None:
                self._retries.reset()
            self._retry_s, self._held = self._connection.now_s() + self._retries.next_pause_s(), None
            self._pace.note(Saving.KEY_FRAMES)

    def _decode_held(self, held: list[Any], captured_s: float) -> None:
        newest, decoded = held[-1], None
        while held:
            try:
                decoded = [decoded, *self._codec.decode(held.pop(0))][-1]
            except av.InvalidDataError:
                self._connection.faults += 1
            if held:
                self._charge()
                if self._pace.is_in_debt:
                    break
        if decoded is None:
            return
        # A decoder that reorders frames gives out an earlier one than it was just fed.
        is_timed = decoded.pts is not None and newest.pts is not None
        behind_s = float((newest.pts - decoded.pts) * newest.time_base) if is_timed else 0.0
        start_s = captured_s - min(max(behind_s, 0.0), math.inf if held else _MAX_REORDER_S)
        frame = lazy_frame(start_s, partial(rgb_of, decoded), partial(grey_of, decoded), self._connection)
        if self._freeze.wants_picture:
            self._freeze.see_picture(frame.grey())
        self._is_first = self._pace.is_frame_unpaid = False
        self._orientation = self._orientation or self._orientation_of(decoded)
        self._connection.deliver(self._orientation.upright_frame(frame))

    def _orientation_of(self, decoded: Any) -> Orientation:
        return Orientation.stated_in(decoded, self._pixel_aspect or self._codec.sample_aspect_ratio)

    def _deliver_alone(self, data: bytes, captured_s: float) -> None:
        decoded = Once(
            partial(_decode_alone, self._codec.name, self._codec.extradata, data), self._connection
        )
        pace = self._pace

        def rgb() -> Pixels | None:
            picture = decoded()
            return None if picture is None else rgb_of(picture)

        def grey() -> Pixels | None:
            with pace.charging():
                picture = decoded()
                return None if picture is None else grey_of(picture)

        # A camera counts as open only once it has given a picture.
        if self._orientation is None:
            if (first := decoded()) is None:
                return
            self._orientation = self._orientation_of(first)
        pace.is_frame_unpaid, self._is_first = not self._is_first, False
        frame = lazy_frame(captured_s, rgb, grey, self._connection)
        self._connection.deliver(self._orientation.upright_frame(frame))


def _decode_alone(codec: str, extradata: bytes | None, data: bytes) -> Any:
    decoder: Any = av.CodecContext.create(codec, "r")
    decoder.options = {"max_pixels": str(MAX_PIXELS)}
    decoder.thread_count = 1
    if extradata:
        decoder.extradata = extradata
    try:
        return (decoder.decode(av.Packet(data)) or decoder.decode(None))[0]
    except (av.FFmpegError, IndexError):
        raise MaoiError(f"it sends damaged {_STILL_CODECS.get(codec, 'key')} frames") from None
