"""A node whose answers come from its networks, and whose time and energy come from a calibration."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from maoi.agent.node import Node
from maoi.agent.outputs.sink import Sink
from maoi.agent.sensors.sensor import Sensor
from maoi.agent.streams import NamedSensor, named
from maoi.core.clock import ManualClock
from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration
from maoi.core.types.names import NetworkName
from maoi.core.types.results import Output
from maoi.core.types.samples import Sample
from maoi.edge.client.interface import Edge
from maoi.models.runtime.loading import Networks

__all__ = ["StandIn", "repeatable_node"]

# The loop's own work around a watch, which no calibration times, in units of the step "planning". On one
# Xeon it took 0.6 ms, and that step 0.3 ms.
_WATCH_OVERHEAD = 2.0


class StandIn:
    """The clock, the CPU time and the meter of the machine that a calibration describes."""

    name, estimated = "calibration", True

    def __init__(self, calibration: Calibration, start_s: float = 0.0) -> None:
        self.calibration, self.clock = calibration, ManualClock(start_s)
        self.idle_w = calibration.power.idle_w
        self._cpu_s = 0.0

    def spend(self, time_s: float, cpu_s: float) -> None:
        self.clock.advance(time_s)
        self._cpu_s += cpu_s

    def perform(self, step: str) -> None:
        cost = self.calibration.step(step)
        self.spend(cost.time_s, cost.cpu_s)
        if step.startswith("watch_"):
            overhead_s = _WATCH_OVERHEAD * self.calibration.step("planning").cpu_s
            self.spend(overhead_s, overhead_s)

    def cpu_time_s(self) -> float:
        return self._cpu_s

    def energy_j(self) -> float:
        return self._cpu_s * self.calibration.power.core_w

    def close(self) -> None:
        pass


class _CalibratedNetworks(Networks):
    def __init__(self, networks: Networks, stand_in: StandIn) -> None:
        super().__init__({name: networks.network(name) for name in networks.identities}, networks.identities)
        self._given, self._stand_in = networks, stand_in

    def run(self, name: NetworkName, sample: Sample) -> Output:
        cost, size = self._stand_in.calibration.networks[name], self.size_of(name, sample)
        self._stand_in.spend(cost.time_s.at(size), cost.cpu_s.at(size))
        return self._given.run(name, sample)


def repeatable_node(
    settings: Settings,
    sensors: Sequence[NamedSensor] | Mapping[Any, Sensor[Any]],
    networks: Networks,
    calibration: Calibration,
    *,
    start_s: float = 0.0,
    sinks: Sequence[Sink] = (),
    connect: Callable[[StandIn], Edge] | None = None,
) -> Node:
    """`sensors` come from `open_streams` or `open_sensors`. `connect` makes a simulated edge server."""
    stand_in = StandIn(calibration.slowed(settings.plan.slowdown), start_s)
    return Node(
        settings,
        stand_in.clock,
        named(settings, sensors) if isinstance(sensors, Mapping) else sensors,
        _CalibratedNetworks(networks, stand_in),
        stand_in.calibration,
        stand_in,
        connect(stand_in) if connect else None,
        sinks,
        stand_in.cpu_time_s,
        stand_in.perform,
    )
