"""Turns what happened into records, keeps the run's totals, and hands the records to the consumers."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from maoi.agent.accounting.ages import AgeMeter
from maoi.agent.accounting.costs import CostTable
from maoi.agent.accounting.energy import WATCHING, Spent
from maoi.agent.answering.answers import Answer, Answers
from maoi.agent.answering.executor import Run
from maoi.agent.node import Node
from maoi.agent.policy import Schedule
from maoi.agent.records.notices import Notices
from maoi.agent.records.start_record import start_record
from maoi.agent.sensing import Readings
from maoi.core.types.events import EventKind
from maoi.core.types.names import MODALITIES, NetworkName, Place
from maoi.core.types.plan import NodeFigures
from maoi.core.types.records import (
    AgeReset,
    CameraUpdate,
    Features,
    Health,
    OutputRecord,
    Record,
    SummaryRecord,
    UpdateRecord,
)
from maoi.core.types.results import Outputs


class Tick(NamedTuple):
    """Everything that one turn of the loop produced."""

    readings: Readings
    answers: Answers
    runs: Sequence[Run]
    look_errors: Mapping[NetworkName, str]
    spent: Spent
    schedule: Schedule
    between_ticks_w: float  # the background, the watchers and their looks


class RunRecords:
    def __init__(self, node: Node, costs: CostTable, job_counts: Counter[Place]) -> None:
        self.origin_s = node.clock.now_s()  # the time on the clock from which the records count
        self.ended: set[str] = set()  # the streams whose recordings have ended
        self._node, self._job_counts, self._recorded_jobs = node, job_counts, Counter[Place]()
        self._first = {stream.modality: stream.name for stream in node.streams if stream.is_first}
        cameras = [stream.name for stream in node.streams if stream.modality == "image"]
        self._cameras = cameras if len(cameras) > 1 else []
        self._ages = AgeMeter(stream.name for stream in node.streams)
        self._notices = Notices(node, costs)
        self._health: dict[str, Health] = {}
        self._places: Counter[Place] = Counter()
        self._fallbacks = 0
        self._energy_j = 0.0
        self._predicted_area_s2 = 0.0
        self._first_tick_s = self._charged_since_s = 0.0
        self._between_ticks_w = 0.0
        self._last: UpdateRecord | None = None

    def start(self, policy: str, watched: tuple[EventKind, ...], commands: tuple[str, ...]) -> float:
        self.origin_s = self._node.clock.now_s()
        self._publish(start_record(self._node, policy, watched, commands))
        return self.origin_s

    def notify(self, subject: str, problem: str | None, recovery: str) -> None:
        """Tell the user if `subject` has got or lost its problem."""
        for notice in self._notices.on_change(self._now_s(), subject, problem, recovery):
            self._publish(notice)

    def mind_health(self) -> None:
        """Ask the sensors how they are, and tell the consumers of a change."""
        node, now_s, before = self._node, self._node.clock.now_s(), self._health
        self._health = {stream.name: stream.sensor.health(now_s) for stream in node.streams}
        self.ended = {name for name, health in self._health.items() if health.state == "ended"}
        if any(name not in before or before[name].state != each.state for name, each in self._health.items()):
            further = {name: self._health[name] for name in self._cameras[1:]}
            for sink in node.sinks:
                sink.health_changed(self._first_health() | further)

    def answer(self, seq: int, answer: Answer) -> None:
        if answer.stream.is_first and answer.start_s is not None:
            age_s, modality = self._node.clock.now_s() - answer.start_s, answer.stream.modality
            self._publish(OutputRecord(seq=seq, modality=modality, output=answer.output, age_s=age_s))

    def figures(self) -> NodeFigures:
        last = self._last
        return NodeFigures(
            power_w=last.power_w if last else None,
            power_budget_w=self._node.settings.plan.power_budget_w,
            interval_s=last.interval_s if last else None,
            maoi=last.maoi_measured if last else None,
            edge_jobs=self._job_counts["edge"],
            local_jobs=self._job_counts["local"],
        )

    def add(self, tick: Tick) -> UpdateRecord:
        record = self._last = self._account_for(tick)
        for sink in self._node.sinks:
            sink.show(tick.answers.first_samples())
        self._publish(record)
        for notice in self._notices.after(record, self._health):
            self._publish(notice)
        return record

    def finish(
        self, unrecorded_j: float, told: Mapping[EventKind, int], withheld: Mapping[EventKind, int]
    ) -> SummaryRecord:
        """`unrecorded_j` is what watching has cost since the last update."""
        now_s, last, node = self._now_s(), self._last, self._node
        self._energy_j += unrecorded_j
        power_w = last.power_w if last else None
        if last and unrecorded_j:
            power_w = self._mean_power_w(now_s, last.time_s + last.interval_s)
        # A last interval cut short holds only the low ages, so the means end with the last update.
        ages = self._ages.summaries(last.done_s if last else now_s)
        summary = SummaryRecord(
            updates=self._places.total(),
            duration_s=now_s,
            maoi_measured=last.maoi_measured if last else None,
            maoi_predicted=last.maoi_predicted if last else None,
            aoi_measured=last.aoi_measured if last else None,
            power_w=power_w,
            power_budget_w=node.settings.plan.power_budget_w,
            power_estimated=node.is_power_estimated,
            modalities={modality: ages[name] for modality, name in self._first.items()},
            cameras={name: ages[name] for name in self._cameras},
            places=dict(self._places),
            fallbacks=self._fallbacks,
            missed={sink.name: sink.missed for sink in node.sinks if sink.missed},
            energy_j=self._energy_j,
            events_told=dict(told),
            events_withheld=dict(withheld),
        )
        self._publish(summary)
        return summary

    def _account_for(self, tick: Tick) -> UpdateRecord:
        edge, schedule, answers = self._node.edge, tick.schedule, tick.answers.by_stream
        tick_s, done_s = tick.readings.tick_s - self.origin_s, self._now_s()
        resets = {name: reset for name, answer in answers.items() if (reset := self._reset_of(answer))}
        self._ages.add(resets, done_s, self.ended)
        (maoi, aoi), ages_s = self._ages.totals(done_s), self._ages.ages_s(done_s)
        place: Place = "edge" if any(run.place == "edge" for run in tick.runs) else "local"
        fallback = next((run.fallback for run in tick.runs if run.fallback), None)
        self._add_totals(tick, tick_s, place, fallback)
        jobs, self._recorded_jobs = self._job_counts - self._recorded_jobs, self._job_counts.copy()
        first = {modality: answers[name] for modality, name in self._first.items()}
        shown = {modality: answer for modality, answer in first.items() if self._is_shown(answer)}
        answered = sorted(
            (modality for modality in first if self._first[modality] in resets),
            key=lambda modality: resets[self._first[modality]].done_s,
        )
        image, span_s = shown.get("image"), tick_s - self._first_tick_s
        psi = [
            shown[modality].content.psi.get(modality) if modality in shown else None
            for modality in MODALITIES
        ]
        return UpdateRecord(
            seq=tick.readings.seq,
            time_s=tick_s,
            done_s=done_s,
            place=place,
            fallback=fallback,
            interval_s=schedule.interval_s,
            order=tuple(answered),
            reason=schedule.reason,
            features=_merged_features(shown),
            psi=tuple(psi),
            events={
                modality: answer.content.events[modality]
                for modality, answer in shown.items()
                if modality in answer.content.events and not answer.is_held
            },
            event_rate_per_s={
                modality: each.content.event_rate_per_s[modality] for modality, each in first.items()
            },
            outputs=Outputs(**{modality: answer.output for modality, answer in shown.items()}),
            reused=tuple(modality for modality, answer in shown.items() if answer.is_reused),
            held=tuple(modality for modality, answer in shown.items() if answer.is_held),
            boxes=image.boxes.boxes if image else None,
            boxes_age_s=image.boxes.age_s if image else None,
            errors={**tick.look_errors, **{run.network: run.error for run in tick.runs if run.error}},
            teeth={modality: resets[self._first[modality]] for modality in answered},
            age_s={modality: ages_s[name] for modality, name in self._first.items()},
            spent_s=tick.spent.time_s,
            spent_j=tick.spent.energy_j,
            jobs=dict(jobs),
            payload_bytes=sum(run.payload_bytes for run in tick.runs) if place == "edge" else None,
            link=edge.link() if edge else None,
            health=self._first_health(),
            cameras={
                name: self._camera(answers[name], resets.get(name), ages_s[name]) for name in self._cameras
            },
            maoi_planned=schedule.maoi,
            maoi_predicted=self._predicted_area_s2 / span_s if span_s > 0 else schedule.maoi,
            maoi_measured=maoi,
            aoi_measured=aoi,
            power_w=self._mean_power_w(done_s, next_tick_s=tick_s + schedule.interval_s),
        )

    def _add_totals(self, tick: Tick, tick_s: float, place: Place, fallback: str | None) -> None:
        self._places[place] += 1
        self._fallbacks += fallback is not None
        self._energy_j += tick.spent.total_j
        self._between_ticks_w = tick.between_ticks_w
        if self._last is None:
            self._first_tick_s = tick_s
            self._charged_since_s = 0.0 if WATCHING in tick.spent.energy_j else tick_s
        else:
            self._predicted_area_s2 += self._last.maoi_planned * (tick_s - self._last.time_s)

    def _reset_of(self, answer: Answer) -> AgeReset | None:
        if answer.answered_s is None or answer.start_s is None:
            return None
        return AgeReset(
            start_s=answer.start_s - self.origin_s,
            done_s=answer.answered_s - self.origin_s,
            slope=answer.content.slope(answer.stream.modality),
        )

    def _is_shown(self, answer: Answer) -> bool:
        """The last answer of a sensor that has since been lost must not pass for what is there now."""
        is_working = self._health[answer.stream.name].state == "ok"
        return answer.is_reused or answer.was_computed or (answer.is_held and is_working)

    def _camera(self, answer: Answer, reset: AgeReset | None, age_s: float) -> CameraUpdate:
        health = self._health[answer.stream.name]
        if not self._is_shown(answer):
            return CameraUpdate(age_s=age_s, health=health)
        return CameraUpdate(
            output=answer.output,
            reused=answer.is_reused,
            held=answer.is_held,
            age_reset=reset,
            boxes=answer.boxes.boxes,
            boxes_age_s=answer.boxes.age_s,
            i_img=answer.features.i_img,
            r_img=answer.boxes.r_img,
            age_s=age_s,
            health=health,
        )

    def _first_health(self) -> dict[str, Health]:
        health: dict[str, Health] = {modality: self._health[name] for modality, name in self._first.items()}
        return health | ({"edge": self._node.edge.health()} if self._node.edge else {})

    def _mean_power_w(self, done_s: float, next_tick_s: float) -> float:
        """Up to the next tick: an update's energy is spread over the interval that follows it."""
        waiting_s = max(0.0, next_tick_s - done_s)
        energy_j = self._energy_j + self._between_ticks_w * waiting_s
        return energy_j / (done_s + waiting_s - self._charged_since_s)

    def _now_s(self) -> float:
        return self._node.clock.now_s() - self.origin_s

    def _publish(self, record: Record) -> None:
        for sink in self._node.sinks:
            sink.publish(record)


def _merged_features(answers: Mapping[Any, Answer]) -> Features:
    values = {key: value for each in answers.values() for key, value in each.features if value is not None}
    return Features(**values | {"r_img": answers["image"].boxes.r_img if "image" in answers else None})
