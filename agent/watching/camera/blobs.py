"""Foreground that no known object accounts for, followed from frame to frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from maoi.agent.watching.camera.motion import Motion
from maoi.agent.watching.camera.rectangles import Rect
from maoi.core.types.samples import Pixels

MIN_AREA_PX = 20
_LARGE_PX = 500
_MAX_BLOBS = 16
_OWN_SHARE = 0.3  # beside a known object, less than this is its limb or its shadow
_SQUARE = np.ones((3, 3), np.uint8)


@dataclass(frozen=True)
class Blob:
    rect: Rect
    area_px: int
    first_rect: Rect
    first_s: float
    frames: int = 1
    step_px: float = 0.0  # since the frame before
    path_px: float = 0.0
    vain_looks: int = 0  # that found nothing in it
    vain_s: float = -math.inf
    vain_area_px: int = 0

    @property
    def has_travelled(self) -> bool:
        """Leaves and waves go to and fro. People and vehicles get somewhere."""
        distance_px = abs(self.rect.centre - self.first_rect.centre)
        if self.area_px > max(_LARGE_PX, 0.45 * self.rect.area):  # solid, and may be gone in a few frames
            return distance_px > 0.2 * self.rect.size
        least_px = max(min(self.rect.width, self.rect.height), 6, 0.75 * self.path_px)
        return self.frames > 3 and distance_px > least_px and not self.rect.share_in(self.first_rect)


def find_blobs(
    motion: Motion, watched: Pixels, objects: Sequence[Rect], before: Sequence[Blob]
) -> list[Blob]:
    """The largest first. Where something has left, the scene takes the picture instead."""
    blobs = []
    for rect, area_px in _patches(motion.foreground & watched, objects):
        if motion.is_vacated(rect):
            motion.absorb(rect.grown(0, 2), objects)
        elif not motion.is_light(rect):
            blobs.append(_continued(Blob(rect, area_px, rect, motion.time_s), before))
    return blobs


def _patches(foreground: Pixels, objects: Sequence[Rect]) -> list[tuple[Rect, int]]:
    for rect in objects:
        foreground[rect.grown(0.2, 1).cells] = 0
    if cv2.countNonZero(foreground) < MIN_AREA_PX:
        return []
    outlines, _ = cv2.findContours(
        cv2.dilate(foreground, _SQUARE), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE
    )
    patches = []
    for left, top, width, height in map(cv2.boundingRect, outlines):
        if min(width, height) < 5 or width * height < 2 * MIN_AREA_PX:
            continue
        rect = Rect(left + 1, top + 1, left + width - 1, top + height - 1)
        area_px = cv2.countNonZero(foreground[rect.cells])
        beside = [each.area for each in objects if rect.share_in(each.grown(0.3, 3))]
        if area_px >= max(MIN_AREA_PX, _OWN_SHARE * min(beside, default=0)):
            patches.append((rect, area_px))
    return sorted(patches, key=lambda patch: -patch[1])[:_MAX_BLOBS]


def _continued(blob: Blob, before: Sequence[Blob]) -> Blob:
    alike = (old for old in before if old.area_px / 4 < blob.area_px < 4 * old.area_px)
    old = min(alike, key=lambda old: abs(old.rect.centre - blob.rect.centre), default=None)
    if old is None or (step_px := abs(old.rect.centre - blob.rect.centre)) > blob.rect.size:
        return blob
    return Blob(
        blob.rect,
        blob.area_px,
        old.first_rect,
        old.first_s,
        old.frames + 1,
        step_px,
        old.path_px + step_px,
        old.vain_looks,
        old.vain_s,
        old.vain_area_px,
    )
