"""The newest seconds of sound or signal, in bounded memory. One thread may push while another reads."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import repeat

import numpy as np

from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.errors import InputError
from maoi.core.types.samples import AUDIO_RATE_HZ, AudioSample, Floats, SignalSample

__all__ = ["AudioWindow", "SignalWindow", "descriptors"]

MAX_WINDOW_FRAMES = 100_000
_MAX_MEASURED_RATE_HZ = 20_000  # faster frames came in a burst, and their times say nothing
# What is kept for a watcher while a slow network holds the loop.
_MAX_UNWATCHED_S, _MAX_UNWATCHED_FRAMES = 8, 256
_MIN_WINDOW_FRAMES = 2  # D^sig is a difference between frames


def descriptors(frames: Iterable[SignalFrame]) -> Iterator[Floats]:
    """Each frame's mean point, of shape (columns,).

    An empty frame repeats the last descriptor and leading empty frames take the first.
    Yields nothing if no frame holds a point.
    """
    last, owed = None, 0
    for frame in frames:
        last = _descriptor(frame, last)
        owed += 1
        if last is not None:
            yield from repeat(last, owed)
            owed = 0


def _descriptor(frame: SignalFrame, last: Floats | None) -> Floats | None:
    if not len(frame.points):
        return last
    return frame.points.mean(axis=0, dtype=np.float64).astype(np.float32)


class AudioWindow:
    """The last `window_s` of mono sound at AUDIO_RATE_HZ, in a ring. Older sound is overwritten."""

    def __init__(self, window_s: float) -> None:
        self._length = round(window_s * AUDIO_RATE_HZ)
        self._ring = np.zeros(max(self._length, _MAX_UNWATCHED_S * AUDIO_RATE_HZ), np.float32)
        self._lock = threading.Lock()
        self._written = self._watched = 0
        self._end_s = 0.0
        self._is_new = False

    @property
    def is_full(self) -> bool:
        return self._written >= self._length

    def push(self, block: Floats, end_s: float) -> None:
        """Add sound whose last sample was heard at `end_s`."""
        if not len(block):
            return
        kept = block[-len(self._ring) :]
        with self._lock:
            at = self._written % len(self._ring)
            head = min(len(kept), len(self._ring) - at)
            self._ring[at : at + head] = kept[:head]
            self._ring[: len(kept) - head] = kept[head:]
            self._written += len(kept)
            self._end_s, self._is_new = end_s, True

    def take(
        self, *, source_rate_hz: int = AUDIO_RATE_HZ, bit_depth: int = 16, partial: bool = False
    ) -> AudioSample | None:
        """A copy of the window; None if nothing came since the last take or, unless `partial`, until full."""
        with self._lock:
            if not self._is_new or not (partial or self.is_full):
                return None
            self._is_new = False
            return AudioSample(*self._last(min(self._written, self._length)), source_rate_hz, bit_depth)

    def fresh(self) -> AudioSample | None:
        """The sound pushed since the last call, as far as the ring still holds it."""
        with self._lock:
            count, self._watched = min(self._written - self._watched, len(self._ring)), self._written
            return AudioSample(*self._last(count)) if count else None

    def clear(self) -> None:
        with self._lock:
            self._written, self._watched, self._is_new = 0, 0, False

    def _last(self, count: int) -> tuple[Floats, float]:
        """A copy of the newest samples, and when they start."""
        end = self._written % len(self._ring)
        start = end - count
        samples = (
            self._ring[start:end] if start >= 0 else np.concatenate((self._ring[start:], self._ring[:end]))
        )
        return samples.clip(-1.0, 1.0), self._end_s - count / AUDIO_RATE_HZ


class SignalWindow:
    """The descriptors of the last `window_s`, and of two frames at least.

    With `rate_hz` the window is a fixed number of frames. Without, it is cut by the frames' times, and the
    rate is measured from them. A frame with other columns than the last starts the window afresh.
    """

    def __init__(self, window_s: float, rate_hz: float | None = None) -> None:
        length = MAX_WINDOW_FRAMES if rate_hz is None else max(_MIN_WINDOW_FRAMES, round(window_s * rate_hz))
        if length > MAX_WINDOW_FRAMES:
            raise InputError(
                f"sensors.signal_window_s: {window_s:g} s at {rate_hz:g} Hz is {length:,} frames, "
                f"and the limit is {MAX_WINDOW_FRAMES:,}"
            )
        self._window_s, self._rate_hz = window_s, rate_hz
        self._frames: deque[tuple[float, Floats | None]] = deque(maxlen=length)
        self._unwatched: deque[tuple[float, SignalFrame]] = deque(maxlen=_MAX_UNWATCHED_FRAMES)
        self._lock = threading.RLock()
        self._newest: SignalFrame | None = None
        self._spans_window = False
        self._is_new = False

    @property
    def is_full(self) -> bool:
        return self._spans_window or len(self._frames) == self._frames.maxlen

    def push(self, frame: SignalFrame, time_s: float) -> None:
        """Add a frame sensed at `time_s`, on the agent's clock."""
        with self._lock:
            if self._newest is not None and frame.columns != self._newest.columns:
                self.clear()
            self._frames.append((time_s, _descriptor(frame, self._frames[-1][1] if self._frames else None)))
            self._unwatched.append((time_s, frame))
            self._newest, self._is_new = frame, True
            if self._rate_hz is None:
                self._drop_until(time_s - self._window_s)

    def take(self, *, bit_depth: int = 16, partial: bool = False) -> SignalSample | None:
        """A copy of the window; None if nothing came since the last take or, unless `partial`, until full."""
        with self._lock:
            if self._newest is None or not self._is_new or not (partial or self.is_full):
                return None
            frames, newest = list(self._frames), self._newest
            span_s = frames[-1][0] - frames[0][0]
            if self._rate_hz is None and len(frames) - 1 >= span_s * _MAX_MEASURED_RATE_HZ:
                return None
            self._is_new = False
        known = [descriptor for _, descriptor in frames if descriptor is not None]
        rows = known[:1] * (len(frames) - len(known)) + known
        return SignalSample(
            descriptors=np.array(rows, np.float32).reshape(len(rows), len(newest.columns)),
            columns=newest.columns,
            rate_hz=self._rate_hz or float(f"{(len(frames) - 1) / span_s:.3g}"),
            start_s=frames[0][0],
            bit_depth=bit_depth,
            points=None if newest.is_series else newest.points,
        )

    def fresh(self) -> list[tuple[float, SignalFrame]] | None:
        """The newest frames pushed since the last call, each with its time."""
        with self._lock:
            frames = list(self._unwatched)
            self._unwatched.clear()
        return frames or None

    def clear(self) -> None:
        with self._lock:
            self._unwatched.clear()
            self._frames.clear()
            self._newest, self._spans_window, self._is_new = None, False, False

    def _drop_until(self, time_s: float) -> None:
        while len(self._frames) >= _MIN_WINDOW_FRAMES and self._frames[0][0] <= time_s:
            self._spans_window = True
            if len(self._frames) == _MIN_WINDOW_FRAMES:
                break
            self._frames.popleft()
