"""A few shipped photos, for checking a network's answers on a machine that has no data set."""

from pathlib import Path

import cv2
import numpy as np

from maoi.core.types.results import Box
from maoi.core.types.samples import ImageSample, Pixels
from maoi.models.vision.pixels import resize

__all__ = ["probe_photos"]

_TILE_PX = 208
# For each photo, in the order of their names: a pattern for the names of classes that fit it.
CLASS_WORDS = (
    None,  # ImageNet has no astronaut
    r"(?<!madagascar )\bcats?\b(?! bear)|\btabby\b",
    r"\bespresso\b(?! maker)|^cup$|\bcoffee( mug| cup)?$",
    r"\btripod\b|\breflex camera\b",
    None,  # networks take the rocket's towers for many things
)
# The main object in each of the first four. Model-labelled: these are YOLOX-Nano's boxes, rounded.
_OBJECTS = (
    ("person", (0.02, 0.04, 0.72, 0.99)),
    ("cat", (0.0, 0.0, 0.97, 1.0)),
    ("cup", (0.27, 0.04, 0.71, 0.78)),
    ("person", (0.0, 0.13, 0.59, 0.98)),
)
_SCENE_PX, _SCENE_GREY = 560, 114
_PLACES_PX = ((230, 10), (10, 330), (220, 40), (20, 230))  # left and top, off the diagonal


def probe_photos() -> list[ImageSample]:
    paths = sorted((Path(__file__).parent / "data").glob("*.jpg"))
    photos = (np.asarray(cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_COLOR)) for path in paths)
    return [ImageSample(np.ascontiguousarray(photo[..., ::-1], np.uint8), 0.0) for photo in photos]


def probe_sheet(across: int = 3) -> ImageSample:
    """The photos side by side in a square, which makes their objects small and many."""
    photos = probe_photos()
    tiles = [resize(photos[index % len(photos)].pixels, _TILE_PX, _TILE_PX) for index in range(across**2)]
    rows = [np.hstack(tiles[first : first + across]) for first in range(0, len(tiles), across)]
    return ImageSample(np.vstack(rows), 0.0)


def probe_scenes() -> list[tuple[Pixels, Box]]:
    """Square pictures with one known object each. It lies off the centre, where no wrong box fits it."""
    scenes = []
    for photo, (label, corners), (x, y) in zip(probe_photos(), _OBJECTS, _PLACES_PX, strict=False):
        height, width = photo.pixels.shape[:2]
        scene = np.full((_SCENE_PX, _SCENE_PX, 3), _SCENE_GREY, np.uint8)
        scene[y : y + height, x : x + width] = photo.pixels
        left, top, right, bottom = (np.multiply(corners, (width, height) * 2) + (x, y) * 2) / _SCENE_PX
        scenes.append((scene, Box(left=left, top=top, right=right, bottom=bottom, label=label, score=1)))
    return scenes
