"""Signs that timings should not be trusted: other work, throttling, and scatter."""

import os
import re
import statistics
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from maoi.core.types.calibration import Sweep
from maoi.core.types.names import NetworkName
from maoi.profiling.meters.interface import MeterUnavailable, read_word
from maoi.profiling.meters.pmic import vcgencmd

__all__ = ["Counters", "doubts", "is_quiet", "noise", "slowdown", "throttling"]

TOLERANCE = 0.10  # of a prediction against the measured median
_WANTED_SHARE = 0.9
_MAX_SPREAD = 0.25
_MAX_OTHERS_SHARE = 0.25  # of all cores
_MAX_STOLEN_SHARE = 0.05
_GLANCE_S = 0.2
_MAX_SLOWDOWN = 1.15
_PI_FLAGS = ("under-voltage", "a capped frequency", "throttling", "the soft temperature limit")
_PI_SINCE_BOOT_SHIFT = 16


@dataclass(frozen=True)
class Counters:
    """The kernel's running totals. One that this machine lacks stays at 0, and so never warns."""

    time_s: float
    own_s: float
    busy_s: float
    stolen_s: float
    cores: int
    quota_stalls: int
    thermal_events: int
    pi_flags: int
    temperature_c: float | None

    @classmethod
    def read(cls, root: Path = Path("/")) -> "Counters":
        stat = read_word(root / "proc/stat")
        ticks = [int(word) for word in stat.partition("\n")[0].split()[1:9]] + [0] * 8
        user, nice, system, _, _, irq, softirq, steal = ticks[:8]
        tick_s = 1 / os.sysconf("SC_CLK_TCK") if stat else 0.0
        stalls = re.search(r"^nr_throttled (\d+)", read_word(root / "sys/fs/cgroup/cpu.stat"), re.MULTILINE)
        thermal = root.glob("sys/devices/system/cpu/cpu*/thermal_throttle/*_throttle_count")
        zones = map(read_word, root.glob("sys/class/thermal/thermal_zone*/temp"))
        return cls(
            time_s=time.monotonic(),
            own_s=time.process_time(),
            busy_s=(user + nice + system + irq + softirq) * tick_s,
            stolen_s=steal * tick_s,
            cores=len(re.findall(r"^cpu\d", stat, re.MULTILINE)) or 1,
            quota_stalls=int(stalls[1]) if stalls else 0,
            thermal_events=sum(int(read_word(path) or 0) for path in thermal),
            pi_flags=_pi_flags(),
            temperature_c=max((int(word) / 1000 for word in zones if word.isdecimal()), default=None),
        )


def _pi_flags() -> int:
    try:
        found = re.search(r"0x[0-9a-fA-F]+", vcgencmd("get_throttled"))
    except MeterUnavailable:
        return 0
    return int(found[0], 16) if found else 0


def noise(before: Counters, after: Counters) -> list[str]:
    capacity_s = (after.time_s - before.time_s) * after.cores
    others = (after.busy_s - before.busy_s - (after.own_s - before.own_s)) / capacity_s
    stolen = (after.stolen_s - before.stolen_s) / capacity_s
    found = []
    if others > _MAX_OTHERS_SHARE:
        found.append(f"The machine was noisy: other programs used {min(others, 1):.0%} of the processor")
    if stolen > _MAX_STOLEN_SHARE:
        found.append(f"The machine was noisy: its hypervisor withheld {stolen:.0%} of the processor")
    return found


def throttling(before: Counters, after: Counters) -> list[str]:
    found = []
    if after.quota_stalls > before.quota_stalls:
        found.append("The machine was throttled by its container's CPU limit")
    if after.thermal_events > before.thermal_events:
        found.append("The machine was throttled by heat")
    # The low bits hold now, and the high ones have held at some time since boot.
    flags = before.pi_flags | after.pi_flags | (after.pi_flags & ~before.pi_flags) >> _PI_SINCE_BOOT_SHIFT
    if causes := [cause for bit, cause in enumerate(_PI_FLAGS) if flags >> bit & 1]:
        found.append(f"The machine was throttled: its firmware reports {' and '.join(causes)}")
    return found


def is_quiet() -> bool:
    """Watches the machine for a moment."""
    before = Counters.read()
    time.sleep(_GLANCE_S)
    return not noise(before, Counters.read())


def slowdown(rounds_s: Sequence[float]) -> list[str]:
    """The same work, round after round, shows throttling that no counter reports."""
    third = len(rounds_s) // 3
    if third < 2:
        return []
    ratio = statistics.median(rounds_s[-third:]) / statistics.median(rounds_s[:third])
    if ratio <= _MAX_SLOWDOWN:
        return []
    return [f"The machine may have been throttled: the same work took {ratio - 1:.0%} longer at the end"]


def doubts(sweeps: Mapping[NetworkName, Sweep]) -> list[str]:
    found = []
    for name, sweep in sweeps.items():
        spread = statistics.median(timing.spread for timing in sweep.timings)
        if spread > _MAX_SPREAD:
            found.append(f"The machine was noisy: {name}'s times scatter by {spread:.0%} of their median")
    errors = [error for sweep in sweeps.values() for error in sweep.fit.held_out_errors]
    close = sum(abs(error) <= TOLERANCE for error in errors)
    if close < _WANTED_SHARE * len(errors):
        found.append(f"The laws come within {TOLERANCE:.0%} at only {close} of {len(errors)} held-out sizes")
    return found
