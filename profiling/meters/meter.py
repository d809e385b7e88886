"""The running total of energy above idle."""

import logging
import random
import threading
import time
from pathlib import Path
from typing import Protocol

from maoi.core.settings.power import PowerSettings
from maoi.core.types.calibration import PowerModel
from maoi.profiling.meters.cpu_clock import cpu_time_s
from maoi.profiling.meters.discovery import ESTIMATE, SYSFS, find_source, open_source
from maoi.profiling.meters.interface import MeterUnavailable, Source

__all__ = ["Meter", "open_meter"]

log = logging.getLogger(__name__)

_FRESH_WITHIN_S = 0.005
_CLOSE_WITHIN_S = 3


class Meter(Protocol):
    name: str
    estimated: bool  # whether any of the total is an estimate
    idle_w: float | None

    def energy_j(self) -> float | None:
        """Since opening, above idle. Never falls, and returns within milliseconds."""

    def close(self) -> None: ...


class CpuTimeMeter:
    """This process's CPU time at a stated power."""

    def __init__(self, core_w: float, idle_w: float | None) -> None:
        self.name, self.estimated, self.idle_w = ESTIMATE, True, idle_w
        self._core_w, self._start_s = core_w, cpu_time_s()

    def energy_j(self) -> float:
        return (cpu_time_s() - self._start_s) * self._core_w

    def close(self) -> None:
        pass


class HardwareMeter:
    """The whole machine's energy, read on a thread of its own. CPU time fills in while the source fails."""

    def __init__(self, source: Source, core_w: float, idle_w: float) -> None:
        self.name, self.estimated = source.name, False
        self.idle_w: float | None = idle_w
        self._source, self._core_w, self._idle_w = source, core_w, idle_w
        self._total_j = self._reported_j = 0.0
        self._read_at_s, self._cpu_s = time.monotonic(), cpu_time_s()
        self._failing = self._closed = False
        self._wanted, self._fresh = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._watch, name="power meter", daemon=True)
        self._thread.start()

    def energy_j(self) -> float:
        self._fresh.clear()
        self._wanted.set()
        self._fresh.wait(_FRESH_WITHIN_S)
        # Noise around idle stays in the total, where it cancels. Only what is shown is kept from falling.
        self._reported_j = max(self._reported_j, self._total_j)
        return self._reported_j

    def close(self) -> None:
        self._closed = True
        self._wanted.set()
        self._thread.join(_CLOSE_WITHIN_S)

    def _watch(self) -> None:
        while not self._closed:
            # At a fixed period, readings could fall between the agent's bursts every time.
            self._wanted.wait(self._source.period_s * random.uniform(0.5, 1.5))
            self._wanted.clear()
            self._read()
            self._fresh.set()

    def _read(self) -> None:
        gap = self._failing
        try:
            joules, self._failing = self._source.joules(), False
        except MeterUnavailable as error:
            if not self._failing:
                log.warning("Energy is estimated from CPU time while %s cannot be read: %s", self.name, error)
            self._failing = self.estimated = gap = True
        now_s, cpu_s = time.monotonic(), cpu_time_s()
        if gap:
            self._total_j += (cpu_s - self._cpu_s) * self._core_w
        else:
            self._total_j += joules - self._idle_w * (now_s - self._read_at_s)
        self._read_at_s, self._cpu_s = now_s, cpu_s


def open_meter(settings: PowerSettings, calibrated: PowerModel, *, sysfs: Path = SYSFS) -> Meter:
    """Hardware is read only when its idle power is known, from the calibration or from the settings."""
    core_w = settings.core_w or calibrated.core_w
    idle_w = calibrated.idle_w if settings.idle_w is None else settings.idle_w
    source = _source(settings, calibrated, sysfs)
    if source is None:
        return CpuTimeMeter(core_w, idle_w)
    # One meter's idle power says nothing about another's: RAPL sees a part of what a battery sees.
    same_meter = source.name.partition(":")[0] == calibrated.meter.partition(":")[0]
    if idle_w is None or (settings.idle_w is None and not same_meter):
        log.warning(
            "Energy is estimated, as the idle power on %s is unknown. "
            "Run `maoi calibrate`, or set power.idle_w",
            source.name,
        )
        return CpuTimeMeter(core_w, idle_w)
    return HardwareMeter(source, core_w, idle_w)


def _source(settings: PowerSettings, calibrated: PowerModel, sysfs: Path) -> Source | None:
    if settings.meter != "auto":
        return find_source(settings.meter, sysfs)
    if calibrated.meter == ESTIMATE:  # no meter was seen to follow this machine's load
        return None
    try:
        return open_source(calibrated.meter, sysfs)
    except MeterUnavailable as error:
        log.warning("Energy is estimated from CPU time, as %s cannot be read: %s", calibrated.meter, error)
        return None
