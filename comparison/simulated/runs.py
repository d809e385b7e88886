"""The real loop, planner, gate and meters of one node or a fleet, on simulated clocks."""

import heapq
import random
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from maoi.agent.loop import Loop
from maoi.agent.node import Node
from maoi.agent.sensing import first_window_s
from maoi.comparison.policies import Policy
from maoi.comparison.policy_scores import Score, Yardstick, mean_score
from maoi.comparison.simulated.edge import Link, SharedEdge, SimulatedEdgeClient
from maoi.comparison.simulated.measured_costs import MeasuredCosts
from maoi.comparison.simulated.node import (
    Machine,
    PlanningCost,
    ReplayedNetwork,
    TraceSensor,
    calibrated_to,
)
from maoi.comparison.simulated.trace import Trace
from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration
from maoi.core.types.records import Features, UpdateRecord
from maoi.core.types.samples import Update
from maoi.models.runtime.loading import Networks

_MIN_UPDATES = 3  # however long the interval, so that there is something to score


class Run(NamedTuple):
    records: list[UpdateRecord]
    offset_s: float  # the time in the trace at which the run began


@dataclass(frozen=True)
class Simulation:
    settings: Settings
    calibration: Calibration
    trace: Trace
    costs: MeasuredCosts
    yardstick: Yardstick

    def score(self, policies: Sequence[Policy], link: Link | None, duration_s: float) -> Score:
        runs = self.runs(policies, link, duration_s)
        return mean_score([self.yardstick.score(run.records, run.offset_s) for run in runs])

    def runs(self, policies: Sequence[Policy], link: Link | None, duration_s: float) -> list[Run]:
        """A policy for each node. They start at different times, and at different places in the recording."""
        seeded, shortest_s = random.Random(0), self.settings.plan.min_interval_s
        first_tick_s = first_window_s(self.trace.modalities, self.settings)
        shared = SharedEdge(link, coordinates=policies[0].place == "auto") if link else None
        runs, due = [], []
        for index, policy in enumerate(policies):
            start_s = seeded.uniform(0, policy.interval_s or shortest_s) if index else 0.0
            offset_s = self.trace.length_s * index / len(policies) - first_tick_s
            loop = self._loop(policy, None if policy.place == "local" else shared, index, start_s, offset_s)
            runs.append(Run([], start_s + offset_s))
            due.append((start_s + first_tick_s, index, start_s, loop.run(threading.Event())))
        # Whichever node ticks next runs next, so that they meet on the link in the order of time.
        heapq.heapify(due)
        while due:
            _, index, start_s, updates = heapq.heappop(due)
            runs[index].records.append(record := next(updates))
            next_s = max(record.time_s + record.interval_s, record.done_s)
            if next_s <= duration_s or len(runs[index].records) < _MIN_UPDATES:
                heapq.heappush(due, (start_s + next_s, index, start_s, updates))
        return runs

    def _loop(
        self, policy: Policy, shared: SharedEdge | None, index: int, start_s: float, offset_s: float
    ) -> Loop:
        settings = policy.applied_to(self.settings).model_copy(update={"name": f"node {index}"})
        steps = self.costs.connected if shared else self.costs.local
        steps = self.costs.plain_pytorch if policy.plain_pytorch else steps
        calibration = calibrated_to(steps, self.calibration)
        machine = Machine(self.trace, steps, calibration, start_s, offset_s)
        networks = Networks(
            {name: ReplayedNetwork(machine, name) for name in self.trace.sizes},
            {name: calibration.networks[name].identity for name in self.trace.sizes},
        )
        sensors = {modality: TraceSensor(machine, modality) for modality in self.trace.modalities}
        edge = SimulatedEdgeClient(machine, shared, self.costs.offloads, settings) if shared else None
        sinks = [PlanningCost(machine)]
        node = Node(
            settings, machine.clock, sensors, networks, calibration, machine, edge, sinks, machine.cpu_time_s
        )
        from_trace = self.trace.extractor(offset_s)

        def extract(update: Update) -> Features:
            machine.perform("features")
            if policy.reuse and "comparing" in steps.steps:
                machine.perform("comparing")
            return from_trace(update)

        return Loop(node, extract)
