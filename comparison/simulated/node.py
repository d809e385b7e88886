"""A node on a simulated clock: it senses from a trace, and each step takes what it was measured to take."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from maoi.agent.outputs.sink import Sink
from maoi.comparison.simulated.measured_costs import Cost, StepCosts, mean_cost
from maoi.comparison.simulated.trace import Trace
from maoi.core.clock import Clock, ManualClock
from maoi.core.types.calibration import Calibration, Law
from maoi.core.types.names import Modality, NetworkName
from maoi.core.types.records import Health, Record, UpdateRecord
from maoi.core.types.results import Output
from maoi.core.types.samples import AudioSample, Sample, SignalSample

_NO_VALUES = np.zeros(0, np.float32)  # a made-up trace has only their features


class Machine:
    """The clock, the CPU time and the meter of one node. `offset_s` shifts its view of the trace."""

    name, estimated = "replay of measured costs", True

    def __init__(
        self, trace: Trace, costs: StepCosts, calibration: Calibration, start_s: float, offset_s: float
    ) -> None:
        self.clock = ManualClock(start_s)
        self.trace, self.offset_s = trace, offset_s
        self.core_w, self.idle_w = calibration.power.core_w, calibration.power.idle_w
        self._draws = {name: itertools.cycle(values) for name, values in costs.steps.items()}
        self._background_w, self._busy_j = costs.background_w, 0.0

    def spend(self, cost: Cost) -> None:
        self.clock.advance(cost.time_s)
        self._busy_j += cost.energy_j

    def perform(self, step: str) -> None:
        self.spend(next(self._draws[step]))

    def answer(self, name: NetworkName, tick_s: float) -> Output:
        detection = self.trace.at(tick_s + self.offset_s).detection
        return detection if name == "detector" and detection else self.trace.outputs[name]

    def cpu_time_s(self) -> float:
        return self._busy_j / self.core_w

    def energy_j(self) -> float:
        return self._busy_j + self._background_w * self.clock.now_s()

    def close(self) -> None:
        pass


class TraceSensor:
    is_live = False

    def __init__(self, machine: Machine, modality: Modality) -> None:
        self.description = machine.trace.name
        self._machine, self._modality = machine, modality

    def read(self, now_s: float) -> Sample:
        machine = self._machine
        if self._modality == machine.trace.modalities[0]:
            machine.perform("sensing")
        moment = machine.trace.at(now_s + machine.offset_s)
        start_s = now_s - moment.sensing_s[self._modality]
        if (sample := getattr(moment, self._modality)) is not None:
            return replace(sample, start_s=start_s)
        if self._modality == "audio":
            return AudioSample(_NO_VALUES, start_s)
        return SignalSample(_NO_VALUES, (), 1.0, start_s)

    def health(self, now_s: float) -> Health:
        return Health(state="ok")

    def start(self, clock: Clock) -> None:
        pass

    def prepare(self, tick_s: float) -> None:
        pass

    def close(self) -> None:
        pass


class ReplayedNetwork:
    def __init__(self, machine: Machine, name: NetworkName) -> None:
        self._machine, self._name = machine, name

    def __call__(self, sample: Any) -> Output:
        self._machine.perform(self._name)
        return self._machine.answer(self._name, sample.start_s)

    def size_of(self, sample: Any) -> float:
        return self._machine.trace.sizes[self._name]


class PlanningCost(Sink):
    """Publishing ends the planning step, so this is where that step's measured cost is spent."""

    def __init__(self, machine: Machine) -> None:
        self._machine = machine

    def publish(self, record: Record) -> None:
        if isinstance(record, UpdateRecord):
            self._machine.perform("planning")


def calibrated_to(costs: StepCosts, calibration: Calibration) -> Calibration:
    """The calibration with each network's mean replayed cost, whatever its engine."""
    networks = {}
    for name, network in calibration.networks.items():
        if name in costs.steps:
            time_s, energy_j = mean_cost(costs.steps[name])
            laws = {"time_s": Law(fixed=time_s), "cpu_s": Law(fixed=energy_j / calibration.power.core_w)}
            networks[name] = network.model_copy(update=laws)
    return calibration.model_copy(update={"networks": networks})
