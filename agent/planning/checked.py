"""Holds a policy to its interface, and names it when it fails."""

import logging
import math
import traceback
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from types import TracebackType

from maoi.agent.node import Node
from maoi.agent.policy import Job, LookRequest, Policy, Schedule, State
from maoi.core.errors import InputError, MaoiError
from maoi.core.types.events import Urgency
from maoi.core.types.names import Place
from maoi.solver.age import modality_maoi

log = logging.getLogger(__name__)

_LONGEST_INTERVAL_S = 1e9


class Blame:
    """Turns an exception in its `with` block into an error that names the policy."""

    def __init__(self, policy: str, method: str) -> None:
        self._policy, self._method = policy, method

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        # An InputError is about the user's settings, and is worded for them.
        if not isinstance(error, Exception | SystemExit) or isinstance(error, InputError):
            return
        log.debug("the policy failed", exc_info=error)
        frames = [frame for frame in traceback.extract_tb(trace) if frame.filename != __file__]
        where = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
        cause = f"{type(error).__name__}: {error}{where}"
        raise MaoiError(f"the policy {self._policy} failed in {self._method}: {cause}") from None


class CheckedPolicy(Policy):
    """What comes out of this can be acted on as it is."""

    def __init__(self, policy: Policy, node: Node) -> None:
        super().__init__(node.settings, node.calibration)
        self.name = node.settings.plan.policy
        self.watches = policy.watches and node.settings.watch.tells
        self.reuses = policy.reuses and node.settings.watch.reuses
        self._policy, self._streams = policy, [stream.name for stream in node.streams]
        self._place: Place | None = None  # of the last jobs

    def choose(self, state: State) -> Sequence[Job]:
        with Blame(self.name, "choose"):
            jobs = self._policy.choose(state)
            if not isinstance(jobs, Sequence) or not all(isinstance(job, Job) for job in jobs):
                raise TypeError(f"it must return a list of Job, and gave {jobs!r:.80}")
            self._check_streams(job.stream for job in jobs)
            jobs = [Job(job.stream, self._allowed(job.place)) for job in jobs]
        if jobs:
            self._place = "edge" if any(job.place == "edge" for job in jobs) else "local"
        return jobs

    def plan(self, state: State) -> Schedule:
        with Blame(self.name, "plan"):
            schedule = self._policy.plan(state)
            if not isinstance(schedule, Schedule):
                raise TypeError(f"it must return a Schedule, and gave {schedule!r:.80}")
            if not 0 <= schedule.interval_s <= _LONGEST_INTERVAL_S:
                raise ValueError(f"an interval of {schedule.interval_s} s cannot be kept")
            if schedule.maoi is not None and not math.isfinite(schedule.maoi):
                raise ValueError(f"a MAoI of {schedule.maoi} is no prediction")
            self._check_streams(schedule.streams or ())
        interval_s = max(float(schedule.interval_s), self.settings.plan.min_interval_s)
        return Schedule(
            interval_s,
            schedule.streams,
            str(schedule.reason) or f"the policy {self.name}",
            _plain_maoi(state, interval_s) if schedule.maoi is None else float(schedule.maoi),
            schedule.place or self._place,
        )

    def pace(self, state: State) -> Mapping[str, float]:
        with Blame(self.name, "pace"):
            slowdowns = self._policy.pace(state)
            self._check_streams(slowdowns)
            if not all(slowdown >= 1 for slowdown in slowdowns.values()):
                raise ValueError(f"a slowdown is 1 or more, and it gave {slowdowns!r:.80}")
            return slowdowns

    def admit(self, request: LookRequest) -> tuple[Urgency, Place] | None:
        with Blame(self.name, "admit"):
            if (admitted := self._policy.admit(request)) is None:
                return None
            return Urgency(admitted[0]), self._allowed(admitted[1])

    def _allowed(self, place: Place) -> Place:
        """`plan.place` overrules the policy."""
        if place not in ("local", "edge"):
            raise ValueError(f"a place is 'local' or 'edge', not {place!r:.40}")
        return place if self.settings.plan.place == "auto" else self.settings.plan.place

    def _check_streams(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._streams:
                raise ValueError(f"no stream is named {name!r:.40}; there are {', '.join(self._streams)}")


def _plain_maoi(state: State, interval_s: float) -> float:
    return sum(
        modality_maoi(interval_s, each.window_s + each.costs["local"].time_s, each.psi, each.event_rate_per_s)
        for each in state.streams.values()
    )
