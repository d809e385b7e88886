"""What the detector is shown: the whole picture, a crop of it, or the picture within a margin."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from maoi.agent.watching.camera.blobs import Blob
from maoi.agent.watching.camera.rectangles import Rect
from maoi.agent.watching.camera.tracks import Sighting
from maoi.core.types.results import Box
from maoi.core.types.samples import ImageSample

_MARGIN_GREY = 114  # as around the pictures that YOLO networks are trained on
# A light detector finds an object best when its side, the root of its area, is this share of the view.
_BEST_SIDE, _MAX_ZOOM_OUT = 0.16, 2.25
_SMALL, _CROP = 0.12, 0.5  # of the picture's longer side
_GRID_PX = 8
_CANVAS_PX = 640


def view_of(blobs: Sequence[Blob], whole: Rect) -> Rect:
    """For the first of `blobs`. Each look that finds nothing in it changes the scale of the next."""
    blob = blobs[0]
    is_retry = blob.vain_looks % 2
    zoom_out = round(4 * math.sqrt(blob.rect.area) / (_BEST_SIDE * whole.size)) / 4
    if blob.is_solid and zoom_out > 1.25 and blob.vain_looks % 3 < 2:
        return whole.grown((min(zoom_out, _MAX_ZOOM_OUT) - 1) / 2)
    # The whole picture also checks the known objects, so a crop is for what that has missed.
    return (is_retry and crop_around([each.rect for each in blobs], whole)) or whole


def crop_around(rects: Sequence[Rect], whole: Rect) -> Rect | None:
    """A square around the first of `rects` and as many more as fit, if they are all small."""
    if not rects or any(rect.size > _SMALL * whole.size for rect in rects):
        return None
    span = rects[0]
    side = min(_CROP * whole.size, max(8 * span.size, _CROP * whole.size / 2), whole.width, whole.height)
    side = max(side // (2 * _GRID_PX), 1) * 2 * _GRID_PX
    for rect in rects:
        if span.joined(rect).size < 0.7 * side:
            span = span.joined(rect)
    left, top = (
        min(max(round((middle - side / 2) / _GRID_PX) * _GRID_PX, 0), length - side)
        for middle, length in ((span.centre.real, whole.width), (span.centre.imag, whole.height))
    )
    return Rect(left, top, left + side, top + side)


def can_show(view: Rect, rect: Rect, whole: Rect) -> bool:
    """Whether a look at `view` should find an object at `rect`. A margin makes small ones too small."""
    is_large_enough = view.size <= whole.size or rect.size > _SMALL * view.size
    return is_large_enough and rect.common(whole).share_in(view) > 0.9


def shown_in(view: Rect, sample: ImageSample, whole: Rect) -> ImageSample:
    if view is whole:
        return sample
    height, width = sample.pixels.shape[:2]
    if view.size > whole.size:
        # No larger than need be, and no smaller than a detector's input.
        zoom_out = view.size / whole.size
        scale = min(1.0, max(1 / zoom_out, _CANVAS_PX / (zoom_out * max(width, height))))
        inner = cv2.resize(sample.pixels, None, fx=scale, fy=scale)
        y, x = (round(side * (zoom_out - 1) / 2) for side in inner.shape[:2])
        pixels = cv2.copyMakeBorder(inner, y, y, x, x, cv2.BORDER_CONSTANT, value=(_MARGIN_GREY,) * 3)
        return ImageSample(np.asarray(pixels), sample.start_s)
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
