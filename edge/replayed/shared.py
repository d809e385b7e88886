"""One channel and one server, each first come, first served, and the fleet's coordinator."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from maoi.core.types.calibration import Calibration
from maoi.core.types.names import NetworkName
from maoi.core.types.plan import NodeReport, Plan
from maoi.edge.replayed.trace import LinkTrace
from maoi.solver.measured.nodes import plan_nodes

_REPLAN_S = 10.0
_QUEUE_WEIGHT = 0.1


@dataclass(frozen=True)
class Link:
    """The trace is the way up. Answers are small, and take only their half of the round trip."""

    trace: LinkTrace
    round_trip_s: float = 0.04


class Waits(NamedTuple):
    link_s: float
    queue_s: float


class SharedEdge:
    """Nodes must come in the order of time. The run begins `skip_s` into the link's trace."""

    def __init__(self, link: Link, server: Calibration, *, skip_s: float = 0.0) -> None:
        self.link, self.recent_queue_s = link, 0.0
        self._server, self._skip_s = server, skip_s
        self._air_free_s = self._server_free_s = 0.0
        self._reports: dict[str, NodeReport] = {}
        self._plans: dict[str, Plan] = {}
        self._planned_s = -math.inf

    def offers(self, network: NetworkName) -> bool:
        return network in self._server.networks

    def service_s(self, sizes: Mapping[NetworkName, float]) -> float:
        """The networks run side by side: the slowest sets the time, unless the cores run out first."""
        costs = [(self._server.networks[name], size) for name, size in sizes.items()]
        cores = self._server.machine.cores if self._server.machine else 1
        slowest_s = max(cost.time_s.at(size) for cost, size in costs)
        return max(slowest_s, sum(cost.cpu_s.at(size) for cost, size in costs) / cores)

    def sent_s(self, start_s: float, size_bytes: float) -> float:
        """With the channel to itself."""
        return self.link.trace.sent_s(start_s + self._skip_s, 8 * size_bytes) - self._skip_s

    def carry(self, now_s: float, size_bytes: float, service_s: float, patience_s: float) -> Waits | None:
        """None if the answer would be late. The node then stops sending, or the server sheds the job."""
        sent_s = self.sent_s(max(now_s, self._air_free_s), size_bytes)
        self._air_free_s = max(self._air_free_s, min(sent_s, now_s + patience_s))
        waits = Waits(sent_s - now_s + self.link.round_trip_s, max(0.0, self._server_free_s - sent_s))
        if sum(waits) + service_s > patience_s:
            return None
        self._server_free_s = sent_s + waits.queue_s + service_s
        self.recent_queue_s += _QUEUE_WEIGHT * (waits.queue_s - self.recent_queue_s)
        return waits

    def report(self, report: NodeReport) -> None:
        self._reports[report.name] = report

    def plan_for(self, name: str, now_s: float) -> Plan | None:
        """None for a node that has the server to itself."""
        if len(self._reports) > 1 and now_s - self._planned_s >= _REPLAN_S:
            self._plans = dict(zip(self._reports, plan_nodes(list(self._reports.values())), strict=True))
            self._planned_s = now_s
        return self._plans.get(name)
