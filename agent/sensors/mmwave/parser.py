"""Frames out of the bytes of a board's data port, however they are cut up and whatever is missing."""

import struct
from collections.abc import Iterator, Set

import numpy as np

from maoi.agent.sensors.mmwave import points
from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.types.samples import POINT_COLUMNS

MAGIC = bytes([2, 1, 4, 3, 6, 5, 8, 7])
MAX_FRAME_BYTES = 1 << 20  # eleven seconds of the data port: no real frame comes near

_HEADER = struct.Struct("<8x7I")  # version, length, platform, frame number, cycles, points, TLVs
_TLV = struct.Struct("<2I")
_SUBFRAME_BYTES = 4
_XWR1443 = 0x1443
_PADDING_BYTES = 32
_MAX_VALUE = 1e4  # metres, or metres a second; the boards see a few hundred
_TRACK_LISTS, _PRESENCE = (1010, 308), 1021
# Range profiles, heat maps, statistics and track indices, which come whether or not anything was detected.
_NO_TARGETS = {*range(2, 10), *range(302, 307), 309, 1011}


class UartParser:
    """Feed it bytes as they come. Holds one frame at most.

    A frame is dropped, and counted in `broken_frames`, if the next one starts inside it, if its parts do not
    add up to its length, if its points are not numbers a radar could measure, or if it is not understood.
    Parsing resumes at the next magic word. The format has no checksum, so a changed byte that leaves a
    plausible point goes unseen.
    """

    def __init__(self, doppler_step_m_per_s: float | None = None) -> None:
        self.broken_frames = 0
        self.skipped_bytes = 0
        self.problem: str | None = None  # with frames that are whole, and not understood
        self._has_clouds = self._has_tracks = False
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
        version, _, platform, _, _, point_count, tlv_count = _HEADER.unpack_from(frame)
        is_fixed_point = version >> 24 < 3
        has_velocity = not is_fixed_point or self._doppler_step_m_per_s is not None
        columns = POINT_COLUMNS if has_velocity else POINT_COLUMNS[:3]
        header_bytes = _HEADER.size + (0 if platform & 0xFFFF == _XWR1443 else _SUBFRAME_BYTES)
        tlvs = list(_tlvs(frame, header_bytes, tlv_count))
        payloads, nothing = dict(tlvs), np.empty((0, len(POINT_COLUMNS)), np.float32)
        with np.errstate(all="ignore"):  # damaged scales overflow; the range check below catches them
            clouds = [found for tlv in tlvs if (found := self._cloud(*tlv, is_fixed_point))]
            listed = next((payloads[kind] for kind in _TRACK_LISTS if kind in payloads), None)
            tracks = None if listed is None else points.track_points(listed)
            snr = points.side_info_snr(payloads[7]) if 7 in payloads else clouds[0].snr if clouds else None
            # Firmware that sends only tracks has them for its points.
            parts = [cloud.points for cloud in clouds] or [
                nothing if self._has_clouds or tracks is None else tracks
            ]
            cloud = np.concatenate([part[:, : len(columns)] for part in parts]).astype(np.float32)
            if not all(
                (np.abs(part) < _MAX_VALUE).all() for part in (cloud, nothing if tracks is None else tracks)
            ):
                raise ValueError("impossible point")
        present = any(payloads[_PRESENCE]) if _PRESENCE in payloads else None
        if not clouds and tracks is None and present is None:
            self._require_empty(payloads.keys(), point_count)
        self._has_clouds |= bool(clouds)
        self._has_tracks |= tracks is not None
        if tracks is None and self._has_tracks:  # a tracker sends no list while it has no track
            tracks = nothing
        return SignalFrame(
            cloud,
            columns,
            present=present,
            tracks=None if tracks is None else tracks[:, :2],
            strengths=snr if snr is not None and len(snr) == len(cloud) else None,
        )

    def _require_empty(self, kinds: Set[int], point_count: int) -> None:
        """A frame with nothing that is read here is an empty room only if it can hold nothing else."""
        is_known_firmware = self._has_clouds or self._has_tracks
        if (point_count and not self._has_tracks) or (kinds - _NO_TARGETS and not is_known_firmware):
            found = f"TLV {', '.join(map(str, sorted(kinds)[:8]))}" if kinds else "no TLV"
            self.problem = (
                f"its frames hold {found}, and no points or tracks in a form that maoi reads. "
                "Turn the points on with the .cfg's guiMonitor line, or use one of TI's demo firmwares"
            )
            raise ValueError(self.problem)

    def _cloud(self, kind: int, payload: bytes, is_fixed_point: bool) -> points.Cloud | None:
        match kind:
            case 1 if is_fixed_point:
                return points.fixed_points(payload, self._doppler_step_m_per_s)
            case 1:
                return points.float_points(payload)
            case 301:
                return points.compressed_points(payload)
            case 1000:
                return points.float_spherical_points(payload)
            case 1020:
                return points.spherical_points(payload)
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
