"""Picking each network's threads. Several answer sooner, and one spends less energy."""

from collections.abc import Collection

from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration, NetworkCost
from maoi.core.types.names import NetworkName

_WORTH_THREADS = 0.9  # of one thread's time
_NETWORKS_SHARE = 0.5  # of the budget: sensors, decoding and watchers need the rest
_BUSY_LOOKS_PER_S = 3.0


def budget_binds(calibration: Calibration, settings: Settings, names: Collection[NetworkName]) -> bool:
    """Whether ticks at the shortest interval and a busy scene's looks would cost more than they may."""
    cpu_s = {name: sweep.paced.cpu_s for name in names if (sweep := calibration.networks[name].sweep)}
    cores = sum(cpu_s.values()) / settings.plan.min_interval_s
    if settings.watch.tells:
        cores += cpu_s.get("detector", 0.0) * _BUSY_LOOKS_PER_S
    return cores * calibration.power.core_w > _NETWORKS_SHARE * settings.plan.power_budget_w


def with_threads(calibration: Calibration, *, by_energy: bool) -> Calibration:
    """With one thread for each network that is as quick on it, or, `by_energy`, cheaper."""
    networks = {name: _picked(cost, by_energy) for name, cost in calibration.networks.items()}
    return calibration.model_copy(update={"networks": networks})


def _picked(cost: NetworkCost, by_energy: bool) -> NetworkCost:
    if not (cost.sweep and (one := cost.sweep.paced_one_thread)) or one == cost.sweep.paced:
        return cost
    several = cost.sweep.paced
    is_as_quick = several.time_s > _WORTH_THREADS * one.time_s
    if not (one.cpu_s < several.cpu_s if by_energy else is_as_quick):
        return cost
    slowing = one.time_s / several.time_s
    return cost.model_copy(
        update={
            "identity": cost.identity.model_copy(update={"threads": 1}),
            "time_s": cost.time_s.scaled(slowing),
            "cpu_s": cost.cpu_s.scaled(one.cpu_s / several.cpu_s if several.cpu_s else 1.0),
            "flops_per_s": cost.flops_per_s and cost.flops_per_s / slowing,
            "sweep": cost.sweep.model_copy(update={"paced": one}),
        }
    )
