"""What events are worth, in the unit of MAoI. An answer's slope, for comparison, is 1 to 3.

The values were chosen on the sample clips, PETS09 and CDnet's traffic, as those that give answers the most
while arrivals are still caught.
"""

import math
from typing import NamedTuple

from maoi.agent.planning.demand import LookDemand, WatchDemand
from maoi.agent.policy import Looks, Watch
from maoi.core.types.names import Modality, Place


class _Worth(NamedTuple):
    slope: float  # of the time between two watches
    longest_period_s: float
    events: float  # of having the stream's events at all


_WORTH: dict[Modality, _Worth] = {
    "audio": _Worth(25.0, 1.0, 600.0),
    "signal": _Worth(15.0, 2.0, 270.0),
    "image": _Worth(42.0, 2.0, 80.0),
}
_CALM_SHARE = 0.15  # of its slope, that a camera has while nothing moves
_ACTIVITY_MEMORY_S = 120.0
_LOOK_VALUE, _LOOK_SLOPE = 20.0, 2.0
_COMMAND_SLOPE = 2000.0  # so steep that only endless talk is ever held back


def watch_demand(watch: Watch) -> WatchDemand:
    worth = _WORTH[watch.modality]
    slope = watch.weight * worth.slope * (1.0 if watch.is_busy or watch.modality != "image" else _CALM_SHARE)
    return WatchDemand(slope, watch.watch_j, watch.sensor_w, watch.period_s, worth.longest_period_s)


def look_demand(looks: Looks, place: Place, weight: float, *, is_command: bool) -> LookDemand:
    slope = _COMMAND_SLOPE if is_command else _LOOK_SLOPE
    return LookDemand(weight * _LOOK_VALUE, weight * slope, looks.costs[place].energy_j, looks.rate_per_s)


class PriceLimits:
    """The price at which watching a stream at its slowest costs all that its events are worth."""

    def __init__(self) -> None:
        self._activity: dict[str, float] = {}  # the share of the recent time in which it was busy

    def of(self, watch: Watch, elapsed_s: float) -> float:
        """A camera that is never busy is worth half, so that a busy one, which costs more, outlasts it."""
        activity, worth = self._activity.get(watch.stream, 1.0), _WORTH[watch.modality]
        if watch.modality == "image" and watch.slowdown < math.inf:
            activity -= math.expm1(-elapsed_s / _ACTIVITY_MEMORY_S) * (watch.is_busy - activity)
        self._activity[watch.stream] = activity
        least_w = watch.sensor_w + watch.watch_j / max(watch.period_s, worth.longest_period_s)
        return watch.weight * worth.events * (1 + activity) / 2 / max(least_w, 1e-9)
