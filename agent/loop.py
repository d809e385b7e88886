"""The loop: streams -> watchers -> jobs -> policy -> executor -> answers -> events, ages -> outputs."""

import contextlib
import math
import threading
from collections.abc import Generator, Iterator

from maoi.agent.accounting.costs import CostTable
from maoi.agent.accounting.energy import Ledger
from maoi.agent.accounting.store import EnergyStore
from maoi.agent.answering.answers import Answers
from maoi.agent.answering.executor import Executor
from maoi.agent.node import Node
from maoi.agent.planning.checked import CheckedPolicy
from maoi.agent.planning.choosing import policy_maker
from maoi.agent.policy import Policy, Schedule
from maoi.agent.records.run_records import RunRecords, Tick
from maoi.agent.sensing import Readings, Sensing, constant_power_w
from maoi.agent.situation import Situation
from maoi.agent.watching.looking import Looking
from maoi.agent.watching.rounds import Watching
from maoi.core.types.events import Event
from maoi.core.types.records import SummaryRecord, UpdateRecord

Step = UpdateRecord | Event | float


class Loop:
    """One run of one node, on one thread. Nothing queues: what falls due during other work waits."""

    def __init__(self, node: Node, policy: Policy | None = None) -> None:
        self.summary: SummaryRecord | None = None
        self._node = node
        self._policy = CheckedPolicy(
            policy or policy_maker(node.settings)(node.settings, node.calibration), node
        )
        self._ledger = ledger = Ledger(
            node.clock,
            node.cpu_time_s,
            node.meter,
            core_w=node.calibration.power.core_w,
            constant_w=constant_power_w(node),
            perform=node.perform,
        )
        watches, reuses = self._policy.watches, self._policy.reuses
        self._store = store = EnergyStore(node.settings.plan, ledger)
        self._costs = costs = CostTable(node, ledger.constant_w, is_watched=watches)
        executor = Executor(node, ledger, costs)
        self._records = records = RunRecords(node, costs, executor.counts)
        self._sensing = Sensing(node, ledger, is_watched=watches)
        self._answers = answers = Answers(node, ledger, costs, executor, records.answer, reuses=reuses)
        self._looking = Looking(node, costs, store, self._policy, executor, answers)
        self._watching = Watching(node, ledger, costs, self._policy, self._looking, records)
        self._situation = Situation(node, costs, store, answers, self._watching, records)

    def _turns(self, stop: threading.Event, updates: int | None, end_s: float) -> Iterator[Step]:
        sensing, watching, clock = self._sensing, self._watching, self._node.clock
        for tick_s in sensing.first_ticks_s(stop):
            yield from watching.until(min(tick_s, end_s), stop, self._situation.state)
        while tick_s <= end_s:
            yield tick_s
            if (readings := sensing.read_at(tick_s, stop, watching.names)) is None:
                return
            record, schedule, ended_events = self._tick(readings)
            yield record
            yield from ended_events
            if record.seq + 1 == updates:
                return
            tick_s = sensing.next_tick_s(tick_s, readings.tick_s, schedule.interval_s, schedule.streams)
            # Between ticks: streams -> watchers -> looks -> policy -> executor -> events -> outputs.
            yield from watching.until(min(tick_s, end_s), stop, self._situation.state)
            if watching.has_seen_all and tick_s > clock.now_s() + self._node.settings.plan.min_interval_s:
                return  # a last update would be a long wait for nothing new
        clock.sleep_until(end_s, stop)

    def _tick(self, readings: Readings) -> tuple[UpdateRecord, Schedule, list[Event]]:
        situation, answers, watching = self._situation, self._answers, self._watching
        situation.tick_s = readings.tick_s
        answers.measure(readings)  # streams -> features, and the jobs that reuse cannot save
        with self._ledger.step("planning"):
            self._costs.see(answers.first_samples())
            jobs = self._policy.choose(situation.state())  # ages, cost table, store -> policy
        runs = answers.compute(jobs, watching.boxes(readings.tick_s))  # executor -> answers
        spent = self._store.settle()  # -> energy store
        with self._ledger.step("planning", "planning"):
            self._costs.learn_tick(spent, is_first=readings.seq == 0)
            self._records.mind_health()
            state = situation.reported_state()
            ended_events = watching.pace(state)  # policy -> each watcher's rate
            situation.schedule = schedule = self._policy.plan(state)  # policy -> the next tick
            between_ticks_w = state.background_w + watching.power_w + watching.looks_w
            tick = Tick(readings, answers, runs, self._looking.errors, spent, schedule, between_ticks_w)
            return self._records.add(tick), schedule, ended_events  # ages -> outputs

    def steps(
        self, stop: threading.Event, updates: int | None = None, duration_s: float | None = None
    ) -> Generator[Step, None, None]:
        """A number is the clock's time for the next work, so that simulated nodes can take turns."""
        watching = self._watching
        origin_s = self._records.start(self._policy.name, watching.kinds, watching.commands)
        try:
            self._sensing.start()
            watching.start(origin_s)
            yield from self._turns(stop, updates, origin_s + (math.inf if duration_s is None else duration_s))
            yield from watching.finish()
        finally:
            watching.finish()
            unrecorded_j = self._ledger.settle().total_j if watching.kinds else 0.0
            self.summary = self._records.finish(unrecorded_j, watching.told, watching.withheld)

    def run_with_events(
        self, stop: threading.Event, updates: int | None = None, duration_s: float | None = None
    ) -> Generator[UpdateRecord | Event, None, None]:
        with contextlib.closing(self.steps(stop, updates, duration_s)) as steps:
            yield from (each for each in steps if isinstance(each, UpdateRecord | Event))

    def run(
        self, stop: threading.Event, updates: int | None = None, duration_s: float | None = None
    ) -> Generator[UpdateRecord, None, None]:
        with contextlib.closing(self.steps(stop, updates, duration_s)) as steps:
            yield from (each for each in steps if isinstance(each, UpdateRecord))
