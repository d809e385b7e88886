"""Templates: frames of unit length that are compared by their cosine, along a warping path."""

from collections.abc import Sequence

import numpy as np

from maoi.core.types.samples import Floats

_NO_PATH = -1e4
_TRIED = 10  # examples, as the one to which the others are first aligned


def unit(rows: np.ndarray) -> Floats:
    return np.asarray(rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-9), np.float32)


def scores(template: Floats, frames: Floats) -> Floats:
    """For each frame, the mean cosine along the best path through the whole template that ends there.

    The sound may be from half to twice as fast as the template. With no room for a path, it is under -1.
    """
    return scores_of_cosines(_cosines(template, frames))


def scores_of_cosines(cosines: np.ndarray) -> Floats:
    """`cosines` is (template's frames, frames)."""
    return _totals(cosines)[-1] / len(cosines)


def best_path(template: Floats, frames: Floats, last: int | None = None) -> np.ndarray:
    """The frame that each of the template's is matched with, on the best path or the best to `last`."""
    cosines = _cosines(template, frames)
    totals = _totals(cosines)
    path = [int(totals[-1].argmax()) if last is None else last]
    while (row := len(template) - len(path)) > 0:
        end = path[-1]
        ways = [(totals[row - 1, end - step], [end - step]) for step in (1, 2) if end >= step]
        if row == 1:
            ways.append((cosines[0, end], [end]))
        elif end:
            ways.append((totals[row - 2, end - 1] + cosines[row - 1, end], [end, end - 1]))
        path += max(ways, default=(0, [end]))[1]
    return np.array(path[::-1])


def averaged(examples: Sequence[Floats], span: slice) -> Floats:
    """One template from examples that each hold the phrase in `span`, and quiet around it."""

    def fit(template: Floats) -> float:
        return sum(max(float(scores(template, example).max()), 0) for example in examples)

    template = max((unit(example[span]) for example in examples[:_TRIED]), key=fit)
    for _ in range(2):
        template = unit(np.sum([example[best_path(template, example)] for example in examples], axis=0))
    return template


def _cosines(template: Floats, frames: Floats) -> Floats:
    return np.einsum("td,fd->tf", template, frames)  # a matrix product would wake OpenBLAS's threads


def _totals(cosines: Floats) -> Floats:
    """A path goes on by one frame or by two, or stays for one row and then goes on by one."""
    totals = np.full((len(cosines) + 1, cosines.shape[1] + 2), _NO_PATH, np.float32)
    totals[0], totals[1, 2:] = 0, cosines[0]
    for row in range(1, len(cosines)):
        moved = np.maximum(totals[row, 1:-1], totals[row, :-2])
        totals[row + 1, 2:] = cosines[row] + np.maximum(moved, totals[row - 1, 1:-1] + cosines[row - 1])
    return totals[1:, 2:]
