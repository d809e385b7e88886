"""Turns what happened into records, keeps the run's totals, and hands the records to the consumers."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from maoi.agent.accounting.ages import AgeMeter
from maoi.agent.accounting.energy import WATCHING, Spent
from maoi.agent.accounting.notices import Notices
from maoi.agent.answering.ticks import Answers
from maoi.agent.features.content import Content
from maoi.agent.node import Node
from maoi.agent.planning.decision import Decision
from maoi.agent.watching.event_book import Tally
from maoi.core.clock import MonotonicClock, date_of
from maoi.core.redact import redact
from maoi.core.types.events import EventKind
from maoi.core.types.names import STREAM_OF, Modality, NetworkName, Place
from maoi.core.types.records import (
    CalibrationInfo,
    Features,
    Health,
    OutputRecord,
    Record,
    StartRecord,
    StreamInfo,
    SummaryRecord,
    Tooth,
    UpdateRecord,
)
from maoi.core.types.samples import Update


@dataclass(frozen=True)
class Outcome:
    """Everything that one turn of the loop produced."""

    update: Update
    features: Features
    answers: Answers
    look_errors: dict[NetworkName, str]
    content: Content
    spent: Spent
    health: dict[Modality, Health]
    decision: Decision


class RunRecords:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._origin_s = node.clock.now_s()
        self._ages = AgeMeter(node.sensors)
        self._notices = Notices(node.sinks, node.settings.plan.power_budget_w)
        self._places: Counter[Place] = Counter()
        self._fallbacks = 0
        self._energy_j = 0.0
        self._predicted_area_s2 = 0.0
        self._first_tick_s = self._charged_since_s = 0.0
        self._between_ticks_w = 0.0
        self._last: UpdateRecord | None = None

    def start(self, watched: tuple[EventKind, ...], commands: tuple[str, ...]) -> float:
        """Returns the time on the clock from which the records count."""
        node, calibration = self._node, self._node.calibration
        self._origin_s = node.clock.now_s()
        self._publish(
            StartRecord(
                name=node.settings.name,
                started_at=date_of(node.clock, self._origin_s).isoformat(timespec="seconds"),
                sources={modality: sensor.description for modality, sensor in node.sensors.items()},
                networks=node.networks.identities,
                power_budget_w=node.settings.plan.power_budget_w,
                power_meter=node.meter.name,
                power_estimated=node.meter.estimated,
                idle_in_budget=node.settings.power.include_idle,
                simulated_clock=not isinstance(node.clock, MonotonicClock),
                settings=_redacted(node.settings.model_dump(mode="json")),
                understood={
                    name: line
                    for name, sensor in node.sensors.items()
                    if (line := getattr(sensor, "understood", None))
                },
                commands=commands,
                watched=watched,
                streams={
                    STREAM_OF[modality]: StreamInfo(modality=modality, description=sensor.description)
                    for modality, sensor in node.sensors.items()
                },
                o_base={
                    name: flops
                    for name, flops in calibration.o_base.items()
                    if name in node.networks.identities
                },
                calibration=CalibrationInfo(
                    file=node.settings.plan.calibration,
                    processor=calibration.machine.processor if calibration.machine else None,
                    created=calibration.created.isoformat(timespec="seconds")
                    if calibration.created
                    else None,
                    quick=calibration.quick,
                ),
            )
        )
        return self._origin_s

    def notify(self, subject: str, problem: str | None, recovery: str) -> None:
        """Tell the user if `subject` has got or lost its problem."""
        for notice in self._notices.on_change(
            self._node.clock.now_s() - self._origin_s, subject, problem, recovery
        ):
            self._publish(notice)

    def answer(self, update: Update, modality: Modality, output: Any) -> None:
        age_s = self._node.clock.now_s() - update.samples[modality].start_s
        self._publish(OutputRecord(seq=update.seq, modality=modality, output=output, age_s=age_s))

    def add(self, outcome: Outcome) -> UpdateRecord:
        record = self._last = self._account_for(outcome)
        for sink in self._node.sinks:
            sink.show(outcome.update)
        self._publish(record)
        for notice in self._notices.after(record, outcome.decision):
            self._publish(notice)
        return record

    def finish(self, unrecorded_j: float, events: Tally) -> SummaryRecord:
        """`unrecorded_j` is what watching has cost since the last update."""
        now_s, last = self._node.clock.now_s() - self._origin_s, self._last
        self._energy_j += unrecorded_j
        power_w = last.power_w if last else None
        if last and unrecorded_j:
            power_w = self._mean_power_w(now_s, last.time_s + last.interval_s)
        # A last interval cut short holds only the low ages, so the means end with the last update.
        summary = SummaryRecord(
            updates=self._places.total(),
            duration_s=now_s,
            maoi_measured=last.maoi_measured if last else None,
            maoi_predicted=last.maoi_predicted if last else None,
            aoi_measured=last.aoi_measured if last else None,
            power_w=power_w,
            power_budget_w=self._node.settings.plan.power_budget_w,
            power_estimated=self._node.meter.estimated,
            modalities=self._ages.summaries(last.done_s if last else now_s),
            places=dict(self._places),
            fallbacks=self._fallbacks,
            missed={sink.name: sink.missed for sink in self._node.sinks if sink.missed},
            energy_j=self._energy_j,
            events_told=events.told,
            events_withheld=events.withheld,
        )
        self._publish(summary)
        return summary

    def _account_for(self, outcome: Outcome) -> UpdateRecord:
        update, answers, content = outcome.update, outcome.answers, outcome.content
        computed, plan = answers.computed, outcome.decision.plan
        edge, origin_s = self._node.edge, self._origin_s
        tick_s, done_s = update.tick_s - origin_s, self._node.clock.now_s() - origin_s
        teeth = {
            modality: Tooth(
                start_s=update.samples[modality].start_s - origin_s,
                done_s=answered_s - origin_s,
                slope=content.slope(modality),
            )
            for modality, answered_s in answers.answered_s.items()
        }
        self._ages.add(
            teeth, done_s, [name for name, health in outcome.health.items() if health.state == "ended"]
        )
        maoi, aoi = self._ages.totals(done_s)
        self._places[computed.place] += 1
        self._fallbacks += computed.fallback is not None
        self._energy_j += outcome.spent.total_j
        self._between_ticks_w = outcome.decision.between_ticks_w
        if self._last is None:
            self._first_tick_s = tick_s
            self._charged_since_s = 0.0 if WATCHING in outcome.spent.energy_j else tick_s
        else:
            self._predicted_area_s2 += self._last.maoi_planned * (tick_s - self._last.time_s)
        span_s = tick_s - self._first_tick_s
        return UpdateRecord(
            seq=update.seq,
            time_s=tick_s,
            done_s=done_s,
            place=computed.place,
            fallback=computed.fallback,
            interval_s=plan.interval_s,
            order=tuple(answers.answered_s),
            reason=outcome.decision.reason,
            features=outcome.features,
            psi=(content.psi.get("image"), content.psi.get("audio"), content.psi.get("signal")),
            events=content.events,
            event_rate_per_s={name: content.event_rate_per_s[name] for name in self._node.sensors},
            outputs=answers.outputs,
            reused=answers.reused,
            boxes=answers.sighting.boxes,
            boxes_age_s=answers.sighting.age_s,
            errors=outcome.look_errors | computed.result.errors,
            teeth=teeth,
            age_s=self._ages.ages_s(done_s),
            spent_s=outcome.spent.time_s,
            spent_j=outcome.spent.energy_j,
            payload_bytes=computed.payload_bytes,
            link=edge.link() if edge else None,
            health={**outcome.health, **({"edge": edge.health()} if edge else {})},
            maoi_planned=plan.maoi,
            maoi_predicted=self._predicted_area_s2 / span_s if span_s > 0 else plan.maoi,
            maoi_measured=maoi,
            aoi_measured=aoi,
            power_w=self._mean_power_w(done_s, next_tick_s=tick_s + plan.interval_s),
        )

    def _mean_power_w(self, done_s: float, next_tick_s: float) -> float:
        """Up to the next tick: an update's energy is spread over the interval that follows it."""
        waiting_s = max(0.0, next_tick_s - done_s)
        energy_j = self._energy_j + self._between_ticks_w * waiting_s
        return energy_j / (done_s + waiting_s - self._charged_since_s)

    def _publish(self, record: Record) -> None:
        for sink in self._node.sinks:
            sink.publish(record)


def _redacted(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _redacted(item) for key, item in value.items()}
    return redact(value) if isinstance(value, str) else value
