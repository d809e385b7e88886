"""Foreground that no known object accounts for, followed from frame to frame."""

import math
from collections.abc import Sequence

import cv2

from maoi.agent.watching.camera.exposure import halved
from maoi.agent.watching.camera.motion import Motion
from maoi.core.rectangles import Rect
from maoi.core.types.samples import Pixels

FAST = 1.5  # in its own sizes a second
REACH = 1.5  # in its own sizes: how far from its last place a blob may turn up
_MIN_AREA_PX = 20
_LARGE_PX = 500
_MAX_BLOBS = 16
_MAX_GROWTH = 8  # in area, from one frame to the next
_OWN_SHARE = 0.3  # beside a known object, less than this is its limb or its shadow


class Blob:
    def __init__(self, rect: Rect, area_px: int, motion: Motion) -> None:
        self.rect = self.first_rect = rect
        self.area_px, self.first_s, self.frames = area_px, motion.time_s, 1
        self.came_s = motion.time_s - motion.half_step_s
        self.velocity = 0j  # pixels a second
        self.vain_looks, self.vain_s, self.vain_area_px = 0, -math.inf, 0  # looks that found nothing in it

    def become(self, rect: Rect, area_px: int, motion: Motion) -> None:
        self.velocity = (rect.centre - self.rect.centre) / motion.step_s
        self.rect, self.area_px, self.frames = rect, area_px, self.frames + 1

    @property
    def is_slight(self) -> bool:
        """Small or thin, as are leaves and the outlines that a shaking camera draws."""
        return self.area_px < max(10 * _MIN_AREA_PX, 0.25 * self.rect.area)

    @property
    def is_solid(self) -> bool:
        return self.area_px > max(_LARGE_PX, 0.45 * self.rect.area)

    @property
    def is_rushing(self) -> bool:
        """It will be gone in a few frames."""
        return self.is_solid and abs(self.velocity) > FAST * self.rect.size

    @property
    def has_travelled(self) -> bool:
        """Leaves and waves go to and fro. People and vehicles get somewhere."""
        if self.is_solid:  # it may be gone in a few frames
            return abs(self.rect.centre - self.first_rect.centre) > 0.2 * self.rect.size
        return self.frames > 5 and not self.rect.meets(self.first_rect)


def find_blobs(
    motion: Motion, watched: Pixels, objects: Sequence[Rect], before: Sequence[Blob]
) -> list[Blob]:
    """The largest first. Where something has left, the scene takes the picture instead."""
    blobs, unclaimed = [], list(before)
    for rect, area_px in _patches(cv2.bitwise_and(motion.foreground, watched), objects):
        if motion.is_light(rect):
            continue
        if motion.is_still(rect) and motion.is_vacated(rect):
            motion.absorb(rect.grown(0, 2), objects)
        else:
            if blob := _forerunner(rect, area_px, unclaimed):
                unclaimed.remove(blob)
                blob.become(rect, area_px, motion)
            blobs.append(blob or Blob(rect, area_px, motion))
    return blobs


def _patches(foreground: cv2.typing.MatLike, objects: Sequence[Rect]) -> list[tuple[Rect, int]]:
    for rect in objects:
        foreground[rect.grown(0.2, 1).cells] = 0
    if cv2.countNonZero(foreground) < _MIN_AREA_PX:
        return []
    # At half the size it is quicker, and parts that nearly touch are joined.
    outlines, _ = cv2.findContours(halved(foreground), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    patches = []
    for left, top, width, height in map(cv2.boundingRect, outlines):
        if min(width, height) < 2 or 4 * width * height < _MIN_AREA_PX:
            continue
        rect = Rect(2 * left, 2 * top, 2 * (left + width), 2 * (top + height))
        if (area_px := cv2.countNonZero(foreground[rect.cells])) < _MIN_AREA_PX:
            continue
        beside = [each.area for each in objects if rect.meets(each.grown(0.3, 3))]
        if area_px >= _OWN_SHARE * min(beside, default=0):
            patches.append((rect, area_px))
    return sorted(patches, key=lambda patch: -patch[1])[:_MAX_BLOBS]


def _forerunner(rect: Rect, area_px: int, blobs: Sequence[Blob]) -> Blob | None:
    def is_alike(old: Blob) -> bool:
        is_near = abs(old.rect.centre - rect.centre) <= REACH * rect.size
        return is_near and 1 / _MAX_GROWTH < area_px / old.area_px < _MAX_GROWTH

    return min(filter(is_alike, blobs), key=lambda old: abs(old.rect.centre - rect.centre), default=None)
