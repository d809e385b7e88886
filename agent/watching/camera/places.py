"""Masks and zones, and the events of objects that enter and leave them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from maoi.agent.watching.watcher import Change
from maoi.core.rectangles import Shape
from maoi.core.settings.objects import ObjectSettings, Polygon
from maoi.core.types.events import Count
from maoi.core.types.results import Box
from maoi.core.types.samples import Pixels

_MARGIN = 0.1  # of an object's height: who stands on a border does not come and go
_OUTSIDE_S = 0.5
_INSET = 0.01  # feet below the picture stand in a zone that is drawn nearly to its edge
_SHORTEST_S = 0.2  # what is in view for less is a slip of the detector

_Key = tuple[int, str, str | None]  # a track's number, its label and a zone


class Whereabouts(NamedTuple):
    box: Box
    came_s: float  # when it came into the picture
    found_s: float  # when it was last known to be there
    can_be_told: bool  # the others, such as fixtures, are counted and give no events


@dataclass
class _Visit:
    box: Box
    start_s: float
    end_s: float
    near_s: float
    is_told: bool = False


class Places:
    """An object is where its feet are: at the middle of its box's lower edge."""

    def __init__(self, settings: ObjectSettings) -> None:
        self._classes = settings.classes
        self._masks = [_contour(mask) for mask in settings.masks]
        self._zones = {name: _contour(zone) for name, zone in settings.zones.items()}
        self._visits: dict[_Key, _Visit] = {}
        self._known: set[int] = set()
        # Kept, as they are asked for on every frame.
        self._counts: tuple[Count, ...] | None = None
        self.unknown_counts = self._counts_of(None)

    def watched(self, shape: Shape) -> Pixels:
        """255 outside the masks."""
        watched = np.full(shape, 255, np.uint8)
        for mask in self._masks:
            cv2.fillPoly(watched, [np.rint(mask * shape[::-1]).astype(np.int32)], (0,))
        return watched

    def update(self, objects: Mapping[int, Whereabouts], half_step_s: float) -> list[Change]:
        """The starts and ends that follow from where the objects are now, by their numbers.

        Each is dated halfway between the frames on either side of it.
        """
        starts, kept = [], set()
        for number, where in objects.items():
            box, came_s, found_s, can_be_told = where
            for zone, depth in self._depths(box):
                key = number, box.label, zone
                if not (visit := self._visits.get(key)):
                    if depth <= 0:
                        continue
                    start_s = found_s - half_step_s if zone or number in self._known else came_s
                    visit = self._visits[key] = _Visit(box, start_s, found_s, found_s)
                    self._counts = None
                if depth > 0:
                    visit.box, visit.end_s = box, found_s + half_step_s
                if depth > -_MARGIN * (box.bottom - box.top):
                    visit.near_s = found_s
                if found_s - visit.near_s < _OUTSIDE_S:
                    kept.add(key)
                if can_be_told and not visit.is_told and found_s - came_s >= _SHORTEST_S:
                    visit.is_told, visit.start_s = True, max(visit.start_s, came_s)
                    starts.append(
                        Change("object", "start", key, box.label, visit.start_s, box.score, box, zone)
                    )
        self._known = set(objects)
        return self._end([key for key in self._visits if key not in kept]) + starts

    def end_all(self) -> list[Change]:
        return self._end(list(self._visits))

    def is_told(self, number: int, label: str) -> bool | None:
        """None for an object in a mask."""
        visit = self._visits.get((number, label, None))
        return visit.is_told if visit else None

    @property
    def has_told(self) -> bool:
        return any(visit.is_told for visit in self._visits.values())

    @property
    def counts(self) -> tuple[Count, ...]:
        if self._counts is None:
            self._counts = self._counts_of(Counter(key[1:] for key in self._visits))
        return self._counts

    def _counts_of(self, present: Counter | None) -> tuple[Count, ...]:
        return tuple(
            Count(label=label, zone=zone, count=None if present is None else present[label, zone])
            for zone in (None, *self._zones)
            for label in self._classes
        )

    def _depths(self, box: Box) -> list[tuple[str | None, float]]:
        """In the picture outside its masks, and in each zone."""
        unmasked = min([-_depth(mask, box) for mask in self._masks]) if self._masks else 1.0
        return [(None, unmasked)] + [
            (name, min(unmasked, _depth(zone, box))) for name, zone in self._zones.items()
        ]

    def _end(self, keys: list[_Key]) -> list[Change]:
        ends = []
        for key in reversed(keys):
            visit, self._counts = self._visits.pop(key), None
            if visit.is_told:
                box = visit.box
                ends.append(Change("object", "end", key, box.label, visit.end_s, box.score, box, key[2]))
        return ends


def _contour(polygon: Polygon) -> np.ndarray:
    return np.array(polygon, np.float32)


def _depth(contour: np.ndarray, box: Box) -> float:
    """How far inside the feet are, as a share of the picture. Negative outside."""
    x, y = (min(max(each, _INSET), 1 - _INSET) for each in ((box.left + box.right) / 2, box.bottom))
    return cv2.pointPolygonTest(contour, (x, y), measureDist=True)
