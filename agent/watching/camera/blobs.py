"""Foreground that no known object accounts for, followed from frame to frame."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from maoi.agent.watching.camera.motion import Motion
from maoi.agent.watching.camera.rectangles import Rect, Shape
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
    velocity: complex = 0j  # pixels a second, since the frame before
    path_px: float = 0.0
    vain_looks: int = 0  # that found nothing in it
    vain_s: float = -math.inf
    vain_area_px: int = 0

    @property
    def is_solid(self) -> bool:
        return self.area_px > max(_LARGE_PX, 0.45 * self.rect.area)

    @property
    def has_travelled(self) -> bool:
        """Leaves and waves go to and fro. People and vehicles get somewhere."""
        distance_px = abs(self.rect.centre - self.first_rect.centre)
        if self.is_solid:  # it may be gone in a few frames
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
            blobs.append(_continued(Blob(rect, area_px, rect, motion.time_s), before, motion))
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


def _continued(blob: Blob, before: Sequence[Blob], motion: Motion) -> Blob:
    def is_alike(old: Blob) -> bool:
        growth = 16 if old.rect.is_at_edge(motion.shape) else 4
        return old.area_px / 4 < blob.area_px < growth * old.area_px

    rect = blob.rect
    old = min(filter(is_alike, before), key=lambda old: abs(old.rect.centre - rect.centre), default=None)
    if old is None or (step_px := abs(old.rect.centre - rect.centre)) > 1.2 * rect.size:
        return dataclasses.replace(blob, velocity=_entry_step(rect, motion.shape) / motion.step_s)
    return dataclasses.replace(
        old,
        rect=rect,
        area_px=blob.area_px,
        frames=old.frames + 1,
        velocity=_step(old.rect, rect, motion.shape) / motion.step_s,
        path_px=old.path_px + step_px,
    )


def _entry_step(rect: Rect, shape: Shape) -> complex:
    """A new sliver along an edge has come from beyond it."""
    if rect.width < rect.height:
        return rect.width * ((rect.left <= 2) - (rect.right >= shape[1] - 2))
    return 1j * rect.height * ((rect.top <= 2) - (rect.bottom >= shape[0] - 2))


def _step(old: Rect, new: Rect, shape: Shape) -> complex:
    """By the sides that are in the picture: what is coming into it moves faster than its middle."""
    if not (0.5 < old.width / new.width < 2 or 0.5 < old.height / new.height < 2):
        return _entry_step(new, shape)  # these are two things
    steps = []
    for low, high, length in ((0, 2, shape[1]), (1, 3, shape[0])):
        sides = [new[low] - old[low]] * (min(new[low], old[low]) > 2)
        sides += [new[high] - old[high]] * (max(new[high], old[high]) < length - 2)
        # One side alone may jump, when a part of the object merges with the scene.
        steps.append(min(sides, key=abs) if sides and min(sides) * max(sides) > 0 else 0.0)
    return complex(*steps)
