"""A video's frames at their presentation times, upright."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from maoi.agent.sensors.files import media
from maoi.agent.sensors.files.cuts import require_whole
from maoi.agent.sensors.files.notes import Notes
from maoi.agent.sensors.files.shots import Shot, Shots, require_size
from maoi.agent.sensors.orientation import Orientation
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.samples import Pixels

_ASSUMED_RATE_HZ = 25  # FFmpeg's, for a bare stream
_BARE_STREAMS = ("h264", "hevc", "obu", "av1")  # these may state a rate
_BARE_PICTURES = ("mjpeg", "mpjpeg", "jpeg_pipe")
_MAX_HELD_BYTES = 16_000_000
_MAX_HELD_PACKETS = 2000
_MAX_BROADCAST_GAP_S = 10  # in a transport stream, a longer one is a jump of the clock


def open_track(path: Path, notes: Notes, settings: SensorSettings) -> tuple[Shots, str]:
    """Its frames, and a few words on them."""
    # For a bare stream, which may not tell its rate.
    given_hz = settings.image_rate_hz if "image_rate_hz" in settings.model_fields_set else None
    with media.opened(path) as container:
        stream = media.main_stream(container, "video")
        rate_hz = float(stream.guessed_rate or stream.average_rate or _ASSUMED_RATE_HZ)
        is_untimed = container.format.name in _BARE_PICTURES or (
            container.format.name in _BARE_STREAMS and not stream.codec_context.framerate
        )
        source = ""
        if is_untimed:
            rate_hz, source = (given_hz, ", as set") if given_hz else (_ASSUMED_RATE_HZ, ", assumed")
        if is_untimed and not given_hz:
            notes.warn(
                f"it does not tell its frame rate, so {rate_hz} frames a second are assumed. "
                "Give it with --set sensors.image_rate_hz=N"
            )
        words = f"{stream.codec_context.codec.canonical_name} video at {rate_hz:.4g} frames a second{source}"
        words += media.other_tracks(container, "video")
    return partial(_shots, path, notes, rate_hz, is_untimed), words


def _shots(
    path: Path, notes: Notes, rate_hz: float, is_untimed: bool, wanted_s: Callable[[], float]
) -> Iterator[Shot]:
    """In order. Frames before the last key frame at or before `wanted_s()` are left out undecoded."""
    with media.opened(path) as container:
        yield from _Movie(path, container, rate_hz, is_untimed, wanted_s).shots(notes)
    require_whole(path)


class _Movie:
    def __init__(
        self, path: Path, container: Any, rate_hz: float, is_untimed: bool, wanted_s: Callable[[], float]
    ) -> None:
        from av.video.reformatter import VideoReformatter

        self._path, self._container, self._wanted_s = path, container, wanted_s
        self._stream = stream = media.main_stream(container, "video")
        require_size(path, stream.codec_context.width, stream.codec_context.height)
        self._unit_s = float(stream.time_base)
        self._period_s, self._is_untimed = 1 / rate_hz, is_untimed
        # AVI stores no presentation times, so reordered frames come out with each other's.
        self._has_true_stamps = not (container.format.name == "avi" and stream.codec_context.has_b_frames)
        self._reformatter = VideoReformatter()
        self._origin_s: float | None = None
        self._orientation = Orientation()

    def shots(self, notes: Notes) -> Iterator[Shot]:
        decoder = media.Decoder(self._path, self._stream, notes)
        last_s = None
        for packet in self._needed_packets():
            for frame in decoder.decode(packet, last_s or 0.0):
                require_size(self._path, frame.width, frame.height)
                if last_s is None:
                    self._orientation = Orientation.stated_in(frame, self._stream.sample_aspect_ratio)
                stamp, length = frame.pts if self._has_true_stamps else frame.dts, frame.duration
                if self._is_untimed:  # FFmpeg made them up
                    stamp = length = None
                last_s = self._time_s(stamp, last_s)
                duration_s = (length or 0) * self._unit_s or self._period_s
                yield Shot(last_s, duration_s, partial(self._pixels, frame))

    def _time_s(self, stamp: int | None, last_s: float | None) -> float:
        following_s = 0.0 if last_s is None else last_s + self._period_s
        if stamp is None:
            return following_s
        if self._origin_s is None:
            self._origin_s = stamp * self._unit_s - following_s
        return max(stamp * self._unit_s - self._origin_s, last_s or 0.0)

    def _needed_packets(self) -> Iterator[Any]:
        """Reading ahead is cheap and exact in every container; seeking is neither. Ends with None."""
        held: list[Any] = []
        held_bytes = 0
        for packet in self._packets():
            is_past = (
                self._has_true_stamps
                and self._origin_s is not None
                and packet.pts is not None
                and packet.pts * self._unit_s - self._origin_s <= self._wanted_s()
            )
            if is_past and packet.is_keyframe and held:
                held, held_bytes = [], 0
                self._stream.codec_context.flush_buffers()
            held.append(packet)
            held_bytes += packet.size
            if not is_past or held_bytes > _MAX_HELD_BYTES or len(held) > _MAX_HELD_PACKETS:
                yield from held
                held, held_bytes = [], 0
        yield from [*held, None]

    def _packets(self) -> Iterator[Any]:
        """With their stamps running on where recordings were joined end to end."""
        may_jump = self._container.format.name in ("mpegts", "mpeg")
        period = round(self._period_s / self._unit_s)
        shift, last = 0, None
        for packet in self._container.demux(self._stream):
            if may_jump and packet.dts is not None:
                if last is not None and not 0 <= (packet.dts - last) * self._unit_s <= _MAX_BROADCAST_GAP_S:
                    shift += last + period - packet.dts
                last = packet.dts
                packet.dts += shift
            if packet.pts is not None:
                packet.pts += shift
            if packet.size:
                yield packet

    def _pixels(self, frame: Any) -> Pixels:
        pixels: Any = self._reformatter.reformat(frame, format="rgb24").to_ndarray()
        return np.ascontiguousarray(self._orientation.upright(pixels))
