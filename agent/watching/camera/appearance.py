"""What an object looks like, as the grey levels at a few points, and where that is found again."""

import numpy as np
from numpy.typing import NDArray

from maoi.agent.watching.camera.motion import ON_SCENE, OUTSIDE, Motion
from maoi.agent.watching.camera.rectangles import Rect

_POINTS = 48
_UNLIKE_LEVELS = 40  # a point that differs by more is simply wrong, so that a hidden part cannot dominate
_ON_SCENE_COST, _OUTSIDE_COST = 0.8, 0.55  # where 0 is the same grey and 1 is wrong
_GOOD_COST = 0.45
_FAR_COST = 0.12  # at the end of the search's reach
_COARSE, _FINE = np.linspace(-1, 1, 9), np.linspace(-1, 1, 7) / 4
_MIDDLE = np.stack(np.meshgrid(*[np.linspace(-0.35, 0.35, 7)] * 2)).reshape(2, -1)

# By a pixel of `Motion.marked` less a point's level. One look-up is several times as quick as the arithmetic.
_DIFFERENCES = np.minimum(np.abs(np.arange(-255, 257)) / _UNLIKE_LEVELS, 1).astype(np.float32)
_COSTS = np.full(OUTSIDE + 512, _OUTSIDE_COST, np.float32)
_COSTS[:512], _COSTS[ON_SCENE : ON_SCENE + 512] = _DIFFERENCES, np.maximum(_DIFFERENCES, _ON_SCENE_COST)
_INSIDE_COSTS = np.concatenate((_COSTS[:OUTSIDE], np.ones(512, np.float32)))
_PLAIN_COSTS = np.concatenate((_DIFFERENCES, _DIFFERENCES, _COSTS[OUTSIDE:]))


class Appearance:
    def __init__(self, motion: Motion, rect: Rect, *, is_scenery: bool = False) -> None:
        """Points on the foreground in `rect`. If it has none, or for scenery, points on its middle."""
        cells, (height, width) = rect.cells, motion.shape
        rows, columns = np.nonzero(part := motion.foreground[cells])
        if len(rows) > 0.1 * part.size and not is_scenery:
            chosen = np.arange(_POINTS) * len(rows) // _POINTS
            rows, columns = rows[chosen] + cells[0].start, columns[chosen] + cells[1].start
        else:
            shown = rect.within(motion.shape)
            rows = (shown.centre.imag + shown.height * _MIDDLE[0]).astype(int).clip(0, height - 1)
            columns = (shown.centre.real + shown.width * _MIDDLE[1]).astype(int).clip(0, width - 1)
        self._levels = (motion.scene if is_scenery else motion.picture)[rows, columns].clip(0, 255)
        self._keys = 255 - self._levels.astype(np.intp)
        # In `Motion.marked`, which has a border of one pixel. The half makes truncation round.
        self._xs, self._ys = columns + (1.5 - rect.centre.real), rows + (1.5 - rect.centre.imag)

    def relight(self, gain: float, offset: float) -> None:
        self._levels = (gain * self._levels + offset).clip(0, 255)
        self._keys = 255 - np.rint(self._levels).astype(np.intp)

    def difference(self, motion: Motion, centre: complex) -> float:
        """From 0 to 1: how unlike it the picture is at `centre`, foreground or not."""
        return float(self._costs(motion, self._xs + centre.real, self._ys + centre.imag, _PLAIN_COSTS))

    def find(self, motion: Motion, expected: Rect, reach_px: float) -> tuple[complex, float]:
        """The centre at which it best fits the foreground, and the cost there, from 0 to 1."""
        # What is outside cannot be seen, so it would beat a poor fit inside.
        table = _COSTS if expected.is_at_edge(motion.shape, 0.5) else _INSIDE_COSTS
        centre = expected.centre

        def best(middle: complex, grid: NDArray) -> tuple[complex, float]:
            """`middle` and the result are steps from `centre`, in reaches."""
            xs, ys = middle.real + grid, middle.imag + grid
            columns = (centre.real + reach_px * xs)[:, None] + self._xs
            rows = (centre.imag + reach_px * ys)[:, None, None] + self._ys
            costs = self._costs(motion, columns, rows, table)
            far = _FAR_COST * np.add.outer(ys * ys, xs * xs)
            row, column = divmod(int((costs + far).argmin()), len(xs))
            return complex(xs[column], ys[row]), float(costs[row, column])

        step, cost = best(0j, _FINE)
        if cost > _GOOD_COST:  # it has not kept its course
            step, cost = best(best(0j, _COARSE)[0], _FINE)
        return centre + reach_px * step, cost

    def _costs(self, motion: Motion, columns: NDArray, rows: NDArray, table: NDArray) -> NDArray:
        marked = motion.marked
        height, width = marked.shape
        rows = np.minimum(np.maximum(rows, 0), height - 1).astype(np.intp)
        columns = np.minimum(np.maximum(columns, 0), width - 1).astype(np.intp)
        costs = table.take(marked.take(rows * width + columns) + self._keys)
        return costs.sum(axis=-1) / len(self._keys)
