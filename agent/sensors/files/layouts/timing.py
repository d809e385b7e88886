"""A frame rate and a steady time line from stamps that come in bursts, pause, stand still or go back."""

from collections.abc import Sequence

import numpy as np

_JITTER = 0.5  # of the usual step; a longer step means that frames are missing
_PAUSE = 4  # usual steps; where a counter shows that no frame is missing, only a pause is left out
_REGULAR_SHARE = 0.75
_EXACT = 1e-3  # of a step
_WHOLE_RATE_TOLERANCE, _COARSE_TOLERANCE = 0.01, 0.1


def measured_rate_hz(stamps_s: Sequence[float], numbers: Sequence[float] | None = None) -> float | None:
    """Frames a second while frames were coming. None if the stamps never advance."""
    steps_s = np.diff(stamps_s)
    moves = np.flatnonzero(steps_s > 0)
    if not len(moves):
        return None
    kept = steps_s >= 0
    if not steps_s.all():
        # Stamps coarser than the frames: only the stretch between two changes has a known length.
        if len(moves) < 2:
            return None
        kept[: moves[0] + 1] = kept[moves[-1] + 1 :] = False
    longest = 1 + _JITTER
    if numbers is not None:
        counts = np.diff(numbers)
        if (following := kept & (counts == np.median(counts))).any() and steps_s[following].any():
            kept, longest = following, _PAUSE
    steps_s = steps_s[kept]
    in_usual_steps = steps_s / _usual_step_s(steps_s)
    regular = abs(in_usual_steps - 1) <= _JITTER
    # Short steps are part of the rate when frames come in bursts, and a backlog when they are the exception.
    steps_s = steps_s[regular if regular.mean() > _REGULAR_SHARE else in_usual_steps <= longest]
    rate_hz = len(steps_s) / float(steps_s.sum())
    # Between coarse stamps, the count of frames may be off by one.
    tolerance = max(
        _WHOLE_RATE_TOLERANCE, 0 if steps_s.all() else min(1.01 / len(steps_s), _COARSE_TOLERANCE)
    )
    is_exact = len(steps_s) > 2 and np.ptp(steps_s) * rate_hz < _EXACT  # 16 ms is 62.5 Hz, not 62
    if abs(rate_hz - round(rate_hz)) <= tolerance * rate_hz and not is_exact:
        return float(round(rate_hz))
    # A row a minute has a step of 60 s, not 59.99.
    return float(f"{rate_hz:.4g}") if rate_hz >= 1 else 1 / float(f"{1 / rate_hz:.4g}")


def _usual_step_s(steps_s: np.ndarray) -> float:
    """The step in which the median instant lies, the few longest aside: in bursts, the one between two."""
    ordered = np.sort(steps_s[steps_s > 0])
    ordered = ordered[: max(1, len(ordered) - 1 - len(ordered) // 50)]
    elapsed = np.cumsum(ordered)
    return float(ordered[np.searchsorted(elapsed, elapsed[-1] / 2)])


class TimeLine:
    """Turns stamps into seconds from the first. One that is missing or does not advance takes a period."""

    def __init__(self) -> None:
        self._origin_s: float | None = None
        self._stamp_s: float | None = None
        self._time_s: float | None = None

    def place(self, stamp_s: float | None, period_s: float) -> float:
        time_s = 0.0 if self._time_s is None else self._time_s + period_s
        if stamp_s is not None:
            if self._origin_s is None or self._stamp_s is None or stamp_s < self._stamp_s:
                self._origin_s = stamp_s - time_s
            elif stamp_s > self._stamp_s:
                time_s = max(stamp_s - self._origin_s, self._time_s or 0.0)
            self._stamp_s = stamp_s
        self._time_s = time_s
        return time_s
