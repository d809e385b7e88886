"""Keeps a live source open: notices a stall from outside, and reopens with back-off."""

import functools
import logging
import threading
from typing import Any, Generic, Protocol

from maoi.agent.sensors.live.pace import Pace
from maoi.agent.sensors.live.source import Connection, LoginRefusedError, Source
from maoi.agent.sensors.live.worker import Worker
from maoi.agent.sensors.sensor import SampleT
from maoi.core.backoff import Backoff
from maoi.core.clock import Clock
from maoi.core.errors import MaoiError
from maoi.core.redact import redact
from maoi.core.types.records import Health

log = logging.getLogger(__name__)

FIRST_PAUSE_S = 0.25
LONGEST_PAUSE_S = 10.0
# Four logins in the first half hour, where cameras lock the account after five.
FIRST_LOGIN_PAUSE_S = 180.0
LONGEST_LOGIN_PAUSE_S = 3600.0
MAX_HUNG_THREADS = 3  # a thread stuck in a driver cannot be killed, so their number is capped
_STEADY_S = 10.0  # a connection that lasted this long starts the back-off afresh
_CLOSING_S = 2.0


class Store(Protocol[SampleT]):
    """Where deliveries wait for the next tick or watcher. One thread pushes while another takes."""

    @property
    def is_full(self) -> bool: ...

    def push(self, item: Any, time_s: float, /) -> None: ...

    def take(self, *, partial: bool = False) -> SampleT | None: ...

    def fresh(self) -> Any | None: ...

    def clear(self) -> None: ...


@functools.lru_cache(maxsize=16)  # it is asked for many times a second, and seldom changes
def _health(state: Any, detail: str | None, faults: int) -> Health:
    return Health(state=state, detail=detail, faults=faults)


class LiveSensor(Generic[SampleT]):
    """A source under supervision. What was stored is dropped when the source is lost.

    The state stays "down" through failed attempts and until a whole new window is in, so that one outage
    is two changes of state, however long it lasts.
    """

    is_live = True

    def __init__(self, source: Source, store: Store[SampleT], stall_s: float) -> None:
        self.description = source.description
        self._source, self._store, self._stall_s = source, store, stall_s
        self._pace = Pace()
        self._closing = threading.Event()
        self._wake = threading.Event()
        self._watchdog: threading.Thread | None = None
        self._worker: Worker | None = None
        self._hung: list[Worker] = []
        self._lock = threading.Lock()
        self._connection: Connection | None = None
        self._problem: str | None = None
        self._was_full = False
        self._has_ended = False
        self._faults = 0

    def start(self, clock: Clock) -> None:
        self._pace.now_s = clock.now_s
        self._watchdog = threading.Thread(
            target=self._supervise, args=(clock,), name="maoi-watch", daemon=True
        )
        self._watchdog.start()

    def prepare(self, tick_s: float) -> None:
        self._pace.tick_s = tick_s

    def read(self, now_s: float) -> SampleT | None:
        if (connection := self._connection) and (before_read := connection.before_read):
            before_read()
        self._pace.note_tick()
        return self._store.take(partial=self._has_ended)

    def fresh(self, now_s: float) -> Any | None:
        if (connection := self._connection) and (before_fresh := connection.before_fresh):
            before_fresh()
        fresh = self._store.fresh()
        # Nothing is watched before the sensor is back, or events would start while it is said to be down.
        return fresh if self._problem is None or self._has_ended else None

    def health(self, now_s: float) -> Health:
        with self._lock:
            faults = self._faults + (self._connection.faults if self._connection else 0)
            if self._has_ended:
                return _health("ended", self._problem, faults)
            if self._problem is not None:
                return _health("down", self._problem, faults)
            return (
                _health("ok", self._warning(), faults) if self._was_full else _health("waiting", None, faults)
            )

    def close(self) -> None:
        self._closing.set()
        self._wake.set()
        if self._watchdog is not None:
            self._watchdog.join()

    def _warning(self) -> str | None:
        return self._connection.warning if self._connection else None

    def _supervise(self, clock: Clock) -> None:
        usual = Backoff(LONGEST_PAUSE_S, FIRST_PAUSE_S)
        after_refusal = Backoff(LONGEST_LOGIN_PAUSE_S, FIRST_LOGIN_PAUSE_S, jitter=0.0)
        while not self._closing.is_set():
            backoff = usual
            self._hung = [worker for worker in self._hung if worker.is_alive]
            if len(self._hung) >= MAX_HUNG_THREADS:
                self._problem = "it hangs and cannot be closed; it is tried again when it lets go"
            else:
                connection = Connection(clock, self._push, self._pace)
                if isinstance(self._attempt(connection), LoginRefusedError):
                    backoff = after_refusal
                if self._has_ended:
                    break
                if connection.first_s is not None and clock.now_s() - connection.first_s > _STEADY_S:
                    usual.reset()
                    after_refusal.reset()
            self._closing.wait(backoff.next_pause_s())
        if self._worker is not None:
            self._worker.dismiss(_CLOSING_S)

    def _push(self, item: object, time_s: float) -> None:
        self._store.push(item, time_s)
        if self._store.is_full:
            self._was_full, self._problem = True, None

    def _attempt(self, connection: Connection) -> MaoiError | None:
        outcome: list[MaoiError | None] = []  # why the source stopped; None for its natural end
        self._connection = connection
        self._worker = worker = self._worker or Worker()
        worker.begin(functools.partial(self._read, connection, outcome))
        problem = self._watch(connection, outcome)
        connection.cancel()
        with self._lock:
            self._faults += connection.faults
            self._connection = None
            if problem is not None:
                self._faults += connection.first_s is not None
                self._store.clear()
                self._problem = redact(str(problem))
                log.debug("%s: %s", self.description, self._problem)
            elif not self._closing.is_set():
                self._has_ended, self._problem = True, connection.hint
        if not worker.is_done_within(_CLOSING_S):
            worker.dismiss()
            self._worker, self._hung = None, [*self._hung, worker]
        return problem

    def _watch(self, connection: Connection, outcome: list[MaoiError | None]) -> MaoiError | None:
        """Wait until the source fails or stalls, and say why. None at its end, or ours."""
        opened_s = connection.now_s()
        while True:
            self._wake.clear()
            if self._closing.is_set():
                return None
            if outcome:
                return outcome[0]
            last_s = connection.last_s
            limit_s = self._stall_s + (self._source.opening_s if last_s is None else 0.0)
            heard_s = max(opened_s if last_s is None else last_s, connection.excused_until_s)
            left_s = heard_s + limit_s - connection.now_s()
            if left_s <= 0:
                return MaoiError(
                    connection.hint or f"nothing came for {limit_s:g} s (sensors.stall_s sets the limit)"
                )
            self._wake.wait(min(left_s, self._stall_s))

    def _read(self, connection: Connection, outcome: list[MaoiError | None]) -> None:
        try:
            self._source.run(connection)
            outcome.append(None)
        except MaoiError as error:
            # A copy, since the traceback would keep the source's decoder and buffers alive.
            outcome.append(
                type(error)(str(error)) if isinstance(error, LoginRefusedError) else MaoiError(str(error))
            )
        except (Exception, SystemExit) as error:  # drivers and users' code raise anything
            outcome.append(MaoiError(f"{type(error).__name__}: {error}"))
        self._wake.set()
