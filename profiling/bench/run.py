"""Running the benchmark: the contenders take turns, so that the machine's moods hit them alike."""

import contextlib
import dataclasses
import logging
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import get_args

from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.names import NETWORK_OF, NETWORKS, NetworkName
from maoi.models.runtime.engines import sums_saturate
from maoi.models.runtime.loading import identities
from maoi.profiling.bench.agent import OtherMaoi, measure_agent, side_by_side
from maoi.profiling.bench.results import Benchmark, ContenderName, Ratio, Row, Timing
from maoi.profiling.bench.targets import targets
from maoi.profiling.bench.worker import Worker, started, time_calls
from maoi.profiling.calibrate import Steps
from maoi.profiling.machine import this_machine
from maoi.profiling.measure.disturbance import Counters, is_quiet, noise, throttling
from maoi.profiling.measure.inputs import typical_sample
from maoi.profiling.store import current_calibration

__all__ = ["rows_of", "run_benchmark"]

log = logging.getLogger(__name__)

Turns = Mapping[ContenderName, Sequence[Timing]]  # a timing for each round


def run_benchmark(
    settings: Settings,
    *,
    steps: Steps | None = None,
    rounds: int = 15,
    agent_updates: int = 10,
    against: Path | None = None,
) -> Benchmark:
    """Our path is the quickest that the calibration found. No `agent_updates` leaves the whole agent out.

    `against` names another version's checkout or interpreter, whose agent is measured beside ours.
    """
    other = OtherMaoi.at(against) if against else None
    if other and agent_updates < 2:
        raise InputError("--against needs --agent-updates of at least 2")
    names = list(identities(settings.models, NETWORKS))
    calibration = current_calibration(settings, names, steps, budgeted=False)
    networks = identities(settings.models, names, calibration.choices)
    samples = {name: typical_sample(settings, name) for name in names}
    if not is_quiet():
        log.warning("The machine is busy. PyTorch may then take minutes, and the times will say little")
    with contextlib.ExitStack() as stack:
        workers: dict[ContenderName, Worker] = {}
        for contender in get_args(ContenderName):
            log.info("Loading the networks in %s", contender)
            workers[contender] = stack.enter_context(started(contender))
            workers[contender].load(settings.models, calibration.choices, samples)
        log.info("Timing %d rounds", rounds)
        before = _counters(workers.values())
        turns = _take_turns(workers, names, rounds)
        after = _counters(workers.values())
        contenders = {contender: worker.report() for contender, worker in workers.items()}
    tick = [step for name, step in (steps() if steps else {}).items() if name in ("features", "planning")]
    features = (
        _median([time_calls(lambda: [step() for step in tick]) for _ in range(rounds)]) if tick else None
    )
    agent = None
    if agent_updates:
        log.info("Running an agent for %d updates", agent_updates)
        agent = measure_agent(settings, agent_updates)
    if other:
        log.info("Running %s and then this version. The first time, it prepares its networks", other.path)
    compared = side_by_side(other, settings, agent_updates) if other else None
    # Watchers and their looks run between ticks, so only a periodic agent is expected to rest there.
    judged = agent.model_copy(update={"idle_cores": None}) if agent and settings.watch.enabled else agent
    rows, other_work = rows_of(turns), noise(before, after)
    return Benchmark(
        machine=this_machine(),
        rounds=rounds,
        networks=networks,
        rows=rows,
        contenders=contenders,
        features=features,
        agent=agent,
        against=compared,
        core_w=calibration.power.core_w,
        targets=targets(rows, features, judged, noisy=bool(other_work), quick_int8=not sums_saturate()),
        warnings=other_work + throttling(before, after),
    )


def _counters(workers: Iterable[Worker]) -> Counters:
    """The contenders' work is our own, not noise."""
    read = Counters.read()
    return dataclasses.replace(read, own_s=read.own_s + sum(worker.cpu_s() for worker in workers))


def _take_turns(
    workers: Mapping[ContenderName, Worker], names: Sequence[NetworkName], rounds: int
) -> Mapping[NetworkName, Turns]:
    turns: dict[NetworkName, dict[ContenderName, list[Timing]]] = {name: defaultdict(list) for name in names}
    order = list(workers)
    for _ in range(rounds):
        order.append(order.pop(0))  # nobody always follows the same rival
        for name in names:
            for contender in order:
                if name not in workers[contender].skipped:
                    turns[name][contender].append(workers[contender].time(name))
    return turns


def rows_of(turns: Mapping[NetworkName, Turns]) -> dict[str, Row]:
    """A row for each network, and one for the paper's three together."""
    three = [turns[name] for name in NETWORK_OF.values()]
    together = {
        contender: [_total(timings) for timings in zip(*(each[contender] for each in three), strict=True)]
        for contender in three[0]
        if all(contender in each for each in three)
    }
    rows: dict[str, Row] = {name: _row(turns[name]) for name in NETWORK_OF.values()}
    rows["three"] = _row(together)
    if "detector" in turns:
        rows["detector"] = _row(turns["detector"])
    return rows


def _row(turns: Turns) -> Row:
    return Row(
        timings={contender: _median(timings) for contender, timings in turns.items()},
        ratios={
            rival: Ratio.of(timings, turns["maoi"]) for rival, timings in turns.items() if rival != "maoi"
        },
    )


def _total(timings: Sequence[Timing]) -> Timing:
    return Timing(time_s=sum(one.time_s for one in timings), cpu_s=sum(one.cpu_s for one in timings))


def _median(timings: Sequence[Timing]) -> Timing:
    return Timing(
        time_s=statistics.median(one.time_s for one in timings),
        cpu_s=statistics.median(one.cpu_s for one in timings),
    )
