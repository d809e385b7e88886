"""Drains live sensors into their writers."""

import logging
import math
import threading
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from maoi.agent.recording.writers import AudioWriter, SignalWriter, VideoWriter, Writer
from maoi.agent.sensors.live import discover, is_live_source, open_live
from maoi.agent.sensors.opening import SourceSpec, sources_of
from maoi.core.clock import Clock, MonotonicClock
from maoi.core.errors import InputError, MaoiError
from maoi.core.files import check_writable
from maoi.core.redact import redact
from maoi.core.settings.sensors import SOURCE_SETTINGS, SensorSettings
from maoi.core.types.names import Modality

log = logging.getLogger(__name__)

MAX_DURATION_S = 86_400.0  # a WAV file holds 37 hours
MAX_VIDEO_RATE_HZ = 60.0
_MAX_BACKLOG = 100_000
_FIRST_WAIT_S = 10.0
_POLL_S = 0.05
_KINDS: dict[Modality, tuple[str, Callable[[Path], Writer]]] = {
    "image": (".mkv", VideoWriter),
    "audio": (".wav", AudioWriter),
    "signal": (".csv", SignalWriter),
}


@dataclass
class Clip:
    option: str  # of `maoi run`: camera, mic or radar
    source: str
    path: Path | None = None  # None if the source gave nothing
    duration_s: float = 0.0
    faults: int = 0
    outages_s: list[tuple[float, float]] = field(default_factory=list)  # from, to
    name: str | None = None  # of a camera that has one


def record(
    settings: SensorSettings,
    folder: Path,
    *,
    duration_s: float | None = None,
    video_rate_hz: float = 10.0,
    stop: threading.Event | None = None,
    cameras: Mapping[str, SensorSettings] | None = None,
) -> list[Clip]:
    """Record until `duration_s` is over, `stop` is set, or every source has ended.

    `cameras` has each camera's own settings by its name, and takes the place of `settings.camera`.
    """
    duration_s = MAX_DURATION_S if duration_s is None else duration_s
    if not 0 < duration_s <= MAX_DURATION_S:
        raise InputError(
            f"--duration must be above 0 and at most {MAX_DURATION_S:,.0f} s (got {duration_s:g})"
        )
    if not 0 < video_rate_hz <= MAX_VIDEO_RATE_HZ:
        raise InputError(f"--fps must be above 0 and at most {MAX_VIDEO_RATE_HZ:g} (got {video_rate_hz:g})")
    stop, clock = stop or threading.Event(), MonotonicClock()
    tracks = [_Track(source, folder, 1 / video_rate_hz) for source in live_sources(settings, cameras or {})]
    with ExitStack() as stack:
        for track in tracks:
            stack.callback(track.close)
            track.sensor.start(clock)
        start_s = _await_sources(tracks, clock, stop)
        log.info("Recording to %s. Ctrl-C ends it", folder)
        step_s = min(_POLL_S, 1 / video_rate_hz / 2)
        while True:
            now_s = clock.now_s()
            is_last = (
                stop.is_set() or now_s - start_s >= duration_s or all(t.has_ended(now_s) for t in tracks)
            )
            for track in tracks:
                track.drain(start_s, now_s)
            if is_last:
                return [track.clip for track in tracks]
            clock.sleep_until(now_s + step_s, stop)


def live_sources(settings: SensorSettings, cameras: Mapping[str, SensorSettings]) -> list[SourceSpec]:
    sources = sources_of(settings, cameras, if_none_named=discover)
    if not sources:
        raise InputError("found nothing to record: name a source, or see `maoi doctor` for what is missing")
    for modality, address, *_ in sources:
        if not is_live_source(modality, address):
            raise InputError(
                f"--{SOURCE_SETTINGS[modality]} {redact(address)} is not a device, stream or Python source"
            )
    return sources


def _await_sources(tracks: list["_Track"], clock: Clock, stop: threading.Event) -> float:
    """The clips start together, once each source is delivering or has failed."""
    opened_s = clock.now_s()
    while (now_s := clock.now_s()) < opened_s + _FIRST_WAIT_S and not stop.is_set():
        if all(track.sensor.health(now_s).state != "waiting" for track in tracks):
            break
        clock.sleep_until(now_s + _POLL_S, stop)
    # Alone, a source has nothing to keep in step with, and loses none of its start.
    return min(now_s, tracks[0].backlog.oldest_s()) if len(tracks) == 1 else now_s


class _Backlog:
    """Every delivery since the last take. Should the disk fall far behind, the oldest are dropped."""

    is_full = True  # no window has to fill

    def __init__(self) -> None:
        self.dropped = 0
        self._items: deque[tuple[Any, float]] = deque(maxlen=_MAX_BACKLOG)

    def push(self, item: object, time_s: float) -> None:
        self.dropped += len(self._items) == _MAX_BACKLOG
        self._items.append((item, time_s))

    def take(self, *, partial: bool = False) -> list[tuple[Any, float]]:
        return [self._items.popleft() for _ in range(len(self._items))]

    def fresh(self) -> None:
        """Nothing watches a recording in the making."""

    def clear(self) -> None:
        """What came before an outage still belongs in the clip."""

    def oldest_s(self) -> float:
        return self._items[0][1] if self._items else math.inf


class _Track:
    def __init__(self, source: SourceSpec, folder: Path, frame_period_s: float) -> None:
        modality, address, settings, name = source
        option, (suffix, self._open_writer) = SOURCE_SETTINGS[modality], _KINDS[modality]
        self._path = folder / f"{name or option}{suffix}"
        if self._path.exists():
            raise InputError(f"{self._path} exists; record into another folder, or delete it")
        check_writable(self._path)
        self.backlog = _Backlog()
        self._is_video, self._frame_period_s, self._next_frame_s = modality == "image", frame_period_s, 0.0
        self.sensor = open_live(modality, address, settings, None if self._is_video else self.backlog)
        self.clip = Clip(option, self.sensor.description, name=name)
        self._writer: Writer | None = None
        self._down_since_s: float | None = None
        self._refused = 0
        self._warning: str | None = None

    def has_ended(self, now_s: float) -> bool:
        return self.sensor.health(now_s).state == "ended"

    def drain(self, start_s: float, now_s: float) -> None:
        for item, time_s in self._new_items(now_s):
            if time_s >= start_s:
                self._write(item, time_s - start_s)
        health = self.sensor.health(now_s)
        self.clip.faults = health.faults + self.backlog.dropped + self._refused
        if health.state == "ok" and health.detail not in (None, self._warning):
            self._warning = health.detail
            log.warning("%s: %s", self.clip.source, health.detail)
        if health.state == "down":
            if self._down_since_s is None:
                log.warning("%s is down: %s", self.clip.source, health.detail)
                self._down_since_s = self.clip.duration_s
            else:
                self.clip.outages_s.pop()
            self.clip.outages_s.append((round(self._down_since_s, 2), round(now_s - start_s, 2)))
        elif self._down_since_s is not None:
            log.info("%s is back", self.clip.source)
            self._down_since_s = None

    def close(self) -> None:
        self.sensor.close()
        if self._writer is not None:
            try:
                self._writer.close()
            except OSError as error:
                raise self._cannot_write(error) from None

    def _new_items(self, now_s: float) -> list[tuple[Any, float]]:
        if not self._is_video:
            return self.sensor.read(now_s) or []
        if now_s < self._next_frame_s or (sample := self.sensor.read(now_s)) is None:
            return []
        self._next_frame_s = max(self._next_frame_s + self._frame_period_s, now_s + self._frame_period_s / 2)
        return [(sample, sample.start_s)]

    def _write(self, item: object, time_s: float) -> None:
        try:
            if self._writer is None:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._writer, self.clip.path = self._open_writer(self._path), self._path
            self._writer.write(item, time_s)
            self.clip.duration_s = round(time_s, 2)
        except OSError as error:
            raise self._cannot_write(error) from None
        except ValueError as error:
            if not self._refused:
                log.warning("Part of %s is left out: %s", self.clip.source, error)
            self._refused += 1

    def _cannot_write(self, error: OSError) -> MaoiError:
        return MaoiError(f"cannot write {self._path}: {error.strerror or error}. What came before is kept")
