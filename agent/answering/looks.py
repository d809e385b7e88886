"""Running a watcher's look wherever it costs this node less."""

import contextlib
from dataclasses import dataclass
from typing import Any

from maoi.agent.accounting.energy import LOOKS, Ledger
from maoi.agent.answering.dispatch import run_here
from maoi.agent.answering.reuse import KeptAnswers
from maoi.agent.node import Node
from maoi.agent.planning.average import Average
from maoi.core.types.calibration import StepCost
from maoi.core.types.names import NetworkName, Place
from maoi.core.types.results import AudioOutput
from maoi.core.types.samples import AudioSample, Sample
from maoi.edge.client.interface import Edge, EdgeUnavailable

_MAX_SURPRISE = 3.0
_TOLERABLE_WAIT_S = 0.4  # the edge may take this much longer than the node would
_FIRST_PAYLOAD_BYTES = 20_000


@dataclass
class _Cost:
    time_s: Average
    energy_j: Average

    @classmethod
    def starting_at(cls, time_s: float, energy_j: float) -> "_Cost":
        return cls(Average(time_s, prior_count=1), Average(energy_j, prior_count=1))

    def add(self, time_s: float, energy_j: float) -> None:
        for mean, value in ((self.time_s, time_s), (self.energy_j, energy_j)):
            mean.add(min(value, _MAX_SURPRISE * mean.value) if mean.value > 0 else value)


class LookRunner:
    def __init__(self, node: Node, ledger: Ledger, kept: KeptAnswers | None) -> None:
        self.errors: dict[NetworkName, str] = {}  # of each network whose last look failed
        self._node, self._ledger, self._kept = node, ledger, kept
        core_w = node.calibration.power.core_w
        encode = node.calibration.steps.get("encode", StepCost(time_s=0, cpu_s=0))
        self._costs: dict[tuple[NetworkName, Place], _Cost] = {}
        for name in node.networks.identities:
            cost = node.calibration.networks[name]
            time_s, cpu_s = cost.time_s.at(cost.base_size), cost.cpu_s.at(cost.base_size)
            self._costs[name, "local"] = _Cost.starting_at(time_s, cpu_s * core_w)
            # At the edge, the time is that of encoding and of the server. The link's is worked out each time.
            self._costs[name, "edge"] = _Cost.starting_at(encode.time_s, encode.cpu_s * core_w)
        self._payload_bytes = dict.fromkeys(node.networks.identities, _FIRST_PAYLOAD_BYTES)

    def expected(self, name: NetworkName) -> tuple[float, float]:
        """The next look's time and energy."""
        return self._expected_at(name, "edge" if self._edge_for(name, None) else "local")

    def run(self, name: NetworkName, sample: Sample) -> Any:
        """None when the network fails. A look that the edge fails is run here."""
        self.errors.pop(name, None)
        edge = self._edge_for(name, sample)
        output = self._on_edge(edge, name, sample) if edge else None
        if output is None:
            with self._ledger.step(LOOKS) as charge:
                output = run_here(self._node, name, sample, self.errors)
            self._costs[name, "local"].add(charge.time_s, charge.energy_j)
        if self._kept and isinstance(sample, AudioSample) and isinstance(output, AudioOutput):
            self._kept.heard(sample, output)
        return output

    def _on_edge(self, edge: Edge, name: NetworkName, sample: Sample) -> Any:
        reply = None
        with self._ledger.step(LOOKS) as charge, contextlib.suppress(EdgeUnavailable):
            reply = edge.look(name, sample)
        sending_s = reply.link_s if reply else charge.time_s
        self._ledger.add(LOOKS, energy_j=sending_s * self._node.settings.power.radio_w)
        if reply is None:
            return None
        self._costs[name, "edge"].add(reply.encode_s + reply.server_s, charge.energy_j)
        self._payload_bytes[name] = reply.payload_bytes
        return reply.output_of(name)

    def _edge_for(self, name: NetworkName, sample: Sample | None) -> Edge | None:
        edge = self._node.edge
        if edge is None or not edge.usable() or edge.link() is None or not edge.offers(name, sample):
            return None
        if self._node.settings.plan.place == "edge":
            return edge
        (here_s, here_j), (there_s, there_j) = (self._expected_at(name, at) for at in ("local", "edge"))
        return edge if there_j < here_j and there_s < here_s + _TOLERABLE_WAIT_S else None

    def _expected_at(self, name: NetworkName, place: Place) -> tuple[float, float]:
        cost, link_s = self._costs[name, place], 0.0
        if place == "edge" and self._node.edge and (link := self._node.edge.link()):
            link_s = link.round_trip_s + 8 * self._payload_bytes[name] / link.throughput_bps
        return cost.time_s.value + link_s, cost.energy_j.value + link_s * self._node.settings.power.radio_w
