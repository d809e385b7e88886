"""Energy, read from a meter where the machine has one and estimated from CPU time where it has none."""

from maoi.profiling.meters.discovery import find_source, survey
from maoi.profiling.meters.meter import Meter, open_meter

__all__ = ["Meter", "find_source", "open_meter", "survey"]
