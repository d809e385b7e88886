"""The front end of every image network."""

import cv2
import numpy as np

from maoi.core.types.samples import Pixels

__all__ = ["IMAGENET", "graph_input", "resize"]

IMAGENET = ([0.485, 0.456, 0.406], [0.229, 0.224, 0.225])  # mean and deviation of RGB in 0..1


def resize(pixels: Pixels, width: int, height: int) -> Pixels:
    """Stretch to (height, width, 3), averaging so that fine patterns do not alias.

    OpenCV's area filter is slow except at a factor of two, so this halves and then interpolates.
    """
    while True:
        rows, columns = pixels.shape[:2]
        down, across = (2 if rows >= 2 * height else 1), (2 if columns >= 2 * width else 1)
        if down == across == 1:
            break
        even = pixels[: rows - rows % down, : columns - columns % across]
        pixels = np.asarray(cv2.resize(even, (columns // across, rows // down)), np.uint8)
    if (rows, columns) == (height, width):
        return np.ascontiguousarray(pixels)
    return np.asarray(cv2.resize(pixels, (width, height)), np.uint8)


def graph_input(pixels: Pixels, side_px: int, height_px: int | None = None) -> dict[str, np.ndarray]:
    """(1, height, side, 4) bytes of opaque RGBA, square unless `height_px` is given.

    Only int8 graphs use the fourth channel (`graph_rewrite.fold_normalising`).
    """
    return {"pixels": cv2.cvtColor(resize(pixels, side_px, height_px or side_px), cv2.COLOR_RGB2RGBA)[None]}
