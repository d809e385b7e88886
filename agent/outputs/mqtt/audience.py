"""Whether Home Assistant is listening. The broker keeps nothing for it, so its acknowledgement is no proof.

Home Assistant says "online" some seconds after it has subscribed, and its will says "offline". The broker
retains neither, so a node that has just connected does not know.
"""

import time
from collections import deque
from typing import Generic, TypeVar

RETURN_WAIT_S = 20.0  # it reconnects every 10 s, and then takes 5 s to say so
_START_WAIT_S = 600.0  # after a reboot of the broker's host, it may come this much later

T = TypeVar("T")


class Audience(Generic[T]):
    """Keeps the events that went out while Home Assistant may have been away, to send them again."""

    def __init__(self, max_events: int) -> None:
        self._unheard: deque[T] = deque(maxlen=max_events)
        self._is_away = False  # known to be
        self._unsure_until_s = self._hold_until_s = 0.0

    def connected(self, *, has_backlog: bool) -> list[T]:
        """If it was away, it may have come back unseen. What it lacks then joins the backlog."""
        now_s = time.monotonic()
        again = list(self._unheard) if self._is_away else []
        self._unheard.clear()
        self._is_away, self._unsure_until_s = False, now_s + _START_WAIT_S
        self._hold_until_s = now_s + RETURN_WAIT_S if has_backlog or again else 0.0
        return again

    def hold_s(self) -> float:
        """For how much longer events should wait, because Home Assistant may be about to reconnect."""
        return max(0.0, self._hold_until_s - time.monotonic())

    def sent(self, event: T) -> bool:
        """Whether that pushed out an event which it is known to lack."""
        is_lost = self._is_away and len(self._unheard) == self._unheard.maxlen
        if self._is_away or time.monotonic() < self._unsure_until_s:
            self._unheard.append(event)
        return is_lost

    def hear(self, status: bytes) -> list[T]:
        """The events to send again."""
        if status == b"offline" and not self._is_away:
            self._is_away = True
            self._unheard.clear()  # it was there until now
        if status != b"online":
            return []
        again = list(self._unheard) if self._is_away or time.monotonic() < self._unsure_until_s else []
        self._unheard.clear()
        self._is_away, self._unsure_until_s, self._hold_until_s = False, 0.0, 0.0
        return again

    def take_lost(self) -> int:
        """At the end: the events that it is known to lack."""
        lost = len(self._unheard) if self._is_away else 0
        self._unheard.clear()
        return lost
