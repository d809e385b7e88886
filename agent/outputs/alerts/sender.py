"""Sends one rule's alerts in order, on a thread of its own, so that a dead receiver holds up no other."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from maoi.agent.outputs.alerts.receivers import THREAD_NAME, Alert, NotDelivered
from maoi.agent.outputs.event_pictures import Picture
from maoi.core.backoff import Backoff

MAX_WAITING = 100
MAX_WAIT_S = 600.0  # from the event. After that it is no alert, and the history has it
_FIRST_RETRY_S, _LAST_RETRY_S = 1.0, 60.0


@dataclass(frozen=True)
class _Waiting:
    alert: Alert
    picture: Picture | None
    until_s: float


class Sender:
    def __init__(self, deliver: Callable[[Alert], None]) -> None:
        self.lost = 0
        self.failure: str | None = None
        self._deliver = deliver
        self._changed = threading.Condition()  # guards `lost` and all below
        self._waiting: deque[_Waiting] = deque()  # the first is being sent
        self._is_closing = False
        self._thread = threading.Thread(target=self._work, name=THREAD_NAME, daemon=True)
        self._thread.start()

    def send(self, alert: Alert, picture: Picture | None) -> None:
        with self._changed:
            if len(self._waiting) >= MAX_WAITING:
                del self._waiting[1]
                self.lost += 1
            self._waiting.append(_Waiting(alert, picture, time.monotonic() + MAX_WAIT_S))
            self._changed.notify()

    def stop_retrying(self) -> None:
        """What waits gets one more try."""
        with self._changed:
            self._is_closing = True
            self._changed.notify()

    def close(self, by_s: float) -> None:
        self._thread.join(max(0.0, by_s - time.monotonic()))
        with self._changed:
            self.lost += len(self._waiting)
            self._waiting.clear()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._is_closing)
                if not self._waiting:
                    return
                first = self._waiting[0]
            is_delivered = self._send_with_retries(first)
            with self._changed:
                if self._waiting:  # else `close` has counted it
                    self._waiting.popleft()
                    self.lost += not is_delivered

    def _send_with_retries(self, waiting: _Waiting) -> bool:
        alert = replace(waiting.alert, picture=waiting.picture.result() if waiting.picture else None)
        backoff = Backoff(_LAST_RETRY_S, _FIRST_RETRY_S)
        while time.monotonic() < waiting.until_s:
            is_last_try = self._is_closing
            try:
                self._deliver(alert)
            except Exception as error:  # one of Apprise's many services may raise anything, with its URL
                is_known = isinstance(error, NotDelivered)
                self.failure = str(error) if is_known else type(error).__name__
                if is_last_try or getattr(error, "is_final", False):
                    break
            else:
                self.failure = None
                return True
            with self._changed:
                self._changed.wait_for(lambda: self._is_closing, backoff.next_pause_s())
        return False
