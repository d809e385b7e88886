"""The server's queue: bounded, first come first served, and the stale are shed first."""

import asyncio
import contextlib
import statistics
import time
from collections import deque
from collections.abc import AsyncIterator
from dataclasses import dataclass

from maoi.edge.wire.protocol import Refusal

__all__ = ["Admission"]

_WAIT_MEMORY_S = 10.0
_REMEMBERED = 32


@dataclass(eq=False)
class _Ticket:
    deadline_s: float
    turn: asyncio.Future[bool]  # True: go ahead. False: shed


class Admission:
    """Lets `slots` updates run, and `max_queue` more wait. Belongs to one event loop."""

    def __init__(self, slots: int, max_queue: int) -> None:
        self._free, self._max_queue = slots, max_queue
        self._waiting: deque[_Ticket] = deque()
        self._waits: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED)  # when each ended, and how long

    @property
    def queued(self) -> int:
        return len(self._waiting)

    @property
    def recent_wait_s(self) -> float:
        """The mean over the last seconds, shed updates included. 0 on an idle server."""
        since_s = time.monotonic() - _WAIT_MEMORY_S
        return statistics.fmean([wait_s for at_s, wait_s in self._waits if at_s > since_s] or [0.0])

    @contextlib.asynccontextmanager
    async def slot(self, patience_s: float) -> AsyncIterator[float]:
        """Yields the time waited, or raises a Refusal of status 503 within `patience_s`."""
        start_s = time.monotonic()
        try:
            if self._free:
                self._free -= 1
            else:
                await self._wait(start_s + patience_s)
        finally:
            waited_s = time.monotonic() - start_s
            self._waits.append((start_s + waited_s, waited_s))
        try:
            yield waited_s
        finally:
            self._pass_on()

    async def _wait(self, deadline_s: float) -> None:
        ticket = _Ticket(deadline_s, asyncio.get_running_loop().create_future())
        self._waiting.append(ticket)
        if len(self._waiting) > self._max_queue:
            now_s = time.monotonic()
            stalest = next((one for one in self._waiting if one.deadline_s <= now_s), self._waiting[0])
            self._waiting.remove(stalest)
            stalest.turn.set_result(False)
        try:
            await asyncio.wait([ticket.turn], timeout=max(0.0, deadline_s - time.monotonic()))
        except asyncio.CancelledError:
            if ticket.turn.done() and ticket.turn.result():
                self._pass_on()
            raise
        finally:
            if not ticket.turn.done():
                self._waiting.remove(ticket)
        if not ticket.turn.done() or (not ticket.turn.result() and deadline_s <= time.monotonic()):
            raise Refusal("shed: the update would be stale before its turn", 503)
        if not ticket.turn.result():
            raise Refusal("shed: the queue is full", 503)

    def _pass_on(self) -> None:
        while self._waiting:
            ticket = self._waiting.popleft()
            fresh = ticket.deadline_s > time.monotonic()
            ticket.turn.set_result(fresh)
            if fresh:
                return
        self._free += 1
