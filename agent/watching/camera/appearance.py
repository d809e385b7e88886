"""What an object looks like, as the grey levels at a few points, and where that is found again."""

import numpy as np

from maoi.agent.watching.camera.motion import Motion
from maoi.agent.watching.camera.rectangles import Rect

_POINTS = 64
_UNLIKE_LEVELS = 40.0  # a point that differs by more is simply wrong, so that a hidden part cannot dominate
# Costs of a point, where 0 is the same grey and 1 is wrong.
_ON_SCENE_COST, _OUTSIDE_COST = 0.8, 0.55
_FAR_COST = 0.12  # at the end of the search's reach
_COARSE, _FINE = np.linspace(-1, 1, 11), np.linspace(-1, 1, 5)


class Appearance:
    def __init__(self, motion: Motion, rect: Rect) -> None:
        """Points on the foreground in `rect`, or on its middle if nothing has moved there."""
        if motion.filled(rect) > 0.1:
            cells = rect.cells
            rows, columns = np.nonzero(motion.foreground[cells])
            chosen = np.linspace(0, len(rows) - 1, min(_POINTS, len(rows))).astype(int)
            rows, columns = rows[chosen] + cells[0].start, columns[chosen] + cells[1].start
        else:
            middle = rect.within(motion.shape).grown(-0.15)
            grid = np.mgrid[middle.top : middle.bottom : 8j, middle.left : middle.right : 8j]  # type: ignore[misc]
            rows, columns = (
                axis.ravel().astype(int).clip(0, side - 1)
                for axis, side in zip(grid, motion.shape, strict=True)
            )
        self._levels = motion.picture[rows, columns]
        self._xs, self._ys = columns - rect.centre.real, rows - rect.centre.imag

    def relight(self, gain: float, offset: float) -> None:
        self._levels = gain * self._levels + offset

    def difference(self, motion: Motion, centre: complex) -> float:
        """From 0 to 1: how unlike it the picture is at `centre`, foreground or not."""
        height, width = motion.shape
        rows = np.rint(self._ys + centre.imag).astype(int)
        columns = np.rint(self._xs + centre.real).astype(int)
        levels = motion.picture[
            np.minimum(np.maximum(rows, 0), height - 1), np.minimum(np.maximum(columns, 0), width - 1)
        ]
        return float(np.minimum(np.abs(levels - self._levels), _UNLIKE_LEVELS).mean()) / _UNLIKE_LEVELS

    def find(self, motion: Motion, expected: complex, reach_px: float) -> tuple[complex, float]:
        """The centre at which it best fits the foreground, and the cost there, from 0 to 1."""
        centre, cost = expected, 1.0
        for steps in (_COARSE * reach_px, _FINE * reach_px / 7):
            xs, ys = centre.real + steps, centre.imag + steps
            costs = self._costs(motion, xs, ys)
            far = ((ys[:, None] - expected.imag) ** 2 + (xs - expected.real) ** 2) / reach_px**2
            row, column = divmod(int((costs + _FAR_COST * far).argmin()), len(xs))
            centre, cost = complex(xs[column], ys[row]), float(costs[row, column])
        return centre, cost

    def _costs(self, motion: Motion, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
        height, width = motion.shape
        rows = np.rint(ys[:, None, None] + self._ys).astype(np.intp)
        columns = np.rint(xs[:, None] + self._xs).astype(np.intp)
        index = rows * width + columns
        costs = np.abs(motion.picture.take(index, mode="clip") - self._levels) / _UNLIKE_LEVELS
        floor = np.float32(_ON_SCENE_COST) * (1 - motion.foreground.take(index, mode="clip"))
        costs = np.maximum(np.minimum(costs, 1), floor)
        costs[((rows < 0) | (rows >= height)) | ((columns < 0) | (columns >= width))] = _OUTSIDE_COST
        return costs.mean(axis=2)
