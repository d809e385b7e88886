"""A simulated link and server, which nodes share. Payloads, encoding and the server's times are measured."""

import itertools
import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from maoi.comparison.simulated.measured_costs import Offload, mean_cost
from maoi.comparison.simulated.node import Machine
from maoi.core.backoff import Backoff
from maoi.core.settings import Settings
from maoi.core.types.names import NETWORK_OF, Modality, NetworkName
from maoi.core.types.plan import EdgeCosts, NodeReport, Plan
from maoi.core.types.records import Health, LinkState
from maoi.core.types.results import Outputs, Result
from maoi.core.types.samples import Sample, Update
from maoi.edge.client.interface import EdgeReply, EdgeUnavailable
from maoi.solver.measured.nodes import plan_nodes

_REPLAN_S = 10.0
_QUEUE_WEIGHT = 0.1


@dataclass(frozen=True)
class Link:
    name: str
    phases: tuple[tuple[float, LinkState | None], ...]  # seconds in each state, over and over; None is dead

    def at(self, time_s: float) -> LinkState | None:
        time_s %= sum(duration_s for duration_s, _ in self.phases)
        for duration_s, state in self.phases:
            if (time_s := time_s - duration_s) < 0:
                return state
        return self.phases[-1][1]


class SharedEdge:
    """One channel and one server, each first come, first served, and the fleet's coordinator."""

    def __init__(self, link: Link, *, coordinates: bool) -> None:
        self.link, self.recent_queue_s = link, 0.0
        self._coordinates = coordinates
        self._air_free_s = self._server_free_s = 0.0
        self._reports: dict[str, NodeReport] = {}
        self._plans: dict[str, Plan] = {}
        self._planned_s = -math.inf

    def carry(self, now_s: float, offload: Offload, patience_s: float) -> tuple[float, float] | None:
        """The time on the link and in the server's queue. None if the answer would come too late."""
        if (state := self.link.at(now_s)) is None:
            return None
        sent_s = max(now_s, self._air_free_s) + 8 * offload.payload_bytes / state.throughput_bps
        self._air_free_s = max(self._air_free_s, min(sent_s, now_s + patience_s))
        link_s, queue_s = sent_s - now_s + state.round_trip_s, max(0.0, self._server_free_s - sent_s)
        if link_s + queue_s + offload.server_s > patience_s:
            return None
        self._server_free_s = sent_s + queue_s + offload.server_s
        self.recent_queue_s += _QUEUE_WEIGHT * (queue_s - self.recent_queue_s)
        return link_s, queue_s

    def plan_for(self, report: NodeReport, now_s: float) -> Plan | None:
        self._reports[report.name] = report
        if self._coordinates and len(self._reports) > 1 and now_s - self._planned_s >= _REPLAN_S:
            self._plans = dict(zip(self._reports, plan_nodes(list(self._reports.values())), strict=True))
            self._planned_s = now_s
        return self._plans.get(report.name)


class SimulatedEdgeClient:
    """As `EdgeClient` behaves: it learns the link from offloads and probes, and backs off after a failure."""

    def __init__(
        self,
        machine: Machine,
        shared: SharedEdge,
        offloads: Mapping[bool, Sequence[Offload]],
        settings: Settings,
    ) -> None:
        self._machine, self._shared, self._settings = machine, shared, settings
        self._draws = {detect: itertools.cycle(values) for detect, values in offloads.items()}
        self._means = {detect: _mean_offload(values) for detect, values in offloads.items()}
        self._believed: LinkState | None = None
        self._probe_s, self._backoff = machine.clock.now_s(), Backoff(settings.edge.max_backoff_s, jitter=0)
        self._plan: Plan | None = None

    def usable(self) -> bool:
        while self._probe_s <= self._machine.clock.now_s():
            self._learn(self._shared.link.at(self._probe_s), self._probe_s)
        return self._believed is not None

    def offers(self, network: NetworkName, look_at: Sample | None = None) -> bool:
        return look_at is None  # only ticks were measured

    def look(self, network: NetworkName, sample: Sample) -> EdgeReply:
        raise EdgeUnavailable("the simulated server takes no looks")

    def health(self) -> Health:
        return Health(state="ok") if self.usable() else Health(state="down", detail="no answer in time")

    def link(self) -> LinkState | None:
        return self._believed

    def report(self, report: NodeReport) -> None:
        self._plan = self._shared.plan_for(report, self._machine.clock.now_s()) if self.usable() else None

    def fleet_plan(self) -> Plan | None:
        return self._plan

    def costs(
        self,
        update: Update,
        sizes: Mapping[NetworkName, float],
        detector_share: float,
        core_w: float,
        shares: Mapping[Modality, float] | None = None,
    ) -> EdgeCosts | None:
        if not self.usable() or (link := self._believed) is None:
            return None
        plain, detecting = self._means[False], self._means[True]
        link_s = link.round_trip_s + 8 * detecting.payload_bytes / link.throughput_bps
        if detecting.encode.time_s + link_s + detecting.server_s > self._settings.edge.deadline_s:
            return None

        # An update that holds only some modalities is charged as a whole one, which errs against reuse.
        sending_share = max(shares.values()) if shares else 1.0

        def mixed(without: float, with_detector: float) -> float:
            return sending_share * without + detector_share * (with_detector - without)

        return EdgeCosts(
            payload_bits=8 * mixed(plain.payload_bytes, detecting.payload_bytes),
            throughput_bps=link.throughput_bps,
            round_trip_s=link.round_trip_s,
            encode_s=mixed(plain.encode.time_s, detecting.encode.time_s),
            encode_j=mixed(plain.encode.energy_j, detecting.encode.energy_j),
            radio_w=self._settings.power.radio_w,
            service_s=mixed(plain.server_s, detecting.server_s),
            queue_s=self._shared.recent_queue_s,
        )

    def infer(self, update: Update, detect: bool) -> EdgeReply:
        machine, offload = self._machine, next(self._draws[detect])
        machine.spend(offload.encode)
        sent_s, patience_s = machine.clock.now_s(), self._settings.edge.deadline_s - offload.encode.time_s
        if (waits_s := self._shared.carry(sent_s, offload, patience_s)) is None:
            machine.clock.advance(patience_s)
            self._learn(None, machine.clock.now_s())
            raise EdgeUnavailable("no answer in time")
        machine.clock.advance(sum(waits_s) + offload.server_s)
        self._learn(self._shared.link.at(sent_s), sent_s)
        answers = {
            modality: machine.answer(NETWORK_OF[modality], update.tick_s) for modality in update.samples
        }
        detection = machine.answer("detector", update.tick_s) if detect else None
        result = Result.model_validate({"outputs": Outputs.model_validate(answers), "detection": detection})
        return EdgeReply(result, offload.payload_bytes, offload.encode.time_s, *waits_s, offload.server_s)

    def _learn(self, state: LinkState | None, time_s: float) -> None:
        self._believed = state
        if state:
            self._backoff.reset()
        self._probe_s = time_s + (
            self._settings.edge.probe_interval_s if state else self._backoff.next_pause_s()
        )


def _mean_offload(offloads: Sequence[Offload]) -> Offload:
    encodes, sizes_bytes, server_times_s = zip(*offloads, strict=True)
    return Offload(mean_cost(encodes), round(statistics.fmean(sizes_bytes)), statistics.fmean(server_times_s))
