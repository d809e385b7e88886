"""What an object looks like, as the grey levels at a few points, and where that is found again."""

import functools
from typing import Any

import cv2
import numpy as np

from maoi.agent.watching.camera.motion import Motion
from maoi.core.rectangles import Rect

_POINTS = 32
_UNLIKE_LEVELS = 40  # a point that differs by more is simply wrong, so that a hidden part cannot dominate
_ON_SCENE_COST, _OUTSIDE_COST = 0.8, 0.65  # where 0 is the same grey and 1 is wrong
_FAR_COST = 0.12  # at the end of the search's reach
# Steps of a search, in reaches. They are closest where the object is expected.
_STEPS = np.array([-1, -0.65, -0.37, -0.15, 0, 0.15, 0.37, 0.65, 1])
_FINE_REACH_PX = 20  # a wider search is followed by one around its result
_FAR_COSTS = _FAR_COST * np.add.outer(_STEPS**2, _STEPS**2).ravel().astype(np.float32)
_MIDDLE = np.stack(np.meshgrid(np.linspace(-0.35, 0.35, 8), np.linspace(-0.3, 0.3, 4))).reshape(2, -1)
_EVENLY = (np.arange(_POINTS) + 0.5) / _POINTS
_MEAN = np.full(_POINTS, 1 / _POINTS, np.float32)

# A pixel's mark is its level in `_SHADES` steps, plus as many on the foreground. The tables below give a
# cost for each shade of a point and each mark: one look-up is several times as quick as the arithmetic.
_SHADES = 64
_OUTSIDE = 2 * _SHADES
_MARGIN_PX = 128
_UNLIKE = np.minimum(np.abs(np.subtract.outer(*[np.arange(_SHADES)] * 2)) * 256 / _SHADES / _UNLIKE_LEVELS, 1)
_ROW_OF_LEVEL = np.arange(256) * _SHADES // 256 * (_OUTSIDE + 1)


def _cost_table(on_scene_cost: float, outside_cost: float) -> Any:
    columns = np.maximum(_UNLIKE, on_scene_cost), _UNLIKE, np.full((_SHADES, 1), outside_cost)
    return np.hstack(columns).astype(np.float32).ravel()


_PLAIN_COSTS, _EDGE_COSTS = _cost_table(0, _OUTSIDE_COST), _cost_table(_ON_SCENE_COST, _OUTSIDE_COST)
_INSIDE_COSTS = _cost_table(_ON_SCENE_COST, 1)  # what is outside cannot be seen, and would beat a poor fit


class Marks:
    """The motion's newest picture as one flat array. A margin between its rows saves checking any index."""

    def __init__(self, motion: Motion) -> None:
        self.motion = motion
        height, width = motion.shape
        self.stride = width + _MARGIN_PX
        padded = np.full((height + 2, self.stride), _OUTSIDE, np.uint8)
        self._flat, self._inner, self._time_s = padded.ravel(), padded[1:-1, :width], -np.inf

    def at(self, indices: Any) -> Any:
        if self._time_s != (motion := self.motion).time_s:
            self._time_s = motion.time_s
            shade = _SHADES / 256
            cv2.addWeighted(
                motion.picture, shade, motion.foreground, _SHADES / 255, shade / 2 - 0.5, self._inner
            )
        return self._flat.take(indices, mode="clip")

    def index_of(self, place: complex) -> int:
        return (round(place.imag) + 1) * self.stride + round(place.real)


class Appearance:
    def __init__(self, marks: Marks, rect: Rect, *, is_scenery: bool = False) -> None:
        """Points on the foreground in `rect`. If it has none, or for scenery, points on its middle."""
        self._marks, motion = marks, marks.motion
        part = motion.foreground[cells := rect.cells]
        rows, columns = part.nonzero()
        if len(rows) > 0.1 * part.size and not is_scenery:
            chosen = (_EVENLY * len(rows)).astype(np.intp)
            rows, columns = rows.take(chosen) + cells[0].start, columns.take(chosen) + cells[1].start
        else:
            shown, (height, width) = rect.common(motion.whole), motion.shape
            rows = (shown.centre.imag + shown.height * _MIDDLE[0]).astype(np.intp).clip(0, height - 1)
            columns = (shown.centre.real + shown.width * _MIDDLE[1]).astype(np.intp).clip(0, width - 1)
        self._levels = (motion.scene if is_scenery else motion.picture)[rows, columns]
        self._table_rows = _ROW_OF_LEVEL.take(self._levels)
        self._offsets = rows * marks.stride + columns + (marks.stride - marks.index_of(rect.centre))

    def relight(self, gain: float, offset: float) -> None:
        self._levels = (gain * self._levels + offset).clip(0, 255)
        self._table_rows = _ROW_OF_LEVEL.take(self._levels.astype(np.intp))

    def difference(self, centre: complex) -> float:
        """From 0 to 1: how unlike it the picture is at `centre`, foreground or not."""
        marks = self._marks.at(self._offsets + self._marks.index_of(centre))
        return float(_PLAIN_COSTS.take(marks + self._table_rows).dot(_MEAN))

    def find(self, expected: Rect, reach_px: float) -> tuple[complex, float]:
        """The step from `expected` to where it best fits the foreground, and the cost there, from 0 to 1."""
        marks = self._marks
        table = _INSIDE_COSTS if marks.motion.whole.holds(expected, 0.5) else _EDGE_COSTS
        steps, shifts = _search_grid(round(reach_px), marks.stride)
        found = marks.at(shifts + (self._offsets + marks.index_of(expected.centre)))
        costs = table.take(found + self._table_rows).dot(_MEAN)
        best = (costs + _FAR_COSTS).argmin()
        if reach_px <= _FINE_REACH_PX:
            return steps[best], costs.item(best)
        step, cost = self.find(expected.moved(steps[best]), reach_px / 5)
        return steps[best] + step, cost


@functools.lru_cache(maxsize=256)
def _search_grid(reach_px: int, stride: int) -> tuple[list[complex], Any]:
    """Each step as a vector, and as a shift of the flat index."""
    steps = np.rint(reach_px * _STEPS).astype(np.intp)
    return np.add.outer(1j * steps, steps).ravel().tolist(), np.add.outer(stride * steps, steps).reshape(
        -1, 1
    )
