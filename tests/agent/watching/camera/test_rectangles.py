import pytest

from maoi.agent.watching.camera.rectangles import Rect


@pytest.mark.parametrize(
    ("rect", "clamped"),
    [((1, 2, 3, 4), (1, 2, 3, 4)), ((-2, 5, 3, 9), (0, 5, 3, 6)), ((9, 1, 12, 3), (8, 1, 8, 3))],
    ids=["inside", "across the edge", "outside"],
)
def test_a_box_never_lies_outside_the_picture(rect, clamped):
    found = Rect(*rect).clamped(Rect(0, 0, 8, 6))
    assert (found.left, found.top, found.right, found.bottom) == clamped
