"""Where a live picture and live sound wait for the next tick or watcher."""

import threading

import numpy as np

from maoi.agent.sensors.live.source import Sound
from maoi.agent.sensors.orientation import Orientation
from maoi.agent.sensors.windows import AudioWindow
from maoi.core.types.samples import AUDIO_RATE_HZ, AudioSample, Frame, ImageSample

MAX_SOUND_GAP_S = 0.5


class NewestPicture:
    """Holds one frame. Each replaces the last, and a tick and a watcher each get it once."""

    def __init__(self, orientation: Orientation) -> None:
        self.is_full, self._orientation = False, orientation
        self._unread: Frame | None = None
        self._unwatched: Frame | None = None
        self._lock = threading.Lock()

    def push(self, frame: Frame, time_s: float) -> None:
        frame = self._orientation.upright_frame(frame)
        with self._lock:
            self._unread, self._unwatched, self.is_full = frame, frame, True

    def take(self, *, partial: bool = False) -> ImageSample | None:
        with self._lock:
            frame, self._unread = self._unread, None
        return frame.sample() if frame else None

    def fresh(self) -> Frame | None:
        with self._lock:
            frame, self._unwatched = self._unwatched, None
        return frame

    def clear(self) -> None:
        with self._lock:
            self._unread, self._unwatched, self.is_full = None, None, False


class NewestSound:
    """An audio window that starts afresh after a long gap: joined up, the old sound would look recent."""

    def __init__(self, window_s: float) -> None:
        self._window = AudioWindow(window_s)
        self._source_rate_hz = AUDIO_RATE_HZ
        self._end_s: float | None = None

    @property
    def is_full(self) -> bool:
        return self._window.is_full

    def push(self, sound: Sound, end_s: float) -> None:
        start_s = end_s - len(sound.samples) / AUDIO_RATE_HZ
        if self._end_s is not None and start_s - self._end_s > MAX_SOUND_GAP_S:
            self._window.clear()
        self._source_rate_hz, self._end_s = sound.source_rate_hz, end_s
        self._window.push(np.nan_to_num(sound.samples), end_s)

    def take(self, *, partial: bool = False) -> AudioSample | None:
        return self._window.take(source_rate_hz=self._source_rate_hz, partial=partial)

    def fresh(self) -> AudioSample | None:
        return self._window.fresh()

    def clear(self) -> None:
        self._window.clear()
