"""Geometry of a detector's boxes."""

from collections.abc import Sequence

import numpy as np

from maoi.core.types.results import Box


def union_area(boxes: Sequence[Box]) -> float:
    """R^img: the share of the image, 0..1, that at least one box covers. Exact, overlaps counted once."""
    if not boxes:
        return 0.0
    corners = np.clip([(box.left, box.right, box.top, box.bottom) for box in boxes], 0.0, 1.0)
    xs, ys = np.sort(corners[:, :2], axis=None), np.sort(corners[:, 2:], axis=None)
    covered = np.zeros((len(ys) - 1, len(xs) - 1), dtype=bool)
    for (left, right), (top, bottom) in zip(
        np.searchsorted(xs, corners[:, :2]), np.searchsorted(ys, corners[:, 2:]), strict=True
    ):
        covered[top:bottom, left:right] = True
    return float(np.diff(ys) @ covered @ np.diff(xs))
