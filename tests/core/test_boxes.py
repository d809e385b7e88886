import numpy as np
import pytest

from maoi.core.boxes import union_area
from maoi.core.types.results import Box


def box(left, top, right, bottom):
    return Box(left=left, top=top, right=right, bottom=bottom, label="person", score=1.0)


def test_hand_cases():
    assert union_area([]) == 0
    assert union_area([box(0, 0, 0.5, 0.5), box(0.25, 0.25, 0.75, 0.75)]) == pytest.approx(7 / 16)
    assert union_area([box(-1, -1, 2, 0.5)]) == pytest.approx(0.5)
    assert union_area([box(0.3, 0.3, 0.3, 0.3)]) == 0


def test_it_agrees_with_painting_pixels():
    random = np.random.default_rng(0)
    for _ in range(50):
        canvas = np.zeros((40, 40), dtype=bool)
        boxes = []
        for _ in range(random.integers(1, 8)):
            (left, right), (top, bottom) = np.sort(random.integers(0, 41, (2, 2)))
            canvas[top:bottom, left:right] = True
            boxes.append(box(left / 40, top / 40, right / 40, bottom / 40))
        assert union_area(boxes) == pytest.approx(canvas.mean())
