"""How long someone counts as present after their last echo.

A radar loses whoever keeps still, but a walker keeps giving echoes. So the longer someone has stayed on one
spot, the longer a silence they are allowed there.
"""

import math
from typing import NamedTuple

from maoi.agent.watching.presence_points import Targets

# Someone has stopped who is seen this near to one place for this long.
_SPOT_M, _STOPPED_S = 0.35, 1.0
_HOLD_PER_STAY = 4.0
_LEANING_M = 0.8  # someone who moves no farther from their stop has not left it
_STRIDE_M = 2.0  # the farthest that a walker gets between two sightings
# Coarse radars and furniture hide walkers too, for a second or two. So a walker's hold is short only after
# this much time in which nobody faded and came back.
_STEADY_S = 30.0


class Spot(NamedTuple):
    place_m: list[float]
    came_s: float
    seen_s: float
    held_until_s: float  # minus infinity for a walker

    @property
    def is_stop(self) -> bool:
        return self.held_until_s > -math.inf


class Holds:
    def __init__(self, hold_s: float, still_hold_s: float) -> None:
        self._hold_s, self._still_hold_s = hold_s, still_hold_s
        self._spots: list[Spot] = []
        self._seen_s, self._steady_s = -math.inf, 0.0

    @property
    def stops(self) -> list[Spot]:
        """Where someone may still be, though they give no echo."""
        return [spot for spot in self._spots if spot.is_stop]

    def walker_hold_s(self, targets: Targets, short_hold_s: float) -> float:
        """Take the next sighting, and say how long its targets are held unless they have stopped."""
        silence_s = targets.first_s - self._seen_s
        if silence_s <= short_hold_s:
            self._steady_s += targets.seen_s - self._seen_s
        elif silence_s <= self._hold_s and not self.stops:
            self._steady_s = 0.0
        self._seen_s = targets.seen_s
        self._move_to(targets.places_m.tolist())
        return min(short_hold_s, self._hold_s) if self._steady_s >= _STEADY_S else self._hold_s

    def _move_to(self, places_m: list[list[float]]) -> None:
        known = [
            spot for spot in self._spots if max(spot.held_until_s, spot.seen_s + self._hold_s) > self._seen_s
        ]
        origins_m = [_origin_m(place_m, known) for place_m in places_m]
        self._spots = [spot for spot in known if _may_be_taken(spot, origins_m, places_m)]
        self._spots += [self._spot_at(place_m, known) for place_m in places_m]

    def _spot_at(self, place_m: list[float], known: list[Spot]) -> Spot:
        same = ((spot.place_m, spot.came_s) for spot in known if math.dist(spot.place_m, place_m) < _SPOT_M)
        place_m, came_s = next(same, (place_m, self._seen_s))
        stay_s = self._seen_s - came_s
        hold_s = max(self._hold_s, min(self._still_hold_s, _HOLD_PER_STAY * stay_s))
        held_until_s = self._seen_s + hold_s if stay_s >= _STOPPED_S else -math.inf
        return Spot(place_m, came_s, self._seen_s, held_until_s)


def _origin_m(place_m: list[float], known: list[Spot]) -> list[float]:
    """Where the target at this place has come from. For a newcomer, that is the place itself."""
    near_m = (spot.place_m for spot in known if math.dist(spot.place_m, place_m) <= _STRIDE_M)
    return min(near_m, key=lambda origin_m: math.dist(origin_m, place_m), default=place_m)


def _may_be_taken(spot: Spot, origins_m: list[list[float]], places_m: list[list[float]]) -> bool:
    """No target has come from this spot, or one only leans away from it."""
    if all(math.dist(spot.place_m, origin_m) > _LEANING_M for origin_m in origins_m):
        return True
    return spot.is_stop and _SPOT_M <= min(math.dist(spot.place_m, each) for each in places_m) <= _LEANING_M
