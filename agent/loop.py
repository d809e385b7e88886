"""The agent's loop: sense, measure, compute, weigh, plan, publish."""

import math
import threading
from collections.abc import Callable, Generator

from maoi.agent.accounting.energy import Ledger
from maoi.agent.accounting.run_records import Journal, Outcome
from maoi.agent.dispatch import Computer
from maoi.agent.features.content import ContentTracker
from maoi.agent.features.detector_gate import DetectorGate
from maoi.agent.features.extractor import FeatureExtractor
from maoi.agent.node import Node
from maoi.agent.planning.planner import Planner
from maoi.agent.sensing import Sensing, constant_power_w
from maoi.core.types.records import Features, SummaryRecord, UpdateRecord
from maoi.core.types.samples import Update


class Loop:
    """One run of one node. Nothing queues: a tick that comes while an update is running waits for its end."""

    def __init__(self, node: Node, extract: Callable[[Update], Features] | None = None) -> None:
        settings = node.settings
        self.summary: SummaryRecord | None = None
        self._clock = node.clock
        self._ledger = Ledger(
            node.clock,
            node.cpu_time_s,
            node.meter,
            core_w=node.calibration.power.core_w,
            constant_w=constant_power_w(node),
        )
        self._sensing = Sensing(node.sensors, settings, node.clock, self._ledger)
        self._extract = extract or FeatureExtractor()
        self._gate = DetectorGate(settings.features, has_detector="detector" in node.networks.identities)
        self._content = ContentTracker(settings.features)
        self._planner = Planner(node, self._content)
        self._journal = Journal(node, self._planner, self._content, self._gate)
        self._computer = Computer(node, self._ledger, self._journal.answer)

    def run(
        self, stop: threading.Event, updates: int | None = None, duration_s: float | None = None
    ) -> Generator[UpdateRecord, None, None]:
        self._journal.start()
        end_s = self._clock.now_s() + (math.inf if duration_s is None else duration_s)
        try:
            tick_s = self._sensing.start(stop)
            while tick_s <= end_s:
                if (update := self._sensing.read_at(tick_s, stop)) is None:
                    return
                record = self._handle(update)
                yield record
                if update.seq + 1 == updates:
                    return
                tick_s = _next_tick_s(tick_s, update, record.interval_s)
            self._clock.sleep_until(end_s, stop)
        finally:
            self.summary = self._journal.finish()

    def _handle(self, update: Update) -> UpdateRecord:
        with self._ledger.step("features"):
            features = self._extract(update)
            detect = self._gate.wants(update)

        computed = self._computer.compute(update, self._planner.current(update), detect=detect)
        self._gate.keep(update, computed.result, wanted=detect)
        spent = self._ledger.settle()

        with self._ledger.step("planning"):
            features = features.model_copy(update={"r_img": self._gate.r_img(update)})
            content = self._content.observe(features, update.tick_s)
            self._planner.learn(update, spent, detected=detect)
            plan = self._planner.plan(update)
            health = self._sensing.health()
            return self._journal.add(Outcome(update, features, computed, content, spent, health, plan))


def _next_tick_s(planned_s: float, update: Update, interval_s: float) -> float:
    """Waking a moment late does not shift later ticks, and a long delay is not made up for by a burst."""
    is_on_time = update.tick_s - planned_s < 0.01 * interval_s
    return (planned_s if is_on_time else update.tick_s) + interval_s
