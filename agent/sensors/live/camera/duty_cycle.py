"""Closes a camera while the budget cannot keep it open, and opens it again in time for each tick."""

import time

from maoi.agent.sensors.live.pace import Saving
from maoi.agent.sensors.live.source import Connection

_CHECK_S = 0.25
_SPARE_S = 0.5


class DutyCycle:
    """When a camera is open and when closed. Charges the CPU time of the thread that reads it."""

    def __init__(self, connection: Connection, opening_s: float) -> None:
        self._connection, self._pace, self._opening_s = connection, connection.pace, opening_s
        self._charged_s = time.thread_time()
        self._opened_s = connection.now_s()
        self._has_delivered = False
        self._lead_s = _SPARE_S  # how long before a tick to open: the slowest opening so far, and some more

    def charge(self) -> None:
        charged_s, self._charged_s = self._charged_s, time.thread_time()
        self._pace.charge(self._charged_s - charged_s)

    def goes_on(self) -> bool:
        """Asked after each frame or packet."""
        self.charge()
        if self._connection.cancelled.is_set():
            return False
        if not self._has_delivered:
            last_s = self._connection.last_s
            if last_s is None or last_s < self._opened_s:
                return True
            self._has_delivered = True
            self._lead_s = max(self._lead_s, last_s - self._opened_s + _SPARE_S)
        if not self._pace.is_deep_in_debt or self._pace.is_tick_within(2 * self._lead_s):
            return True
        self._connection.excuse(self._opening_s)  # closing may wait for the camera's reply
        return False

    def await_next(self, saving: Saving = Saving.CLOSED, least_gap_s: float = 0.0) -> bool:
        """Wait until opening can be paid for or a tick needs it. False once cancelled."""
        connection, pace = self._connection, self._pace
        self.charge()
        while not connection.cancelled.is_set():
            connection.excuse(_CHECK_S)
            early_s = self._opened_s + least_gap_s - connection.now_s()
            if early_s <= 0:
                if pace.is_tick_within(self._lead_s) or not (pace.is_resting or pace.is_in_debt):
                    connection.excuse(self._opening_s if saving is Saving.CLOSED else 0.0)
                    self._opened_s, self._has_delivered = connection.now_s(), False
                    return True
                if not pace.is_resting:
                    pace.note(saving)
            connection.cancelled.wait(min(early_s, _CHECK_S) if early_s > 0 else _CHECK_S)
        return False
