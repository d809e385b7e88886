"""Measuring what the networks cost on this machine."""

import functools
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration, Law, NetworkCost, PowerModel
from maoi.core.types.names import NETWORKS, NetworkName
from maoi.core.types.results import Device, EngineChoice
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.engines import DeviceFailure, open_graph
from maoi.models.runtime.loading import identities
from maoi.models.store.cache import export_all
from maoi.profiling.engines.choosing import choose
from maoi.profiling.machine import export_of, this_machine
from maoi.profiling.measure.cases import BASE_SIZES, Cases
from maoi.profiling.measure.disturbance import Counters, doubts, noise, slowdown, throttling
from maoi.profiling.measure.flops import Uncounted, count_network
from maoi.profiling.measure.latency import FULL, QUICK, Effort, paced_laws, sweep_networks, time_steps
from maoi.profiling.measure.power import assumed_power, measure_accelerator_w, measure_power, with_settings
from maoi.profiling.meters.discovery import SYSFS, find_source
from maoi.profiling.meters.interface import MeterUnavailable, Source

__all__ = ["Steps", "calibrate", "measure"]

log = logging.getLogger(__name__)

# Makes the agent's own steps, by name.
Steps = Callable[[], Mapping[str, Callable[[], object]]]


def calibrate(
    settings: Settings,
    *,
    names: Iterable[NetworkName] = NETWORKS,
    steps: Steps | None = None,
    quick: bool = False,
) -> Calibration:
    """Pick engines, count FLOPs, and time the networks and `steps`. Takes 2 to 3 minutes unless `quick`."""
    calibration = measure(settings, names, steps, QUICK if quick else FULL)
    return with_settings(calibration, settings.power)


def measure(
    settings: Settings,
    names: Iterable[NetworkName],
    steps: Steps | None,
    effort: Effort,
    *,
    must_count: bool = False,
    sysfs: Path = SYSFS,
) -> Calibration:
    """The power is as measured or assumed, whatever the settings state.

    FLOPs that cannot be counted are left out with a warning: a plan needs times only. `must_count` raises.
    """
    names = list(names)
    try:
        return _measure(settings, names, steps, effort, must_count, sysfs)
    except DeviceFailure as failure:  # it passed its trial, and then failed at another size or for good
        log.warning("Measuring the processor instead, as %s", failure)
    models = settings.models.model_copy(update={"device": "cpu"})
    return _measure(settings.model_copy(update={"models": models}), names, steps, effort, must_count, sysfs)


def _measure(
    settings: Settings,
    names: Iterable[NetworkName],
    steps: Steps | None,
    effort: Effort,
    must_count: bool,
    sysfs: Path,
) -> Calibration:
    wanted = set(names)
    names = [name for name in NETWORKS if name in wanted and recipe_for(name, settings.models)]
    find_source(settings.power.meter, sysfs)  # bad settings and files are refused before the long part
    own_steps = steps() if steps else {}
    export_all(filter(None, (recipe_for(name, settings.models) for name in names)), settings.models)
    choices, trials, warnings = choose(settings, names, effort.quick, one_engine=effort.one_engine)
    found = identities(settings.models.model_copy(update={"device": "auto"}), names, choices)

    log.info("Counting FLOPs")
    counts: dict[NetworkName, tuple[float | None, float | None, Law | None]] = {}
    for name in names:
        try:
            counts[name] = count_network(settings, name, found[name].threads)
        except Uncounted as error:
            if must_count:
                raise
            counts[name] = None, None, None
            warnings.append(f"FLOPs are missing: {error}")

    log.info("Timing the networks")
    cases = {name: _cases(settings, name, one.choice, one.threads) for name, one in found.items()}
    for name, one in found.items():
        if one.threads > 1 and settings.models.threads is None and one.choice.device == "cpu":
            cases[name].on_one_thread = _cases(settings, name, one.choice, 1).working
    pace_s, before = min(settings.plan.min_interval_s, effort.max_pace_s), Counters.read()
    step_costs = time_steps(own_steps, effort)  # first, since a watcher may refuse its settings
    sweeps, rounds_s = sweep_networks(cases, effort, pace_s)
    after = Counters.read()
    other_work = noise(before, after)
    warnings += other_work + throttling(before, after) + slowdown(rounds_s)
    if not effort.quick:  # a few runs say little about scatter
        warnings += doubts(sweeps)
    on_processor = [cases[name].working for name in names if choices[name].device == "cpu"]
    power = core_power(
        find_source(settings.power.meter, sysfs), [one.run for one in on_processor], effort, warnings
    )

    networks = {}
    for name, (counted_size, base_flops, flops) in counts.items():
        base_size = counted_size or cases[name].at(BASE_SIZES[name]).size
        time_s, cpu_s = paced_laws(sweeps[name])
        networks[name] = NetworkCost(
            identity=found[name],
            base_size=base_size,
            time_s=time_s,
            cpu_s=cpu_s,
            flops=flops,
            flops_per_s=base_flops / time_s.at(base_size) if base_flops else None,
            export=export_of(settings.models, name),
            sweep=sweeps[name],
            trials=trials[name],
            device_w=accelerator_power(name, choices[name].device, cases[name].working.run, effort, warnings),
        )
    for warning in warnings:
        log.warning("%s", warning)
    return Calibration(
        o_base={name: base_flops for name, (_, base_flops, _) in counts.items() if base_flops},
        networks=networks,
        steps=step_costs,
        power=power,
        machine=this_machine(),
        created=datetime.now(UTC).replace(microsecond=0),
        quick=effort.quick,
        noisy=bool(other_work),
        pace_s=pace_s,
        temperature_c=after.temperature_c,
        warnings=tuple(warnings),
    )


def _cases(settings: Settings, name: NetworkName, choice: EngineChoice, threads: int) -> Cases:
    open_file = functools.partial(open_graph, choice=choice, threads=threads)
    # An NPU takes fixed sizes only.
    return Cases(settings, name, choice.precision, open_file, open_file, all_fixed=choice.device == "npu")


def core_power(
    source: Source | None, runs: Sequence[Callable[[], object]], effort: Effort, warnings: list[str]
) -> PowerModel:
    """While `runs` repeat on the processor."""
    if source is None or not runs:
        return assumed_power()
    try:
        if effort.quick and source.lag_s:
            raise MeterUnavailable("it is too slow for a quick calibration. Run `maoi calibrate`")
        log.info("Measuring power with %s", source.name)
        return measure_power(source, lambda: [run() for run in runs], effort.power_s)
    except MeterUnavailable as error:
        warnings.append(f"Energy is estimated from CPU time, not read from {source.name}: {error}")
        return assumed_power()


def accelerator_power(
    name: str, device: Device, run: Callable[[], object], effort: Effort, warnings: list[str]
) -> float | None:
    try:
        return None if device == "cpu" else measure_accelerator_w(device, run, effort.power_s)
    except MeterUnavailable as error:
        warnings.append(f"The energy of {name} on {device} is unknown: {error}")
        return None
