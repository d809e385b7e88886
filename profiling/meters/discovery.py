"""Finding the machine's meter.

Each hardware meter named in `core.settings.power.METERS` is a module of this package, with a function
`open_source(sysfs, wanted) -> Source`. `wanted` is what follows a colon in the setting.
"""

import contextlib
import importlib
from pathlib import Path

from maoi.core.errors import InputError
from maoi.core.settings.power import METERS
from maoi.profiling.meters.interface import MeterUnavailable, Source

__all__ = ["ESTIMATE", "SYSFS", "find_source", "open_source", "survey"]

SYSFS = Path("/sys")
ESTIMATE = "estimate"
_KINDS = [kind for kind in METERS if kind not in ("auto", ESTIMATE)]


def open_source(meter: str, sysfs: Path) -> Source:
    kind, _, wanted = meter.partition(":")
    if kind not in _KINDS:
        raise MeterUnavailable("this maoi knows no such meter")
    return importlib.import_module(f"{__package__}.{kind}").open_source(sysfs, wanted)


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
