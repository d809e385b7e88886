"""The loop. Between ticks: watch, look, tell. At a tick: sense, measure, answer, weigh, plan, record."""

import contextlib
import math
import threading
from collections.abc import Callable, Generator, Iterator

from maoi.agent.accounting.energy import Ledger
from maoi.agent.accounting.run_records import Outcome, RunRecords
from maoi.agent.answering.looks import LookRunner
from maoi.agent.answering.reuse import KeptAnswers
from maoi.agent.answering.ticks import TickAnswerer
from maoi.agent.features.content import ContentTracker
from maoi.agent.features.extractor import FeatureExtractor
from maoi.agent.node import Node
from maoi.agent.planning.budget import Budget
from maoi.agent.planning.decision import Decision
from maoi.agent.planning.planner import Planner
from maoi.agent.sensing import Sensing, constant_power_w
from maoi.agent.watching.rounds import Watching
from maoi.core.types.events import Event
from maoi.core.types.records import Features, SummaryRecord, UpdateRecord
from maoi.core.types.samples import Update


class Loop:
    """One run of one node, on one thread. Nothing queues: what falls due during other work waits."""

    def __init__(self, node: Node, extract: Callable[[Update], Features] | None = None) -> None:
        settings = node.settings
        self.summary: SummaryRecord | None = None
        self._clock, self._min_interval_s = node.clock, settings.plan.min_interval_s
        self._ledger = ledger = Ledger(
            node.clock,
            node.cpu_time_s,
            node.meter,
            core_w=node.calibration.power.core_w,
            constant_w=constant_power_w(node),
        )
        budget = Budget(settings, ledger)
        kept = KeptAnswers(settings.features.still_share) if settings.watch.reuses else None
        self._records = RunRecords(node)
        self._sensing = Sensing(node.sensors, settings, node.clock, ledger)
        self._watching = Watching(node, ledger, budget, LookRunner(node, ledger, kept), self._records.notify)
        self._extract = extract or FeatureExtractor()
        self._answerer = TickAnswerer(node, ledger, kept, self._records.answer)
        self._content = ContentTracker(settings.features)
        self._planner = Planner(node, budget)

    def run(
        self, stop: threading.Event, updates: int | None = None, duration_s: float | None = None
    ) -> Generator[UpdateRecord, None, None]:
        with contextlib.closing(self.run_with_events(stop, updates, duration_s)) as told:
            yield from (each for each in told if isinstance(each, UpdateRecord))

    def run_with_events(
        self, stop: threading.Event, updates: int | None = None, duration_s: float | None = None
    ) -> Generator[UpdateRecord | Event, None, None]:
        origin_s = self._records.start(self._watching.kinds, self._watching.commands)
        try:
            self._sensing.start()
            self._watching.start(origin_s)
            yield from self._turns(stop, updates, origin_s + (math.inf if duration_s is None else duration_s))
            yield from self._watching.finish()
        finally:
            self._watching.finish()
            unrecorded_j = self._ledger.settle().total_j if self._watching.kinds else 0.0
            self.summary = self._records.finish(unrecorded_j, self._watching.tally)

    def _turns(
        self, stop: threading.Event, updates: int | None, end_s: float
    ) -> Iterator[UpdateRecord | Event]:
        for tick_s in self._sensing.first_ticks_s(stop):
            yield from self._watching.until(min(tick_s, end_s), stop)
        decision = None
        while tick_s <= end_s:
            if (update := self._sensing.read_at(tick_s, stop, self._watching.modalities)) is None:
                return
            record, decision = self._tick(update, decision or self._planner.first(update))
            yield record
            if update.seq + 1 == updates:
                return
            tick_s = self._sensing.next_tick_s(tick_s, update, decision.plan.interval_s)
            yield from self._watching.until(min(tick_s, end_s), stop)
            if self._watching.has_seen_all and tick_s > self._clock.now_s() + self._min_interval_s:
                return  # a last update would be a long wait for nothing new
        self._clock.sleep_until(end_s, stop)

    def _tick(self, update: Update, decision: Decision) -> tuple[UpdateRecord, Decision]:
        with self._ledger.step("features"):
            features = self._extract(update)
        watched = self._watching.at(update.tick_s)
        answers = self._answerer.answer(update, decision, watched.sighting)
        spent = self._ledger.settle()
        with self._ledger.step("planning"):
            features = features.model_copy(update={"r_img": answers.sighting.r_img})
            content = self._content.observe(features, update.tick_s)
            decision = self._planner.next(update, content, spent, answers.networks)
            health = self._sensing.health()
            outcome = Outcome(update, features, answers, watched.errors, content, spent, health, decision)
            return self._records.add(outcome), decision
