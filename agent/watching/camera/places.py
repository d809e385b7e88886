"""Masks and zones, and the events of objects that enter and leave them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import cv2
import numpy as np

from maoi.agent.watching.camera.rectangles import Shape
from maoi.agent.watching.watcher import Change
from maoi.core.settings.objects import ObjectSettings, Polygon
from maoi.core.types.events import Count
from maoi.core.types.results import Box
from maoi.core.types.samples import Pixels

_MARGIN = 0.1  # of an object's height: who stands on a border does not come and go
_OUTSIDE_S = 0.5
_INSET = 0.01  # feet below the picture stand in a zone that is drawn nearly to its edge


@dataclass(frozen=True)
class Whereabouts:
    box: Box
    time_s: float  # when it was last known to be there


@dataclass
class _Visit:
    box: Box
    inside_s: float
    near_s: float


class Places:
    """An object is where its feet are: at the middle of its box's lower edge."""

    def __init__(self, settings: ObjectSettings) -> None:
        self._classes = settings.classes
        self._masks = [_contour(mask) for mask in settings.masks]
        self._zones = {name: _contour(zone) for name, zone in settings.zones.items()}
        self._visits: dict[tuple[int, str, str | None], _Visit] = {}  # by track, label and zone
        self._counted: Counter | None = None
        self._counts: tuple[Count, ...] = ()  # kept, as they are asked for on every frame

    def watched(self, shape: Shape) -> Pixels:
        """1 outside the masks."""
        watched = np.ones(shape, np.uint8)
        for mask in self._masks:
            cv2.fillPoly(watched, [np.rint(mask * shape[::-1]).astype(np.int32)], (0,))
        return watched

    def is_masked(self, box: Box) -> bool:
        return any(_depth(mask, box) >= 0 for mask in self._masks)

    def update(self, objects: Mapping[int, Whereabouts]) -> list[Change]:
        """The starts and ends that follow from where the objects are now, by their numbers."""
        starts, kept = [], set()
        for number, where in objects.items():
            box, time_s = where.box, where.time_s
            unmasked = min((-_depth(mask, box) for mask in self._masks), default=1.0)
            depths = [(name, min(unmasked, _depth(zone, box))) for name, zone in self._zones.items()]
            for zone, depth in [(None, unmasked), *depths]:
                key = number, box.label, zone
                if key not in self._visits and depth > 0:
                    self._visits[key] = _Visit(box, time_s, time_s)
                    starts.append(Change("object", "start", key, box.label, time_s, box.score, box, zone))
                if visit := self._visits.get(key):
                    if depth > 0:
                        visit.box, visit.inside_s = box, time_s
                    if depth > -_MARGIN * (box.bottom - box.top):
                        visit.near_s = time_s
                    if time_s - visit.near_s < _OUTSIDE_S:
                        kept.add(key)
        ends = []
        for key in reversed([key for key in self._visits if key not in kept]):
            visit = self._visits.pop(key)
            ends.append(
                Change("object", "end", key, key[1], visit.inside_s, visit.box.score, visit.box, key[2])
            )
        return ends + starts

    def forget(self) -> None:
        self._visits.clear()

    def told(self) -> set[int]:
        return {number for number, _, _ in self._visits}

    def counts(self, *, are_known: bool) -> tuple[Count, ...]:
        present = Counter(key[1:] for key in self._visits) if are_known else None
        if present != self._counted or not self._counts:
            self._counted = present
            self._counts = tuple(
                Count(label=label, zone=zone, count=None if present is None else present[label, zone])
                for zone in (None, *self._zones)
                for label in self._classes
            )
        return self._counts


def _contour(polygon: Polygon) -> np.ndarray:
    return np.array(polygon, np.float32)


def _depth(contour: np.ndarray, box: Box) -> float:
    """How far inside the feet are, as a share of the picture. Negative outside."""
    x, y = (min(max(each, _INSET), 1 - _INSET) for each in ((box.left + box.right) / 2, box.bottom))
    return cv2.pointPolygonTest(contour, (x, y), measureDist=True)
