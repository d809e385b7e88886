"""What a live source is to its supervisor, and what it hands over."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from maoi.agent.sensors.live.pace import Pace
from maoi.core.clock import Clock
from maoi.core.errors import MaoiError
from maoi.core.types.samples import AUDIO_RATE_HZ, Floats


class LoginRefusedError(MaoiError):
    """Tried again only after minutes, because cameras lock an account after a few wrong logins."""


@dataclass(frozen=True)
class Sound:
    samples: Floats  # mono, at AUDIO_RATE_HZ
    source_rate_hz: int = AUDIO_RATE_HZ


class Connection:
    """One attempt at a source. Once `cancelled` is set, whatever it still delivers is dropped."""

    def __init__(self, clock: Clock, push: Callable[[Any, float], None], pace: Pace | None = None) -> None:
        self.now_s = clock.now_s
        self.pace = pace or Pace(clock.now_s)
        self.cancelled = threading.Event()
        self.faults = 0  # overflows, broken frames, unreadable lines
        self.hint: str | None = None  # the likely cause, should nothing be delivered from here on
        self.warning: str | None = None  # what is amiss although data comes
        # For a source that delivers when asked. A tick may be kept waiting, and a watcher may not.
        self.before_read: Callable[[], None] | None = None
        self.before_fresh: Callable[[], None] | None = None
        self.excused_until_s = -math.inf
        self.first_s: float | None = None
        self.last_s: float | None = None
        self._push = push
        self._lock = threading.Lock()

    def deliver(self, item: object, time_s: float | None = None) -> None:
        """Hand over a Frame, Sound or SignalFrame whose end was sensed at `time_s`, by default now."""
        now_s = self.now_s()
        with self._lock:
            if not self.cancelled.is_set():
                self._push(item, now_s if time_s is None else time_s)
                self.last_s, self.hint = now_s, None
                if self.first_s is None:
                    self.first_s = now_s

    def excuse(self, span_s: float = 0.0) -> None:
        """The source is well, though it delivers nothing now nor for `span_s`. A stall counts from then."""
        self.excused_until_s = self.now_s() + span_s

    def cancel(self) -> None:
        with self._lock:
            self.cancelled.set()


class Source(Protocol):
    """Made from what the user typed and the SensorSettings. A signal source may also have a `rate_hz`, and a
    camera `advice` on how to make it cheaper."""

    description: str  # never holds a password
    opening_s: float  # how much longer than a stall the first data may take

    def run(self, connection: Connection) -> None:
        """Open, deliver until cancelled, and close. Raises if the source is lost; returns at its end."""
