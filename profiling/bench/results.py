"""What a benchmark found. None means not measured."""

import statistics
from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from maoi.core.types.calibration import Machine
from maoi.core.types.names import NetworkName
from maoi.core.types.results import NetworkIdentity
from maoi.core.types.schema import Data

__all__ = ["AgentFigures", "Benchmark", "Contender", "ContenderName", "Ratio", "Row", "Target", "Timing"]

ContenderName = Literal["pytorch", "openvino", "maoi"]


class Timing(Data):
    """Medians for one call."""

    time_s: float
    cpu_s: float  # of all threads, with whatever they burn after the call


class Ratio(Data):
    """Another contender's cost over ours, paired round by round. Above 1, ours is better."""

    time: float
    time_quartiles: tuple[float, float]
    cpu: float

    @classmethod
    def of(cls, theirs: Sequence[Timing], ours: Sequence[Timing]) -> "Ratio":
        pairs = list(zip(theirs, ours, strict=True))
        times = [other.time_s / own.time_s for other, own in pairs]
        low, middle, high = statistics.quantiles(times, n=4, method="inclusive")
        # A coarse process clock, as on Windows, can read zero for a short call.
        cpu = statistics.median(other.cpu_s / max(own.cpu_s, 1e-6) for other, own in pairs)
        return cls(time=middle, time_quartiles=(low, high), cpu=cpu)


class Row(Data):
    timings: dict[ContenderName, Timing]
    ratios: dict[ContenderName, Ratio]


class Contender(Data):
    load_s: float  # from its process's start, imports included
    peak_mb: float
    skipped: dict[NetworkName, str] = Field(default_factory=dict)  # and why


class AgentFigures(Data):
    launch_to_result_s: float
    window_s: float  # the longest one, which no result can precede
    peak_mb: float
    imported_torch: bool | None
    idle_cores: float | None  # between updates
    mean_cores: float | None  # over whole intervals, decoding and networks included
    interval_s: float | None = None  # the mean
    cpu_s_per_tick: float | None = None  # of a whole interval


class SideBySide(Data):
    """Two agents on the sample clips, each with a budget that allows a tick at the shortest interval."""

    other: str  # its checkout or interpreter
    theirs: AgentFigures
    ours: AgentFigures  # with the watchers off, so that it too runs each network at each tick


class Target(Data):
    name: str
    bound: Literal["at least", "at most"]
    limit: float
    unit: str
    measured: float | None
    met: bool | None  # None if it was not measured, or timed on a noisy machine


class Benchmark(Data):
    version: Literal[1] = 1
    machine: Machine
    rounds: int
    networks: dict[NetworkName, NetworkIdentity]
    rows: dict[str, Row]  # by network, and "three" for ResNet-18, DeepSpeech2 and the TFT together
    contenders: dict[ContenderName, Contender]
    features: Timing | None
    agent: AgentFigures | None
    against: SideBySide | None = None
    core_w: float | None = None  # turns CPU time into energy
    targets: list[Target]  # what `--check` judges
    warnings: list[str]
