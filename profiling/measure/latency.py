"""Timing the networks as an agent runs them: one after the other, after a pause."""

import logging
import random
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from maoi.core.types.calibration import Law, StepCost, Sweep, Timing
from maoi.core.types.names import NetworkName
from maoi.profiling.measure.cases import Case, Cases, swept_sizes
from maoi.profiling.measure.laws import best_law, fit_paper, fit_times
from maoi.profiling.meters.cpu_clock import cpu_time_s

__all__ = ["FULL", "QUICK", "Effort", "Stopwatch", "paced_laws", "sweep_networks", "time_steps"]

log = logging.getLogger(__name__)

_REPORT_EVERY_S = 15
SPIN_S = 0.01  # an engine's threads may spin this long after a call


@dataclass(frozen=True)
class Effort:
    quick: bool
    sweep_s: float  # rounds are added until this time is up
    min_rounds: int
    max_rounds: int
    pause_s: float  # before each set of swept sizes
    max_pace_s: float  # a longer pause than this cools the processor no further
    power_s: float  # at rest, and again under load
    light_passes: int = 0  # further passes a round without the detector: short times scatter most
    one_engine: bool = False  # OpenVINO takes seconds to load each network


FULL = Effort(
    False, sweep_s=135, min_rounds=3, max_rounds=40, pause_s=0.02, max_pace_s=2, power_s=5, light_passes=3
)
QUICK = Effort(True, sweep_s=3, min_rounds=3, max_rounds=5, pause_s=0.02, max_pace_s=0.5, power_s=1)
FIRST = replace(QUICK, sweep_s=2.5, min_rounds=2, max_pace_s=0.2, one_engine=True)  # someone is waiting


class Stopwatch:
    """Collects the wall and CPU times of repeated runs."""

    def __init__(self) -> None:
        self.times_s: list[float] = []
        self.cpu_s: list[float] = []

    def time(self, work: Callable[[], object], settle_s: float = 0.0) -> float:
        """CPU time is counted for `settle_s` more."""
        start_cpu_s, start_s = cpu_time_s(), time.perf_counter()
        work()
        self.times_s.append(time.perf_counter() - start_s)
        if settle_s:
            time.sleep(settle_s)
        self.cpu_s.append(cpu_time_s() - start_cpu_s)
        return self.times_s[-1]

    def timing(self, size: float, held_out: bool = False) -> Timing:
        low, median, high = np.percentile(self.times_s, (25, 50, 75)).tolist()
        return Timing(
            size=size,
            time_s=median,
            cpu_s=statistics.median(self.cpu_s),
            runs=len(self.times_s),
            spread=(high - low) / median,
            held_out=held_out,
        )


def sweep_networks(
    networks: Mapping[NetworkName, Cases], effort: Effort, pace_s: float
) -> tuple[dict[NetworkName, Sweep], list[float]]:
    """Each network's sweep, and how long the work of each round took.

    A round has every size, in a new order, so that a slow minute slows all sizes alike.
    """
    swept = {name: _distinct(cases, name, effort.quick) for name, cases in networks.items()}
    working = {name: cases.working for name, cases in networks.items()}
    on_one_thread = {name: cases.on_one_thread for name, cases in networks.items() if cases.on_one_thread}
    watches: dict[tuple[NetworkName, float | str], Stopwatch] = defaultdict(Stopwatch)
    light: dict[NetworkName, Sequence[Case]] = {
        name: cases for name, cases in swept.items() if name != "detector"
    }
    shuffler, rounds_s = random.Random(0), list[float]()

    def time_each_size(chosen: Mapping[NetworkName, Sequence[Case]]) -> float:
        total_s = 0.0
        for row in zip_longest(*(shuffler.sample(cases, len(cases)) for cases in chosen.values())):
            update = {name: case for name, case in zip(chosen, row, strict=True) if case}
            _warm_then_wait(update, effort.pause_s)
            total_s += sum(watches[name, case.size].time(case.run) for name, case in update.items())
        return total_s

    def time_paced(update: Mapping[NetworkName, Case], way: str) -> None:
        time.sleep(pace_s if update else 0)
        for name, case in update.items():
            watches[name, way].time(case.run, SPIN_S)

    _warm_then_wait(on_one_thread, 0)
    start_s = reported_s = time.monotonic()
    while len(rounds_s) < effort.min_rounds or (
        len(rounds_s) < effort.max_rounds and time.monotonic() - start_s < effort.sweep_s
    ):
        rounds_s.append(sum(map(time_each_size, [swept] + [light] * effort.light_passes)))
        for name, case in working.items():
            case.run()
            watches[name, "hot"].time(case.run)
        time_paced(working, "paced")
        time_paced(on_one_thread, "one thread")
        if time.monotonic() - reported_s > _REPORT_EVERY_S:
            reported_s = time.monotonic()
            log.info("Timed %d rounds in %.0f s", len(rounds_s), reported_s - start_s)

    sweeps = {}
    for name, cases in swept.items():
        timings = [
            watches[name, case.size].timing(case.size, held_out=index % 2 == 1 and index < len(cases) - 1)
            for index, case in enumerate(cases)
        ]
        sweeps[name] = Sweep(
            timings=tuple(timings),
            fit=fit_times(timings),
            paper_fit=fit_paper(name, timings),
            hot=watches[name, "hot"].timing(working[name].size),
            paced=watches[name, "paced"].timing(working[name].size),
            paced_one_thread=(
                watches[name, "one thread"].timing(working[name].size) if name in on_one_thread else None
            ),
        )
    return sweeps, rounds_s


def paced_laws(sweep: Sweep) -> tuple[Law, Law]:
    """Wall and CPU time: the sweep's laws, scaled to pass through what was measured at the agent's pace."""
    cpu = best_law([timing.size for timing in sweep.timings], [timing.cpu_s for timing in sweep.timings])
    wall, paced = sweep.fit.law, sweep.paced
    return wall.scaled(paced.time_s / wall.at(paced.size)), cpu.scaled(paced.cpu_s / cpu.at(paced.size))


def time_steps(steps: Mapping[str, Callable[[], object]], effort: Effort) -> dict[str, StepCost]:
    """The agent's own work, each step after a pause. One that returns a StepCost has timed itself."""
    costs = {}
    for name, step in steps.items():
        if isinstance(made := step(), StepCost):
            costs[name] = made
            continue
        watch = Stopwatch()
        for _ in range(effort.max_rounds):
            time.sleep(effort.pause_s)
            watch.time(step)
        costs[name] = StepCost(
            time_s=statistics.median(watch.times_s),
            cpu_s=statistics.median(watch.cpu_s),
            payload_bytes=getattr(made, "size_bytes", None),
        )
    return costs


def _distinct(cases: Cases, name: NetworkName, quick: bool) -> Sequence[Case]:
    """Rising sizes. A network with a size of its own has just one."""
    by_size = {case.size: case for case in map(cases.at, swept_sizes(name, quick))}
    return [by_size[size] for size in sorted(by_size)]


def _warm_then_wait(update: Mapping[NetworkName, Case], pause_s: float) -> None:
    """Engines plan anew when the size changes. An agent keeps to one size, so that is not timed."""
    for case in update.values():
        case.run()
    time.sleep(pause_s)
