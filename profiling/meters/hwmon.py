"""INA2xx and INA3221 current monitors, through the kernel's hwmon drivers."""

from pathlib import Path

from maoi.profiling.meters.interface import Integrated, MeterUnavailable, read_number, read_word

__all__ = ["open_hwmon"]

_PERIOD_S = 0.1


def open_hwmon(sysfs: Path, wanted: str = "") -> Integrated:
    """The only INA chip, or the device whose name, label or bus address (such as 1-0040) is `wanted`."""
    devices = sorted(sysfs.glob("class/hwmon/hwmon*"))
    if wanted:
        found = [device for device in devices if wanted in _aliases(device)]
    else:
        found = [device for device in devices if read_word(device / "name").startswith("ina")]
    if not found:
        raise MeterUnavailable(f"no {wanted or 'INA chip'} under {sysfs / 'class/hwmon'}")
    if len(found) > 1:
        options = ", ".join(f"hwmon:{_aliases(device)[-1]}" for device in found)
        raise MeterUnavailable(f"several chips fit. Set power.meter to the one on the supply: {options}")
    return Integrated(f"hwmon:{wanted or read_word(found[0] / 'name')}", lambda: _watts(found[0]), _PERIOD_S)


def _aliases(device: Path) -> list[str]:
    """The last is the steadiest that is unique: hwmon numbers can change at each boot."""
    address = [(device / "device").resolve().name] if (device / "device").exists() else []
    return [read_word(device / "name"), read_word(device / "label"), device.name, *address]


def _watts(device: Path) -> float:
    if (device / "power1_input").exists():
        return read_number(device / "power1_input") / 1e6
    # An INA3221 gives millivolts and milliamperes for three channels. The first is taken as the supply.
    return abs(read_number(device / "in1_input") * read_number(device / "curr1_input")) / 1e6


def open_source(sysfs: Path, wanted: str) -> Integrated:
    return open_hwmon(sysfs, wanted)
