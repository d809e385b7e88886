"""What the networks cost on one machine."""

import json
from pathlib import Path
from typing import Literal

from pydantic import AwareDatetime, Field, NonNegativeFloat, PositiveFloat

from maoi.core.errors import InputError
from maoi.core.files import user_path, write_atomically
from maoi.core.text import read_text
from maoi.core.types.names import NetworkName
from maoi.core.types.results import EngineChoice, NetworkIdentity
from maoi.core.types.schema import Data, refuse_newer, validated

VERSION = 1

# Stand-ins for the steps that a calibration lacks, as multiples of its step "features". They are the ratios
# on one Xeon, and let a file from an earlier release still describe a whole node.
_TIMES_FEATURES = {
    "sensing_image": 0.02,
    "sensing_audio": 0.04,
    "sensing_signal": 0.03,
    "features_image": 0.25,
    "features_audio": 0.7,
    "features_signal": 0.05,
    "comparing_image": 0.2,
    "comparing_audio": 0.2,
    "comparing_signal": 0.05,
    "planning": 0.1,
    "encode": 2.8,
    "encode_image": 0.7,
    "encode_detector": 1.0,  # the picture as it is sent when the detector is to see it too
    "encode_audio": 2.0,
    "encode_signal": 0.1,
    "watch_image": 1.9,
    "watch_audio": 0.25,
    "watch_signal": 0.07,
}


class Law(Data):
    """A cost against input size: pixels for images, seconds for audio, frames for a signal."""

    fixed: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0

    def at(self, size: float) -> float:
        return max(0.0, self.fixed + self.linear * size + self.quadratic * size**2)

    def scaled(self, factor: float) -> "Law":
        return Law(fixed=self.fixed * factor, linear=self.linear * factor, quadratic=self.quadratic * factor)


class Timing(Data):
    """The medians of several runs at one size."""

    size: PositiveFloat
    time_s: PositiveFloat
    cpu_s: NonNegativeFloat
    runs: int
    spread: NonNegativeFloat  # the times' interquartile range over their median
    held_out: bool = False  # no law was fitted to it

    def slowed(self, factor: float) -> "Timing":
        return self.model_copy(update={"time_s": self.time_s * factor, "cpu_s": self.cpu_s * factor})


class Fit(Data):
    law: Law
    held_out_errors: tuple[float, ...] = ()  # predicted over measured, minus 1, in the order of the timings

    def slowed(self, factor: float) -> "Fit":
        return self.model_copy(update={"law": self.law.scaled(factor)})


class Sweep(Data):
    """Times against size, taken with short pauses."""

    timings: tuple[Timing, ...]
    fit: Fit
    paper_fit: Fit  # in proportion to pixels, to seconds, or to the square of the frames
    hot: Timing  # at the working size, back to back
    paced: Timing  # at the working size, after a pause of `Calibration.pace_s`
    paced_one_thread: Timing | None = None  # the same on one thread, if the others had several

    def slowed(self, factor: float) -> "Sweep":
        return Sweep(
            timings=tuple(timing.slowed(factor) for timing in self.timings),
            fit=self.fit.slowed(factor),
            paper_fit=self.paper_fit.slowed(factor),
            hot=self.hot.slowed(factor),
            paced=self.paced.slowed(factor),
            paced_one_thread=self.paced_one_thread and self.paced_one_thread.slowed(factor),
        )


class Trial(Data):
    """One way to run a network. What was not measured is None."""

    choice: EngineChoice
    time_s: NonNegativeFloat | None = None
    cpu_s: NonNegativeFloat | None = None
    load_s: NonNegativeFloat | None = None
    memory_mb: NonNegativeFloat | None = None  # what it keeps
    loading_mb: NonNegativeFloat | None = None  # what it needs on top of that, for a moment
    engine_mb: NonNegativeFloat | None = None  # the engine's own code, which networks share
    accurate: bool | None = None  # None: it was never in line to be picked, so it was not checked
    note: str | None = None


class NetworkCost(Data):
    identity: NetworkIdentity
    base_size: PositiveFloat  # the size that `o_base` refers to
    time_s: Law  # wall time at the agent's pace, front end included
    cpu_s: Law
    flops: Law | None = None
    flops_per_s: NonNegativeFloat | None = None  # `o_base` over the time at `base_size`
    export: str | None = None  # differs when the same weights were exported in another way
    sweep: Sweep | None = None
    trials: tuple[Trial, ...] = ()
    device_w: NonNegativeFloat | None = None  # its accelerator's, above idle, while it runs. None if not read

    @property
    def is_energy_known(self) -> bool:
        """CPU time says nothing of an accelerator's energy."""
        return self.identity.choice.device == "cpu" or self.device_w is not None

    def slowed(self, factor: float) -> "NetworkCost":
        return self.model_copy(
            update={
                "time_s": self.time_s.scaled(factor),
                "cpu_s": self.cpu_s.scaled(factor),
                "flops_per_s": self.flops_per_s and self.flops_per_s / factor,
                "sweep": self.sweep and self.sweep.slowed(factor),
            }
        )


class StepCost(Data):
    """One call of a step that is no network, such as measuring the features or watching one frame."""

    time_s: NonNegativeFloat
    cpu_s: NonNegativeFloat
    payload_bytes: NonNegativeFloat | None = None  # what an encoding step makes

    def slowed(self, factor: float) -> "StepCost":
        return self.model_copy(update={"time_s": self.time_s * factor, "cpu_s": self.cpu_s * factor})


class PowerModel(Data):
    meter: str
    estimated: bool
    core_w: NonNegativeFloat  # above idle, for each busy core
    idle_w: NonNegativeFloat | None = None


class Machine(Data):
    processor: str
    architecture: str
    cores: int  # those that the process may use
    engines: dict[str, str]  # installed, with their versions


class Choices(dict[NetworkName, EngineChoice]):
    """Each network's engine and precision, and the networks for which one thread was picked."""

    on_one_thread: frozenset[NetworkName] = frozenset()


class Calibration(Data):
    version: Literal[1] = 1
    o_base: dict[NetworkName, PositiveFloat]  # FLOPs
    flops_per_multiply_add: Literal[2] = 2
    networks: dict[NetworkName, NetworkCost]
    steps: dict[str, StepCost] = Field(default_factory=dict)  # "features", and those of `_TIMES_FEATURES`
    power: PowerModel
    machine: Machine | None = None
    created: AwareDatetime | None = None
    quick: bool = False
    noisy: bool = False  # other work disturbed the timing
    pace_s: NonNegativeFloat | None = None
    temperature_c: float | None = None  # of the hottest thermal zone, when the timing ended
    warnings: tuple[str, ...] = ()

    @property
    def choices(self) -> Choices:
        choices = Choices({name: cost.identity.choice for name, cost in self.networks.items()})
        choices.on_one_thread = frozenset(
            name
            for name, cost in self.networks.items()
            if cost.identity.threads == 1 and cost.sweep and cost.sweep.paced_one_thread
        )
        return choices

    def step(self, name: str) -> StepCost:
        """As measured, or else estimated from the step "features". A server's calibration has no steps."""
        if name in self.steps:
            return self.steps[name]
        if "features" not in self.steps:
            return StepCost(time_s=0, cpu_s=0)
        return self.steps["features"].slowed(_TIMES_FEATURES[name])

    def accelerator_w(self, name: NetworkName) -> float:
        """What to charge beside CPU time while a network runs. One that no meter read counts as a core."""
        cost = self.networks[name]
        return (cost.device_w or 0.0) if cost.is_energy_known else self.power.core_w

    def energy_j(self, name: NetworkName, size: float) -> float:
        """What a plan charges for one run of a network."""
        cost = self.networks[name]
        return cost.cpu_s.at(size) * self.power.core_w + cost.time_s.at(size) * self.accelerator_w(name)

    def slowed(self, factor: float) -> "Calibration":
        """That of a machine which takes `factor` times as long at the same power, and so more energy."""
        return self.model_copy(
            update={
                "networks": {name: cost.slowed(factor) for name, cost in self.networks.items()},
                "steps": {name: step.slowed(factor) for name, step in self.steps.items()},
            }
        )


def load_calibration(path: str | Path) -> Calibration:
    path = user_path(path)
    wrong = f"{path} is not a file from `maoi calibrate`"
    try:
        stored = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{wrong}, or it is cut short: {error}") from None
    if not isinstance(stored, dict) or "version" not in stored:
        raise InputError(f"{wrong}: it has no version")
    refuse_newer(path, stored["version"], VERSION)
    return validated(Calibration, stored, str(path))


def save_calibration(calibration: Calibration, path: str | Path) -> None:
    write_atomically(user_path(path), calibration.model_dump_json(indent=1).encode() + b"\n")
