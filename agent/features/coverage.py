"""R^img: the share of a picture that a detector's boxes cover."""

import functools
from collections.abc import Sequence

import numpy as np

from maoi.core.boxes import union_area
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import Box, Detection
from maoi.core.types.samples import ImageSample
from maoi.models.runtime.loading import Networks

_OVERHANG = 0.5  # a box may reach past the picture's edge, but one in pixels reaches much further


def r_img(
    seen: np.ndarray | Sequence[Box | Sequence[float]], settings: Settings | None = None
) -> float | None:
    """The share of a picture, 0..1, that at least one box covers. None if the detector is off or untrained.

    `seen` is an RGB picture of shape (height, width, 3) in uint8, which goes through the detector of
    `settings`. Or it is the boxes: rows of left, top, right and bottom, as fractions of width and height.
    """
    if not (isinstance(seen, np.ndarray) and seen.ndim == 3):
        return union_area([box if isinstance(box, Box) else _box(box) for box in seen])
    if seen.dtype != np.uint8 or seen.shape[2] != 3 or not seen.size:
        raise InputError(f"r_img takes a picture as (height, width, 3) uint8, not {seen.shape} {seen.dtype}")
    networks = _detector((settings or Settings()).models)
    if not networks.identities:
        return None
    detection = networks.run("detector", ImageSample(np.ascontiguousarray(seen), 0.0))
    assert isinstance(detection, Detection)
    return None if detection.boxes is None else union_area(detection.boxes)


@functools.lru_cache(maxsize=1)
def _detector(models: ModelSettings) -> Networks:
    return Networks.load(models, ["detector"])


def _box(corners: Sequence[float] | np.ndarray) -> Box:
    if np.shape(corners) == (4,):
        left, top, right, bottom = map(float, corners)
        if -_OVERHANG <= left <= right <= 1 + _OVERHANG and -_OVERHANG <= top <= bottom <= 1 + _OVERHANG:
            return Box(left=left, top=top, right=right, bottom=bottom, label="", score=1.0)
    raise InputError(
        f"r_img takes a box as left, top, right and bottom in fractions of the picture, not {corners!r:.80}"
    )
