"""The energy counters of Intel and AMD processors."""

from pathlib import Path

from maoi.profiling.meters.interface import MeterUnavailable, read_number, read_word

__all__ = ["Rapl"]

# The kernel makes each zone's counter anew at every boot, for root alone.
_REMEDY = (
    ". Until the next boot: sudo chmod a+r /sys/class/powercap/intel-rapl:*/energy_uj. "
    "For good, add the udev rule in docs/networks/calibration.md"
)


class Rapl:
    """Packages and their memory. `core` and `uncore` lie inside a package, and `psys` around it."""

    name = "rapl"
    period_s = 5.0  # far below the minutes that a counter takes to wrap
    lag_s = 0.0

    def __init__(self, sysfs: Path) -> None:
        # The colon leaves out intel-rapl-mmio, which counts the same packages again.
        zones = sorted(sysfs.glob("class/powercap/intel-rapl:*"))
        self._zones = [zone for zone in zones if read_word(zone / "name").startswith(("package", "dram"))]
        if not self._zones:
            raise MeterUnavailable(f"no package zone under {sysfs / 'class/powercap'}")
        self._ranges_uj = [read_number(zone / "max_energy_range_uj") for zone in self._zones]
        self._last_uj: list[float] | None = self._counters_uj()

    def joules(self) -> float:
        last_uj, self._last_uj = self._last_uj, None
        self._last_uj = self._counters_uj()
        if last_uj is None:
            return 0.0
        used_uj = 0.0
        for now, before, full in zip(self._last_uj, last_uj, self._ranges_uj, strict=True):
            # A counter that falls from low down did not wrap: it was reset, as after a suspend.
            used_uj += now - before if now >= before else now + (full - before if before > 0.9 * full else 0)
        return used_uj / 1e6

    def _counters_uj(self) -> list[float]:
        return [read_number(zone / "energy_uj", _REMEDY) for zone in self._zones]


def open_source(sysfs: Path, wanted: str) -> Rapl:
    return Rapl(sysfs)
