"""Frames out of the bytes of a board's data port, however they are cut up and whatever is missing."""

import struct
from collections.abc import Iterator

import numpy as np

from maoi.agent.sensors.mmwave import points
from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.types.samples import POINT_COLUMNS, Floats

MAGIC = bytes([2, 1, 4, 3, 6, 5, 8, 7])
MAX_FRAME_BYTES = 1 << 20  # eleven seconds of the data port: no real frame comes near

_HEADER = struct.Struct("<8x7I")  # version, length, platform, frame number, cycles, points, TLVs
_TLV = struct.Struct("<2I")
_SUBFRAME_BYTES = 4
_XWR1443 = 0x1443
_PADDING_BYTES = 32
_MAX_VALUE = 1e4  # metres, or metres a second; the boards see a few hundred


class UartParser:
    """Feed it bytes as they come. Holds one frame at most.

    A frame is dropped, and counted in `broken_frames`, if the next one starts inside it, if its parts do not
    add up to its length, or if its points are not numbers a radar could measure. Parsing resumes at the next
    magic word. The format has no checksum, so a changed byte that leaves a plausible point goes unseen.
    """

    def __init__(self, doppler_step_m_per_s: float | None = None) -> None:
        self.broken_frames = 0
        self.skipped_bytes = 0
        self._doppler_step_m_per_s = doppler_step_m_per_s
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[SignalFrame]:
        """The frames that `data` completes."""
        self._buffer += data
        return list(self._frames(at_end=False))

    def finish(self) -> list[SignalFrame]:
        """At the end of a recording: the frame held back in case the next began inside it, if any."""
        frames = list(self._frames(at_end=True))
        self._skip(len(self._buffer))
        return frames

    def _frames(self, at_end: bool) -> Iterator[SignalFrame]:
        while self._skip_to_magic() and len(self._buffer) >= _HEADER.size:
            length = _HEADER.unpack_from(self._buffer)[1]
            try:
                if not self._holds_frame(length, at_end):
                    return
                frame = self._decode(bytes(self._buffer[:length]))
            except (ValueError, struct.error):
                self.broken_frames += 1
                self._skip(len(MAGIC))
            else:
                del self._buffer[:length]
                yield frame

    def _skip(self, count: int) -> None:
        self.skipped_bytes += count
        del self._buffer[:count]

    def _skip_to_magic(self) -> bool:
        start = self._buffer.find(MAGIC)
        self._skip(start if start >= 0 else max(0, len(self._buffer) - len(MAGIC) + 1))
        return start >= 0

    def _holds_frame(self, length: int, at_end: bool) -> bool:
        if not _HEADER.size <= length <= MAX_FRAME_BYTES:
            raise ValueError("impossible length")
        if self._buffer.find(MAGIC, len(MAGIC), length + len(MAGIC) - 1) >= 0:
            raise ValueError("the next frame starts inside this one")
        if len(self._buffer) < length:
            return False
        # If a few bytes were lost, the frame now ends in the first bytes of the next magic word.
        starts = range(len(self._buffer) - len(MAGIC) + 1, length)
        return at_end or not any(MAGIC.startswith(self._buffer[start:]) for start in starts)

    def _decode(self, frame: bytes) -> SignalFrame:
        version, _, platform, _, _, _, tlv_count = _HEADER.unpack_from(frame)
        is_fixed_point = version >> 24 < 3
        has_velocity = not is_fixed_point or self._doppler_step_m_per_s is not None
        columns = POINT_COLUMNS if has_velocity else POINT_COLUMNS[:3]
        header_bytes = _HEADER.size + (0 if platform & 0xFFFF == _XWR1443 else _SUBFRAME_BYTES)
        cloud = np.empty((0, len(columns)), np.float32)
        with np.errstate(all="ignore"):  # damaged scales overflow; the range check below catches them
            for kind, payload in _tlvs(frame, header_bytes, tlv_count):
                if (more := self._points(kind, payload, is_fixed_point)) is not None:
                    cloud = np.concatenate([cloud, more])
            if not (np.abs(cloud) < _MAX_VALUE).all():
                raise ValueError("impossible point")
        return SignalFrame(cloud, columns)

    def _points(self, kind: int, payload: bytes, is_fixed_point: bool) -> Floats | None:
        match kind:
            case 1 if is_fixed_point:
                return points.fixed_points(payload, self._doppler_step_m_per_s)
            case 1:
                return points.float_points(payload)
            case 1020:
                return points.spherical_points(payload)
            case 301:
                return points.compressed_points(payload)
        return None


def _tlvs(frame: bytes, offset: int, count: int) -> Iterator[tuple[int, bytes]]:
    for _ in range(count):
        kind, length = _TLV.unpack_from(frame, offset)
        offset += _TLV.size + length
        if offset > len(frame):
            raise ValueError("a TLV runs past the frame's end")
        yield kind, frame[offset - length : offset]
    if not 0 <= len(frame) - offset <= _PADDING_BYTES:
        raise ValueError("the TLVs do not add up to the frame's length")
