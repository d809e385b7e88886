"""The parts that a run works with. `assembly.py` makes the real ones; simulations bring their own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from maoi.agent.outputs.sink import Sink
from maoi.agent.streams import NamedSensor
from maoi.core.clock import Clock
from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration
from maoi.edge.client.interface import Edge
from maoi.models.runtime.loading import Networks
from maoi.profiling.meters import Meter
from maoi.profiling.meters.cpu_clock import cpu_time_s


@dataclass(frozen=True)
class Node:
    settings: Settings
    clock: Clock
    streams: Sequence[NamedSensor]
    networks: Networks
    calibration: Calibration
    meter: Meter
    edge: Edge | None = None
    sinks: Sequence[Sink] = ()
    cpu_time_s: Callable[[], float] = cpu_time_s
    # Told of each step by its name in the calibration, so that a repeatable node can spend that cost.
    perform: Callable[[str], None] = lambda step: None

    @property
    def is_power_estimated(self) -> bool:
        """Also beside a real meter, if a network runs on an accelerator whose power was never read."""
        costs = (self.calibration.networks[name] for name in self.networks.identities)
        return self.meter.estimated or not all(cost.is_energy_known for cost in costs)
