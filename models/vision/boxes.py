"""From a detector's candidates to its boxes."""

from collections.abc import Sequence

import numpy as np

from maoi.core.boxes import union_area
from maoi.core.types.results import Box, Detection

__all__ = ["MAX_BOXES", "best_boxes", "class_name"]

MAX_BOXES = 100
_MAX_CANDIDATES = 3000


def class_name(labels: Sequence[str], index: int) -> str:
    return labels[index] if 0 <= index < len(labels) else f"class {index}"


def overlap(one: Box, other: Box) -> float:
    """The intersection over the union."""
    union = union_area([one, other])
    return (union_area([one]) + union_area([other]) - union) / (union + 1e-12)


def best_boxes(
    corners: np.ndarray,
    scores: np.ndarray,
    classes: np.ndarray,
    labels: Sequence[str],
    *,
    min_score: float,
    max_overlap: float | None,
) -> Detection:
    """The surest first. `corners` is (candidates, 4): left, top, right and bottom as shares of the image.

    Of two boxes of one class whose intersection over union exceeds `max_overlap`, the surer one stays.
    """
    if not (np.isfinite(scores).all() and np.isfinite(corners[scores >= min_score]).all()):
        raise ValueError("the detector answered with values that are not numbers")
    corners = corners.clip(0, 1)
    areas = (corners[:, 2:] - corners[:, :2]).clip(0).prod(axis=1)
    waiting = np.flatnonzero((scores >= min_score) & (areas > 0))
    waiting = waiting[np.argsort(-scores[waiting], kind="stable")][:_MAX_CANDIDATES]
    boxes: list[Box] = []
    while len(waiting) and len(boxes) < MAX_BOXES:
        best, waiting = waiting[0], waiting[1:]
        left, top, right, bottom = (round(value, 5) for value in corners[best].tolist())
        label, score = class_name(labels, int(classes[best])), round(float(scores[best]), 5)
        boxes.append(Box(left=left, top=top, right=right, bottom=bottom, label=label, score=score))
        if max_overlap is not None:
            lows = np.maximum(corners[waiting, :2], corners[best, :2])
            highs = np.minimum(corners[waiting, 2:], corners[best, 2:])
            shared = (highs - lows).clip(0).prod(axis=1)
            apart = shared <= max_overlap * (areas[waiting] + areas[best] - shared)
            waiting = waiting[apart | (classes[waiting] != classes[best])]
    return Detection(boxes=tuple(boxes))
