"""What the detector is shown: the whole picture, a band or a crop of it, or a sheet of small copies.

A light detector misses what is very small in its picture, and also what fills it. Its time goes with
the area of its input, so a band or a sheet, which are wide and low, cost about half as much.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from maoi.agent.watching.camera.blobs import Blob
from maoi.agent.watching.camera.tracks import Sighting
from maoi.core.rectangles import Rect
from maoi.core.types.results import Box
from maoi.core.types.samples import Pixels

_SMALL, _LARGE, _CROP = 0.12, 0.2, 0.5  # of the picture's longer side
_GRID_PX = 8
_SHEET_PX, _SHEET_GREY = 640, 114  # the grey is as around the pictures that YOLO networks are trained on
_SHEET_HEIGHT = 0.51  # of the picture's height
# Where each copy lies on it. They are flattened by different amounts, which makes what is close by or seen
# from above look more as in photos.
_COPIES = (Rect(0, 0, 0.5, 0.85), Rect(0.53, 0, 0.95, 0.55), Rect(0.53, 0.6, 0.86, 1))


class View(NamedTuple):
    """`part` of `whole`, in the pixels of the motion picture."""

    whole: Rect
    part: Rect
    is_sheet: bool = False

    @property
    def is_plain(self) -> bool:
        return self.part is self.whole and not self.is_sheet

    def can_show(self, rect: Rect) -> bool:
        """Whether a look should find an object at `rect`."""
        if self.is_sheet:
            return rect.size > _LARGE * self.whole.size
        return rect.common(self.whole).share_in(self.part) > 0.9

    def pixels_of(self, frame: Pixels) -> Pixels:
        height, width = frame.shape[:2]
        if self.is_sheet:
            scale = _SHEET_PX / max(height, width)
            rows, columns = round(_SHEET_HEIGHT * height * scale), round(width * scale)
            return _sheet(frame, max(16, rows), max(16, columns))
        if self.is_plain:
            return frame
        cells = self.part.scaled(width / self.whole.width, height / self.whole.height).grown(0, 0.5).cells
        return np.ascontiguousarray(frame[cells])

    def sightings(self, boxes: Sequence[Box]) -> Iterator[Sighting]:
        """Without the boxes that a crop has cut."""
        part = self.part
        for box in boxes:
            shares = Rect(box.left, box.top, box.right, box.bottom)
            rect = (_in_its_copy(shares) if self.is_sheet else shares).scaled(part.width, part.height)
            rect = rect.moved(complex(part.left, part.top)).common(part)
            sides = zip(rect, part, self.whole, strict=True)
            is_cut = any(abs(side - border) < 1.5 and border != edge for side, border, edge in sides)
            if rect.area >= 1 and not is_cut:
                yield Sighting(rect, box.label, box.score)


def view_of_blobs(blobs: Sequence[Blob], movers: Sequence[Rect], whole: Rect) -> View:
    """For the first of them. Looks that find nothing in it take turns with the plain view.

    `movers` are the known objects that move. A band shows them too, since they may hide a newcomer.
    """
    blob = blobs[0]
    if blob.is_solid and _is_large(blob.rect, whole):
        return View(whole, whole, is_sheet=blob.is_rushing or blob.vain_looks % 3 < 2)
    if not blob.vain_looks:
        return _band([*(each.rect for each in blobs), *movers], whole)
    return _crop(blob.rect, whole) if blob.vain_looks % 2 else View(whole, whole)


def view_of_missed(rects: Sequence[Rect], whole: Rect) -> View:
    """For known objects that the last look did not find."""
    if not rects:
        return View(whole, whole)
    return View(whole, whole, is_sheet=True) if _is_large(rects[0], whole) else _crop(rects[0], whole)


def _is_large(rect: Rect, whole: Rect) -> bool:
    return math.sqrt(rect.area) > _LARGE * whole.size


def _band(rects: Sequence[Rect], whole: Rect) -> View:
    """The rows in which something moves, with room for what of it looks like the scene."""
    span = functools.reduce(Rect.joined, (rect.grown(0.5, 2 * _GRID_PX) for rect in rects))
    top = max(span.top - span.top % _GRID_PX, 0)
    bottom = min(span.bottom + -span.bottom % _GRID_PX, whole.height)
    if bottom - top > 0.8 * whole.height or whole.height > whole.width:
        return View(whole, whole)
    return View(whole, Rect(0, top, whole.width, bottom))


def _crop(rect: Rect, whole: Rect) -> View:
    """A square around `rect` if that is small, or else all."""
    if rect.size > _SMALL * whole.size:
        return View(whole, whole)
    side = min(_CROP * whole.size, whole.width, whole.height)
    side -= side % (2 * _GRID_PX)
    left, top = (
        min(max(round((middle - side / 2) / _GRID_PX) * _GRID_PX, 0), length - side)
        for middle, length in ((rect.centre.real, whole.width), (rect.centre.imag, whole.height))
    )
    return View(whole, Rect(left, top, left + side, top + side))


def _sheet(frame: Pixels, height: int, width: int) -> Pixels:
    sheet = np.full((height, width, 3), _SHEET_GREY, np.uint8)
    copy = cv2.resize(frame, (width, 2 * height)) if frame.shape[1] > width else frame
    for place in _COPIES:
        cells = place.scaled(width, height).cells
        sheet[cells] = copy = cv2.resize(copy, sheet[cells].shape[1::-1])  # from the last: quick and smooth
    return sheet


def _in_its_copy(shares: Rect) -> Rect:
    """From shares of the sheet to shares of the picture. Empty for a box that lies across copies."""
    for place in _COPIES:
        if shares.share_in(place) > 0.8:
            return shares.moved(-complex(place.left, place.top)).scaled(1 / place.width, 1 / place.height)
    return Rect(0, 0, 0, 0)
