"""Finding the machine's meter."""

import contextlib
from pathlib import Path

from maoi.core.errors import InputError
from maoi.profiling.meters.battery import open_battery
from maoi.profiling.meters.hwmon import open_hwmon
from maoi.profiling.meters.interface import MeterUnavailable, Source
from maoi.profiling.meters.pmic import open_pmic
from maoi.profiling.meters.rapl import Rapl

__all__ = ["ESTIMATE", "SYSFS", "find_source", "open_source", "survey"]

SYSFS = Path("/sys")
ESTIMATE = "estimate"
_KINDS = ("hwmon", "pmic", "rapl", "battery")  # the best view of a short burst of work comes first


def open_source(meter: str, sysfs: Path) -> Source:
    kind, _, wanted = meter.partition(":")
    match kind:
        case "hwmon":
            return open_hwmon(sysfs, wanted)
        case "pmic":
            return open_pmic()
        case "rapl":
            return Rapl(sysfs)
        case "battery":
            return open_battery(sysfs)
    raise MeterUnavailable("this maoi knows no such meter")


def find_source(meter: str, sysfs: Path = SYSFS) -> Source | None:
    """The source that the setting power.meter asks for. None if energy is to be estimated."""
    if meter == "auto":
        for kind in _KINDS:
            with contextlib.suppress(MeterUnavailable):
                return open_source(kind, sysfs)
    if meter in ("auto", ESTIMATE):
        return None
    try:
        return open_source(meter, sysfs)
    except MeterUnavailable as error:
        raise InputError(f"power.meter: {meter} cannot be read: {error}") from None


def survey(sysfs: Path = SYSFS) -> dict[str, str | None]:
    """For each kind of meter, why it cannot be read. None for one that can."""
    reasons: dict[str, str | None] = dict.fromkeys(_KINDS)
    for kind in _KINDS:
        try:
            open_source(kind, sysfs)
        except MeterUnavailable as error:
            reasons[kind] = str(error)
    return reasons
