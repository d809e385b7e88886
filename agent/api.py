"""The agent, as a Python program uses it."""

import contextlib
import threading
from collections.abc import Generator, Iterator, Sequence

from maoi.agent.assembly import open_node
from maoi.agent.loop import Loop
from maoi.agent.memory import tidying
from maoi.agent.outputs.sink import Sink
from maoi.agent.planning.choosing import policy_maker
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.events import Event
from maoi.core.types.records import SummaryRecord, UpdateRecord

__all__ = ["Agent"]


class Agent:
    """Samples, computes and plans as `settings` say.

    `fast` replays recordings on a simulated clock that skips the waiting. `repeatable` does too, and takes
    time and energy from the calibration, so that the same inputs give the same records. `sinks` get every
    record, beside the consumers that the settings name.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        fast: bool = False,
        repeatable: bool = False,
        sinks: Sequence[Sink] = (),
    ) -> None:
        self.settings = settings or Settings()
        self.summary: SummaryRecord | None = None  # of the last run, once it has ended
        self.is_running = False  # False too while a run exports, calibrates and loads
        self._fast, self._repeatable, self._sinks = fast, repeatable, sinks
        self._stop = threading.Event()

    def run(self, *, updates: int | None = None, duration_s: float | None = None) -> Iterator[UpdateRecord]:
        """Yield each update, until a limit, `stop` or the end of the recordings. With a limit they loop.

        The next update waits for the caller, so slow work belongs on another thread.
        """
        with contextlib.closing(self._told(updates, duration_s)) as told:
            yield from (each for each in told if isinstance(each, UpdateRecord))

    def events(self, *, duration_s: float | None = None) -> Iterator[Event]:
        """Run as `run` does, and yield each event as it is told: commands, objects, presence and states.

        Sensors are not watched while the caller works, so slow work belongs on another thread.
        """
        if not self.settings.watch.tells:
            raise InputError("there are no events while watch.enabled or watch.events is false")
        with contextlib.closing(self._told(None, duration_s)) as told:
            yield from (each for each in told if isinstance(each, Event))

    def _told(
        self, updates: int | None, duration_s: float | None
    ) -> Generator[UpdateRecord | Event, None, None]:
        for name, limit in (("updates", updates), ("duration", duration_s)):
            if limit is not None and not limit > 0:
                raise InputError(f"{name} must be above 0 (got {limit})")
        is_limited = updates is not None or duration_s is not None
        make_policy = policy_maker(self.settings)
        with open_node(
            self.settings, loop=is_limited, fast=self._fast, repeatable=self._repeatable, sinks=self._sinks
        ) as node:
            loop = Loop(node, make_policy(node.settings, node.calibration))
            self.is_running = True
            try:
                told = loop.run_with_events(self._stop, updates, duration_s)
                with tidying() as tidy, contextlib.closing(told):
                    for each in told:
                        yield each
                        tidy()
            finally:
                self.summary, self.is_running = loop.summary, False
                self._stop.clear()

    def stop(self) -> None:
        """End the run after the update under way. Any thread may call this."""
        self._stop.set()
