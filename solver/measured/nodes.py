"""Plans for real nodes, from what they measured: one node at a given place, or many sharing a server."""

from collections.abc import Mapping, Sequence

import numpy as np

from maoi.core.types.names import MODALITIES, Modality, Place
from maoi.core.types.plan import EdgeCosts, ModalityLoad, NodeReport, Plan
from maoi.solver.age import Floats, Indices, Mask, device_maoi, growth, modality_growth
from maoi.solver.measured.shared_link import Contention, Uplinks
from maoi.solver.search import prefixes, search

__all__ = ["plan_at", "plan_nodes"]


def plan_at(report: NodeReport, place: Place) -> Plan:
    """The best plan at `place` for a node that plans alone. Without a usable server the plan is local."""
    edge = report.edge
    if place == "edge" and edge is not None:
        return _edge_plan(report, edge, edge.payload_bits / edge.throughput_bps, edge.queue_s)
    busy_s = report.lead_s + sum(load.local_s for load in report.modalities.values()) + report.detector_s
    energy_j = report.base_j + report.local_j
    interval_s = _shortest_interval_s(report, energy_j, busy_s)
    answer_s, elapsed_s = {}, report.lead_s
    for modality in _order(report, interval_s):
        elapsed_s += report.modalities[modality].local_s
        answer_s[modality] = elapsed_s
    return _plan(report, "local", answer_s, energy_j, busy_s)


def plan_nodes(reports: Sequence[NodeReport], *, servers: int = 1) -> list[Plan]:
    """jso-plus for nodes that share one channel, and one queue in front of `servers` replicas."""
    plans = [plan_at(report, "local") for report in reports]
    able = [
        (n, report, report.edge)
        for n, report in enumerate(reports)
        if report.edge and report.place != "local"
    ]
    if not able:
        return plans
    to_beat = [_maoi_to_beat(report, plans[n]) for n, report, _ in able]
    problem = _SharedEdge([(report, edge) for _, report, edge in able], to_beat, servers)
    chosen = np.flatnonzero(search(problem))
    met = problem.contention(chosen, np.zeros_like(chosen), 1)
    for index, (transfer_s, queue_s, interval_s) in zip(chosen, np.transpose(met).tolist(), strict=True):
        n, report, edge = able[index]
        paced = report.model_copy(update={"min_interval_s": interval_s})
        plan = _edge_plan(paced, edge, transfer_s, queue_s)
        # Beside one node's absurd figures, the search loses the others' gains and losses to rounding.
        if report.place == "edge" or plan.maoi <= to_beat[index]:
            plans[n] = plan
    return plans


def predicted_ages(
    report: NodeReport, interval_s: float, system_s: Mapping[Modality, float]
) -> tuple[float, float]:
    """MAoI and AoI, each summed over the streams."""
    ages_s = [(load, interval_s / 2 + system_s[modality]) for modality, load in report.modalities.items()]
    return (
        sum(_slope(load, interval_s) * age_s for load, age_s in ages_s),
        sum(load.streams * age_s for load, age_s in ages_s),
    )


def node_slope(report: NodeReport, interval_s: float) -> float:
    """How much a second more of age in every stream adds to the node's MAoI."""
    return sum(_slope(load, interval_s) for load in report.modalities.values())


def _maoi_to_beat(report: NodeReport, local: Plan) -> float:
    """Leans towards where the node is, or like nodes would swap places at every change of their figures."""
    lean = {None: 0, "local": -1, "edge": 1}[report.now_at]
    return local.maoi * (1 + lean * report.switch_margin)


def _shortest_interval_s(report: NodeReport, energy_j: float, busy_s: float) -> float:
    """MAoI rises with the interval, so the shortest that the node can keep up is the best."""
    return max(report.min_interval_s, energy_j / report.power_budget_w, busy_s)


def _order(report: NodeReport, interval_s: float) -> tuple[Modality, ...]:
    """Smith's rule."""
    loads = report.modalities
    present = (modality for modality in MODALITIES if modality in loads)
    return tuple(sorted(present, key=lambda m: loads[m].local_s / _slope(loads[m], interval_s)))


def _slope(load: ModalityLoad, interval_s: float) -> float:
    return load.streams * modality_growth(interval_s, load.psi, load.event_rate_per_s)


def _rest_s(report: NodeReport, edge: EdgeCosts) -> float:
    return report.lead_s + edge.encode_s + edge.round_trip_s + edge.service_s


def _edge_plan(report: NodeReport, edge: EdgeCosts, transfer_s: float, queue_s: float) -> Plan:
    busy_s = _rest_s(report, edge) + transfer_s + queue_s
    energy_j = report.base_j + edge.encode_j + edge.radio_w * transfer_s
    return _plan(report, "edge", dict.fromkeys(report.modalities, busy_s), energy_j, busy_s)


def _plan(
    report: NodeReport, place: Place, answer_s: dict[Modality, float], energy_j: float, busy_s: float
) -> Plan:
    interval_s = _shortest_interval_s(report, energy_j, busy_s)
    loads = report.modalities
    system_s = {modality: load.sensing_s + answer_s[modality] for modality, load in loads.items()}
    maoi, aoi = predicted_ages(report, interval_s, system_s)
    return Plan(
        place=place,
        interval_s=interval_s,
        order=_order(report, interval_s),
        maoi=maoi,
        aoi=aoi,
        energy_j=energy_j,
        system_s=system_s,
        busy_s=busy_s,
    )


class _SharedEdge:
    """The search's view of the nodes that could offload."""

    work_limit = 150_000

    def __init__(
        self, nodes: list[tuple[NodeReport, EdgeCosts]], local_maoi: list[float], servers: int
    ) -> None:
        self.movable = np.array([report.place == "auto" for report, _ in nodes])
        self._local_maoi = np.array(local_maoi)
        rows = [
            (
                edge.payload_bits / edge.throughput_bps,
                edge.service_s / servers,
                _rest_s(report, edge),
                report.base_j + edge.encode_j,
                edge.radio_w,
                report.power_budget_w,
                report.min_interval_s,
                node_slope(report, report.min_interval_s),
            )
            for report, edge in nodes
        ]
        self._uplinks = Uplinks(*np.array(rows).T.copy())
        loads = [
            [
                (load.streams, load.psi, load.event_rate_per_s, load.sensing_s) if load else (0, 0, 0, 0)
                for load in map(report.modalities.get, MODALITIES)
            ]
            for report, _ in nodes
        ]
        self._streams, self._psi, self._event_rate, self._sensing_s = np.moveaxis(
            np.array(loads, float), 2, 0
        )

    def contention(self, nodes: Indices, group: Indices, groups: int) -> Contention:
        return self._uplinks.take(nodes).paced(group, groups).settle(group, groups)

    def starts(self) -> Mask:
        pinned = ~self.movable
        free = np.flatnonzero(self.movable)
        rankings = (free[np.argsort(-merit[free], kind="stable")] for merit in self.merits(pinned))
        return np.concatenate([pinned[None], *(prefixes(pinned, ranked) for ranked in rankings)])

    def totals(self, decisions: Mask) -> Floats:
        group, nodes = np.nonzero(decisions)
        met = self.contention(nodes, group, len(decisions))
        return self._local_maoi.sum() - np.bincount(group, self._gain(nodes, met), len(decisions))

    def merits(self, decision: Mask) -> list[Floats]:
        """What a node gains at the edge as it is now: in all, and for the delay that it causes the others."""
        everyone, inside = np.arange(len(decision)), np.flatnonzero(decision)
        links, now = self._uplinks, self.contention(inside, np.zeros_like(inside), 1)
        senders = float(np.sum(now.transfer_s / now.interval_s))
        met = links.meeting(senders, float(now.queue_s.max(initial=0)))
        gain = self._gain(everyone, met)
        # A queue's delay grows with the square of its stretch.
        air_price = links.air_s.mean() * (1 + senders) ** 2
        server_price = (met.queue_s + links.server_s) ** 2 / (links.server_s.mean() + 1e-12)
        harm = (air_price * links.air_s + server_price * links.server_s) / met.interval_s
        return [gain, gain / (harm + 1e-12)]

    def _gain(self, nodes: Indices, met: Contention) -> Floats:
        answer_s = self._uplinks.rest_s[nodes] + met.transfer_s + met.queue_s
        slopes = self._streams[nodes] * growth(met.interval_s, self._psi[nodes], self._event_rate[nodes])
        system_s = self._sensing_s[nodes] + answer_s[:, None]
        return self._local_maoi[nodes] - device_maoi(met.interval_s, system_s, slopes)
