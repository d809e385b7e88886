"""When a tick runs the detector on a camera that is not watched, and its boxes in between."""

from dataclasses import dataclass

import cv2
import numpy as np

from maoi.core.boxes import union_area
from maoi.core.settings.features import FeatureSettings
from maoi.core.types.results import Box, Detection
from maoi.core.types.samples import Pixels

THUMBNAIL_PX = (128, 96)
CHANGED_LEVELS = 20  # of 255: above the noise of a sensor or a codec, once pixels are averaged
_TICK_JITTER = 0.95  # ticks 2 s apart must satisfy a limit of 2 s


@dataclass(frozen=True)
class KnownBoxes:
    """A camera's boxes at a tick. All None when they are unknown."""

    boxes: tuple[Box, ...] | None = None
    age_s: float | None = None
    r_img: float | None = None

    @classmethod
    def of(cls, boxes: tuple[Box, ...] | None, detected_s: float, tick_s: float) -> "KnownBoxes":
        return cls() if boxes is None else cls(boxes, max(0.0, tick_s - detected_s), union_area(boxes))


class DetectorGate:
    """Compares each frame with the one last detected, so that a slow change adds up and is noticed."""

    def __init__(self, settings: FeatureSettings) -> None:
        self._settings = settings
        self._boxes: tuple[Box, ...] | None = None
        self._detected: np.ndarray | None = None
        self._detected_s = 0.0
        self._newest: np.ndarray | None = None

    def wants(self, pixels: Pixels, tick_s: float) -> bool:
        self._newest = _thumbnail(pixels)
        age_s = (tick_s - self._detected_s) / _TICK_JITTER
        if self._detected is None or age_s >= self._settings.boxes_max_age_s:
            return True
        if age_s < self._settings.boxes_min_age_s:
            return False
        changed = cv2.absdiff(self._newest, self._detected) > CHANGED_LEVELS
        return int(np.count_nonzero(changed)) > self._settings.still_share * changed.size

    def keep(self, detection: Detection | None, tick_s: float) -> None:
        """Of the picture last wanted. If it failed, the boxes are unknown: the old ones no longer fit."""
        self._boxes = detection.boxes if detection else None
        self._detected = self._newest if detection else None
        self._detected_s = tick_s

    def known(self, tick_s: float) -> KnownBoxes:
        return KnownBoxes.of(self._boxes, self._detected_s, tick_s)


def _thumbnail(pixels: np.ndarray) -> np.ndarray:
    """Averaging every pixel of a large frame takes milliseconds, so it is sampled down first."""
    width, height = THUMBNAIL_PX
    grey = cv2.cvtColor(cv2.resize(pixels, (2 * width, 2 * height)), cv2.COLOR_RGB2GRAY)
    return cv2.resize(grey, THUMBNAIL_PX, interpolation=cv2.INTER_AREA)
