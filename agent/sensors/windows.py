"""The newest seconds of sound or signal, in bounded memory. One thread may push while another reads."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import Any

import numpy as np

from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.errors import InputError
from maoi.core.types.samples import AUDIO_RATE_HZ, AudioSample, Floats, Sequel, SignalSample

__all__ = ["AudioWindow", "SignalWindow", "descriptors"]

MAX_WINDOW_FRAMES = 100_000
_MAX_SEQUEL_FRAMES = 1024
_MAX_MEASURED_RATE_HZ = 20_000  # faster frames came in a burst, and their times say nothing
# What is kept for a watcher while a slow network holds the loop.
_MAX_UNWATCHED_S, _MAX_UNWATCHED_FRAMES = 8, 256
_MIN_WINDOW_FRAMES = 2  # D^sig is a difference between frames
# A gap is a pause this many times the step before it. A shorter one than a second is how ports deliver.
_GAP_STEPS, _MIN_GAP_S = 5, 1.0
# Past this, a series' own times count for more than its declared rate.
_STEP_TOLERANCE, _MIN_TRUSTED_STEP_S = 0.25, 0.05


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
    mean = frame.points.mean(axis=0, dtype=np.float64)
    return mean if frame.is_series else mean.astype(np.float32)  # a meter's total needs all its digits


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

    With `rate_hz` the window is at most a fixed number of frames, and none from before a gap. Without, the
    rate is measured from the frames' times. A frame with other columns than the last starts it afresh.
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
        self._step_s = 0.0  # between the two newest frames
        self._taken_s: float | None = None  # the start of the last sample, while no gap has followed it
        self._sequel: list[Floats] = []

    @property
    def is_full(self) -> bool:
        return self._spans_window or len(self._frames) == self._frames.maxlen

    def push(self, frame: SignalFrame, time_s: float) -> None:
        """Add a frame sensed at `time_s`, on the agent's clock."""
        with self._lock:
            if self._newest is not None and frame.columns != self._newest.columns:
                self.clear()
            last_s, last = self._frames[-1] if self._frames else (time_s, None)
            usual_s, self._step_s = self._step_s, time_s - last_s
            if self._rate_hz and self._step_s > max(_MIN_GAP_S, _GAP_STEPS * max(usual_s, 1 / self._rate_hz)):
                self._frames.clear()
                self._spans_window, self._taken_s, last = True, None, None
            self._frames.append((time_s, descriptor := _descriptor(frame, last)))
            if (
                self._taken_s is not None
                and descriptor is not None
                and len(self._sequel) < _MAX_SEQUEL_FRAMES
            ):
                self._sequel.append(descriptor)
            self._unwatched.append((time_s, frame))
            self._newest, self._is_new = frame, True
            # At a known rate, frames that come late must not shorten the window.
            self._drop_until(time_s - self._window_s - (_MIN_GAP_S if self._rate_hz else 0))

    def take(self, *, bit_depth: int = 16, partial: bool = False) -> SignalSample | None:
        """A copy of the window; None if nothing came since the last take or, unless `partial`, until full."""
        with self._lock:
            if self._newest is None or not self._is_new or not (partial or self.is_full):
                return None
            frames, newest = list(self._frames), self._newest
            span_s = frames[-1][0] - frames[0][0]
            if self._rate_hz is None and len(frames) - 1 >= span_s * _MAX_MEASURED_RATE_HZ:
                return None
            follows_s, sequel = self._taken_s, self._sequel
            self._is_new, self._taken_s, self._sequel = False, frames[0][0], []
        known = [descriptor for _, descriptor in frames if descriptor is not None]
        rows = known[:1] * (len(frames) - len(known)) + known
        precision: Any = np.float64 if newest.is_series else np.float32
        return SignalSample(
            descriptors=np.array(rows, precision).reshape(len(rows), len(newest.columns)),
            columns=newest.columns,
            rate_hz=self._true_rate_hz(span_s / max(1, len(frames) - 1), newest.is_series),
            start_s=frames[0][0],
            bit_depth=bit_depth,
            points=None if newest.is_series else newest.points,
            is_series=newest.is_series,
            sequel=Sequel(follows_s, np.array(sequel)) if follows_s is not None and sequel else None,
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
            self._step_s, self._taken_s = 0.0, None

    def _true_rate_hz(self, step_s: float, is_series: bool) -> float:
        """A logger's step may change within a file, and some write only when a value does."""
        if self._rate_hz:
            # Short steps may be those of a burst, and one frame has none.
            is_trusted = is_series and step_s > _MIN_TRUSTED_STEP_S
            if not is_trusted or abs(step_s * self._rate_hz - 1) <= _STEP_TOLERANCE:
                return self._rate_hz
        return float(f"{1 / step_s:.3g}") if step_s < 1 else 1 / float(f"{step_s:.3g}")

    def _drop_until(self, time_s: float) -> None:
        while len(self._frames) >= _MIN_WINDOW_FRAMES and self._frames[0][0] <= time_s:
            self._spans_window = True
            if len(self._frames) == _MIN_WINDOW_FRAMES:
                break
            self._frames.popleft()
