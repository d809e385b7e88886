"""What a busy core costs: measured against idle where there is a meter, and assumed where there is none."""

import platform
import time
from collections.abc import Callable

from maoi.core.settings.power import PowerSettings
from maoi.core.types.calibration import Calibration, PowerModel
from maoi.core.types.results import Device
from maoi.profiling.meters.cpu_clock import cpu_time_s
from maoi.profiling.meters.discovery import ESTIMATE
from maoi.profiling.meters.interface import MeterUnavailable, Source
from maoi.profiling.meters.meter import HardwareMeter

__all__ = ["assumed_power", "measure_power", "with_settings"]

# Round figures for a small ARM board and for a PC. They are assumptions, which power.core_w replaces.
_BOARD_CORE_W, _PC_CORE_W = 1.5, 5.0
_MIN_CORE_W = 0.05
_MIN_RISE = 1.03


def assumed_power() -> PowerModel:
    is_arm = platform.machine().lower().startswith(("arm", "aarch"))
    is_board = is_arm and platform.system() == "Linux"  # Macs and Windows laptops say ARM too
    return PowerModel(meter=ESTIMATE, estimated=True, core_w=_BOARD_CORE_W if is_board else _PC_CORE_W)


def with_settings(calibration: Calibration, settings: PowerSettings) -> Calibration:
    """What the user states beats what was measured. A stated power makes the energy an estimate."""
    power = calibration.power
    stated = PowerModel(
        meter=ESTIMATE if settings.meter == ESTIMATE else power.meter,
        estimated=power.estimated or settings.meter == ESTIMATE or settings.core_w is not None,
        core_w=settings.core_w or power.core_w,
        idle_w=power.idle_w if settings.idle_w is None else settings.idle_w,
    )
    return calibration.model_copy(update={"power": stated})


def measure_power(source: Source, work: Callable[[], object], duration_s: float) -> PowerModel:
    """Rest, then repeat `work`. Raises MeterUnavailable if the readings fail or do not follow the load."""
    idle_w, rise_w, cores = _rise(source, work, duration_s)
    return PowerModel(meter=source.name, estimated=False, core_w=rise_w / cores, idle_w=idle_w)


def measure_accelerator_w(device: Device, work: Callable[[], object], duration_s: float) -> float:
    """Above idle, while `work` repeats. Raises MeterUnavailable, since CPU time says nothing of it."""
    if device != "cuda":
        raise MeterUnavailable("only NVIDIA's GPUs tell their power")
    from maoi.profiling.meters.nvml import open_gpus

    return _rise(open_gpus(), work, duration_s)[1]


def _rise(source: Source, work: Callable[[], object], duration_s: float) -> tuple[float, float, float]:
    """Idle watts, the watts that `work` adds, and the cores that it keeps busy."""
    idle_w, _ = _mean_power(source, lambda: time.sleep(duration_s / 10), duration_s)
    busy_w, cores = _mean_power(source, work, duration_s)
    if busy_w < idle_w * _MIN_RISE or busy_w - idle_w < _MIN_CORE_W * cores:
        raise MeterUnavailable(
            f"it read {idle_w:.2f} W at rest and {busy_w:.2f} W under load. "
            "Either it measures something else, or the machine was not at rest"
        )
    return idle_w, busy_w - idle_w, cores


def _mean_power(source: Source, work: Callable[[], object], duration_s: float) -> tuple[float, float]:
    """Watts, and the busy cores of this process."""
    _repeat(work, source.lag_s)
    source.joules()
    start_s, start_cpu_s = time.monotonic(), cpu_time_s()
    meter = HardwareMeter(source, core_w=0.0, idle_w=0.0)
    try:
        _repeat(work, duration_s + source.lag_s)
    finally:
        meter.close()
    elapsed_s, cpu_s = time.monotonic() - start_s, cpu_time_s() - start_cpu_s
    if meter.estimated:
        raise MeterUnavailable("it failed during the measurement")
    return meter.energy_j() / elapsed_s, cpu_s / elapsed_s


def _repeat(work: Callable[[], object], duration_s: float) -> None:
    end_s = time.monotonic() + duration_s
    while time.monotonic() < end_s:
        work()
