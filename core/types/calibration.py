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


class Fit(Data):
    law: Law
    held_out_errors: tuple[float, ...] = ()  # predicted over measured, minus 1, in the order of the timings


class Sweep(Data):
    """Times against size, taken with short pauses."""

    timings: tuple[Timing, ...]
    fit: Fit
    paper_fit: Fit  # in proportion to pixels, to seconds, or to the square of the frames
    hot: Timing  # at the working size, back to back
    paced: Timing  # at the working size, after a pause of `Calibration.pace_s`
    paced_one_thread: Timing | None = None  # the same on one thread, if the others had several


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


class StepCost(Data):
    time_s: NonNegativeFloat
    cpu_s: NonNegativeFloat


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
    steps: dict[str, StepCost] = Field(default_factory=dict)  # "features" and "encode"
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
