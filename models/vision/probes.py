"""A few shipped photos, for checking a network's answers on a machine that has no data set."""

from pathlib import Path

import cv2
import numpy as np

from maoi.core.types.samples import ImageSample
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
