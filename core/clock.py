"""Clocks. Every age and deadline is read from one that is passed in, never from the wall clock."""

import sys
import threading
import time
from datetime import UTC, datetime, timedelta
from typing import Protocol

EARLY_WAKE_S = 0.02  # a sleep can end this much before its time
REPEATABLE_START = datetime(2000, 1, 1, tzinfo=UTC)  # the date of a ManualClock's zero
# Windows does not hear Ctrl-C during a lock's wait, and no system's wait counts the time spent suspended.
_LONGEST_WAIT_S = 0.5


class Clock(Protocol):
    def now_s(self) -> float:
        """Seconds from an arbitrary origin. Never goes back."""

    def sleep_until(self, time_s: float, stop: threading.Event | None = None) -> None:
        """Return at `time_s`, or as soon as `stop` is set."""


class MonotonicClock:
    """Real time, which goes on while the machine is suspended."""

    def now_s(self) -> float:
        if sys.platform == "linux":
            return time.clock_gettime(time.CLOCK_BOOTTIME)
        if sys.platform == "darwin":
            return time.clock_gettime(time.CLOCK_MONOTONIC)  # `time.monotonic` stops with the lid
        return time.monotonic()

    def sleep_until(self, time_s: float, stop: threading.Event | None = None) -> None:
        stop = stop or threading.Event()
        while (left_s := time_s - self.now_s()) > _LONGEST_WAIT_S:
            if stop.wait(_LONGEST_WAIT_S):
                return
        stop.wait(max(0.0, left_s))


class SkippingClock:
    """Work takes its real time, and waiting takes none: replays files as fast as possible."""

    def __init__(self) -> None:
        self._skipped_s = 0.0

    def now_s(self) -> float:
        return time.monotonic() + self._skipped_s

    def sleep_until(self, time_s: float, stop: threading.Event | None = None) -> None:
        self._skipped_s += max(0.0, time_s - self.now_s())


class ManualClock:
    """Moves only when told to, so that a run on it is repeatable."""

    def __init__(self, start_s: float = 0.0) -> None:
        self._now_s = start_s

    def now_s(self) -> float:
        return self._now_s

    def advance(self, duration_s: float) -> None:
        self._now_s += duration_s

    def sleep_until(self, time_s: float, stop: threading.Event | None = None) -> None:
        self._now_s = max(self._now_s, time_s)


def date_of(clock: Clock, time_s: float) -> datetime:
    """The date of an instant on `clock`, with its zone. It only labels things."""
    if isinstance(clock, ManualClock):
        return REPEATABLE_START + timedelta(seconds=time_s)
    # The wall clock is read anew each time, since a board with no battery sets it some time after it boots.
    now_s = time.monotonic() if isinstance(clock, SkippingClock) else clock.now_s()
    return datetime.fromtimestamp(time.time() + time_s - now_s, UTC).astimezone()
