"""A camera's frame as a small grey picture, made brighter if it is dim, and whether it shows anything."""

import math
from typing import Any

import cv2
import numpy as np

from maoi.core.rectangles import Shape
from maoi.core.types.samples import Pixels

_PICTURE_PX = 256 * 192
_CELL_PX = 8
_BLANK_LEVELS = 6
_BRIGHT_LEVEL = 128
_GAIN_STEP = 1.5


def picture_shape(frame: Shape) -> tuple[int, int]:
    scale = math.sqrt(_PICTURE_PX / (frame[0] * frame[1])) / _CELL_PX
    return _CELL_PX * max(2, round(frame[0] * scale)), _CELL_PX * max(2, round(frame[1] * scale))


def halved(picture: Any) -> Any:
    return cv2.resize(picture, (picture.shape[1] // 2, picture.shape[0] // 2))


def cell_levels(picture: Pixels) -> Any:
    """The level of each cell of 8 by 8 pixels, in which a sensor's noise averages out."""
    return halved(halved(halved(picture))).ravel()


class Exposure:
    def __init__(self, frame: Shape) -> None:
        self.shape = picture_shape(frame)
        self.gain = 1.0  # on the grey levels. The detector's pictures get it too

    def picture_of(self, grey: Pixels) -> Pixels | None:
        """None for darkness, a covered lens or a blank picture."""
        # Four pixels stand for each: averaging all of a large frame would cost more than all the rest.
        picture: Any = cv2.resize(grey, self.shape[::-1])
        levels = np.sort(cell_levels(picture), kind="stable")  # for bytes, a quick radix sort
        # Without the extremes, so that a camera's clock on a black picture is not taken for a view.
        dark, bright = int(levels[len(levels) // 20]), int(levels[-len(levels) // 20])
        if bright - dark < _BLANK_LEVELS:
            return None
        wanted = max(_BRIGHT_LEVEL / bright, 1.0)
        if wanted == 1 or not 1 / _GAIN_STEP < wanted / self.gain < _GAIN_STEP:
            self.gain = wanted
        return brightened(picture, self.gain)


def brightened(pixels: Pixels, gain: float) -> Pixels:
    return pixels if gain == 1 else np.asarray(cv2.convertScaleAbs(pixels, alpha=gain))
