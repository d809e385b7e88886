"""How long a target counts as present after its last echo.

A radar loses someone who keeps still, and for a second or two someone who walks across its beam. So silence
alone does not show that they have left. It does if they were last seen walking at a door.
"""

import math
from collections import deque
from collections.abc import Iterable
from itertools import compress

import numpy as np

from maoi.agent.watching.presence_points import Targets

# Someone has stopped if they are slow, and were at the same place a while before.
_STOPPED_M_PER_S, _STOPPED_M, _STOPPED_S = 0.3, 0.3, 1.0
_HOLD_PER_STAY = 2.0
# A door is where someone was last or first seen around so long an absence, which no walker's fading explains.
_ABSENCE_S = 10.0
_NEAR_M = 1.0
_REMEMBERED_PLACES = 8


class Holds:
    def __init__(self, hold_s: float, still_hold_s: float) -> None:
        self._hold_s, self._still_hold_s = hold_s, still_hold_s
        self._sightings: deque[Targets] = deque()
        self._came_s = 0.0
        self._doors_m: deque[list[float]] = deque(maxlen=_REMEMBERED_PLACES)
        self._stops: list[tuple[list[float], float]] = []  # where someone may still be, and until when

    def begin(self, targets: Targets, absence_s: float) -> None:
        """These have come into a room that was empty for so long."""
        if absence_s >= _ABSENCE_S:
            around = [*list(self._sightings)[-1:], targets]
            self._doors_m.extend(each.places_m[0].tolist() for each in around)
        self._sightings.clear()
        self._came_s, self._stops = targets.since_s, []

    def holds_s(self, targets: Targets, door_hold_s: float) -> np.ndarray:
        """For each target. Call it once for each sighting, in their order."""
        has_stopped, stay_s = self._have_stopped(targets), targets.seen_s - self._came_s
        # A glimpse, such as a reflection from next door, earns only a short hold.
        still_hold_s = max(self._hold_s, min(self._still_hold_s, _HOLD_PER_STAY * stay_s))
        places_m = targets.places_m.tolist()
        # A stop is over when someone is seen there again. Until then a walker may be a second person.
        self._stops = [
            (place_m, until_s)
            for place_m, until_s in self._stops[-_REMEMBERED_PLACES:]
            if until_s > targets.seen_s and not _is_near(place_m, places_m)
        ]
        self._stops += [(each, targets.seen_s + still_hold_s) for each in compress(places_m, has_stopped)]
        is_on_the_way_in = stay_s < self._hold_s
        if not (self._stops or is_on_the_way_in) and _is_near(places_m[0], self._doors_m):
            return np.full(len(places_m), min(door_hold_s, self._hold_s))
        return np.where(has_stopped, still_hold_s, self._hold_s)

    def _have_stopped(self, targets: Targets) -> np.ndarray:
        self._sightings.append(targets)
        while len(self._sightings) > 1 and self._sightings[1].seen_s <= targets.seen_s - _STOPPED_S:
            self._sightings.popleft()
        earlier = self._sightings[0]
        moved_m = np.linalg.norm(targets.places_m[:, None] - earlier.places_m, axis=2).min(axis=1)
        has_stopped = (moved_m < _STOPPED_M) & (targets.speeds_m_per_s < _STOPPED_M_PER_S)
        has_stopped &= earlier.seen_s <= targets.seen_s - _STOPPED_S
        # One stir after a long silence does not mean that they are leaving.
        return has_stopped | (earlier.seen_s < targets.seen_s - self._hold_s)


def _is_near(place_m: list[float], others_m: Iterable[list[float]]) -> bool:
    return any(math.dist(place_m, other_m) < _NEAR_M for other_m in others_m)
