"""What the detector is shown: the whole picture, a crop of it, or the picture within a margin."""

from collections.abc import Sequence

import cv2
import numpy as np

from maoi.agent.watching.camera.rectangles import Rect
from maoi.agent.watching.camera.tracks import Sighting
from maoi.core.types.results import Box
from maoi.core.types.samples import ImageSample

_MARGIN_GREY = 114  # as around the pictures that YOLO networks are trained on


def shown_in(view: Rect, sample: ImageSample, whole: Rect) -> ImageSample:
    if view == whole:
        return sample
    height, width = sample.pixels.shape[:2]
    if view.size > whole.size:
        x, y = width / view.width, height / view.height
        cells = Rect(*np.multiply(whole.moved(-complex(view.left, view.top)), (x, y, x, y))).cells
        pixels = np.full_like(sample.pixels, _MARGIN_GREY)
        pixels[cells] = cv2.resize(sample.pixels, pixels[cells].shape[1::-1])
        return ImageSample(pixels, sample.start_s)
    x, y = width / whole.width, height / whole.height
    cells = Rect(view.left * x, view.top * y, view.right * x, view.bottom * y).grown(0, 0.5).cells
    return ImageSample(np.ascontiguousarray(sample.pixels[cells]), sample.start_s)


def sightings_in(view: Rect, boxes: Sequence[Box], whole: Rect) -> list[Sighting]:
    """The boxes of a look at `view`, but for those that a crop has cut."""
    sightings = []
    for box in boxes:
        rect = Rect(
            box.left * view.width, box.top * view.height, box.right * view.width, box.bottom * view.height
        )
        rect = rect.moved(complex(view.left, view.top)).common(view).common(whole)
        is_cut = any(
            abs(side - border) < 1.5 and border != edge
            for side, border, edge in zip(rect, view, whole, strict=True)
        )
        if rect.area >= 1 and not is_cut:
            sightings.append(Sighting(rect, box.label, box.score))
    return sightings
