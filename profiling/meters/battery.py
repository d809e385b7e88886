"""The machine's batteries, while it runs on them."""

from pathlib import Path

from maoi.profiling.meters.interface import Integrated, MeterUnavailable, read_number, read_word

__all__ = ["open_battery"]

_PERIOD_S = 1.0
_LAG_S = 10.0  # gauges average over seconds


def open_battery(sysfs: Path) -> Integrated:
    batteries = [
        supply
        for supply in sorted(sysfs.glob("class/power_supply/*"))
        # A mouse's battery has the scope "Device".
        if read_word(supply / "type") == "Battery" and read_word(supply / "scope") != "Device"
    ]
    if not batteries:
        raise MeterUnavailable(f"no battery under {sysfs / 'class/power_supply'}")

    def watts() -> float:
        draining = [battery for battery in batteries if read_word(battery / "status") == "Discharging"]
        if not draining:
            raise MeterUnavailable("the machine is not running on its battery")
        return sum(map(_watts, draining))

    return Integrated("battery", watts, _PERIOD_S, _LAG_S)


def _watts(battery: Path) -> float:
    """Drivers disagree on the sign of a discharge."""
    if (battery / "power_now").exists():
        return abs(read_number(battery / "power_now")) / 1e6
    return abs(read_number(battery / "current_now") * read_number(battery / "voltage_now")) / 1e12


def open_source(sysfs: Path, wanted: str) -> Integrated:
    return open_battery(sysfs)
