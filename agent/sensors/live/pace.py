"""What a camera may spend, and when its frames are wanted."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import Enum

_SAVED_S = 10.0  # an allowance that is not used is kept this long
_LEAST_SAVINGS_S = 0.25  # of CPU time: enough to open a stream
_LONGEST_DEBT_S = 120.0
_TOLD_S = 120.0  # a saving is reported this long after it was last made, so that the report does not flicker
_LONGEST_POLL_GAP_S = 1.0


class Saving(Enum):
    """From the largest to the smallest."""

    CLOSED = "the budget cannot keep it open, so it is closed between ticks"
    KEY_FRAMES = "the budget cannot pay for decoding every frame, so only key frames are used"
    FEWER_FRAMES = "the budget cannot pay for every frame, so fewer are watched"


class Pace:
    """An account of CPU seconds, which fills at the allowed share of a core. Any thread may use it.

    Work in a driver's own threads, such as libcamera's, is charged to the budget but not to this account.
    """

    def __init__(self, now_s: Callable[[], float] = time.monotonic) -> None:
        self.now_s = now_s
        self.is_resting = False
        self.is_frame_unpaid = False  # the newest frame has yet to be decoded
        self.tick_s: float | None = None  # of the next tick
        self._ticked_s: float | None = None
        self._share: float | None = None
        self._capacity_s = self._credit_s = math.inf
        self._settled_s: float | None = None
        self._saved_s: dict[Saving, float] = {}
        self._polled_s = -math.inf
        self._frame_due_s = math.inf
        self._lock = threading.Lock()

    def allow(self, cpu_share: float) -> None:
        with self._lock:
            self._share = max(cpu_share, 0.0)
            self._capacity_s = max(_LEAST_SAVINGS_S, self._share * _SAVED_S)
            self._credit_s = min(self._credit_s, self._capacity_s)

    def charge(self, cpu_s: float) -> float:
        """Returns what is left."""
        with self._lock:
            if self._share is not None:
                now_s = self.now_s()
                earned_s = 0.0 if self._settled_s is None else self._share * (now_s - self._settled_s)
                left_s = min(self._credit_s + earned_s, self._capacity_s) - cpu_s
                self._credit_s = max(left_s, -2 * self._capacity_s - self._share * _LONGEST_DEBT_S)
                self._settled_s = now_s
            return self._credit_s

    @contextmanager
    def charging(self) -> Iterator[None]:
        began_s = time.thread_time()
        try:
            yield
        finally:
            self.charge(time.thread_time() - began_s)

    @property
    def is_in_debt(self) -> bool:
        return self.charge(0.0) < 0

    @property
    def is_deep_in_debt(self) -> bool:
        return self.charge(0.0) < -self._capacity_s

    @property
    def has_saved_up(self) -> bool:
        return self.charge(0.0) >= self._capacity_s / 2

    def is_tick_within(self, span_s: float) -> bool:
        return self.tick_s is not None and self.tick_s - self.now_s() <= span_s

    def note_tick(self) -> None:
        """Until the loop says otherwise, the next is taken to follow after the same gap."""
        last_s, now_s = self._ticked_s, self.now_s()
        self._ticked_s, self.tick_s = now_s, None if last_s is None else 2 * now_s - last_s

    def note_poll(self) -> None:
        """A watcher asked for a frame, and is taken to ask again after the same gap."""
        now_s = self.now_s()
        gap_s, self._polled_s = now_s - self._polled_s, now_s
        self._frame_due_s = min(self._frame_due_s, now_s + (gap_s / 2 if gap_s < _LONGEST_POLL_GAP_S else 0))

    def claim_for_watcher(self) -> bool:
        """True once between two polls, shortly before the second: for a source that must copy its frames."""
        if self.is_resting or self.now_s() < self._frame_due_s:
            return False
        if self.is_in_debt:
            self.note(Saving.FEWER_FRAMES)
            return False
        self._frame_due_s = math.inf
        return True

    def note(self, saving: Saving) -> None:
        self._saved_s[saving] = self.now_s()

    @property
    def saving(self) -> Saving | None:
        """The largest that was made lately."""
        if not self._saved_s:
            return None
        since_s = self.now_s() - _TOLD_S
        return next((saving for saving in Saving if self._saved_s.get(saving, -math.inf) > since_s), None)
