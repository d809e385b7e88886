"""Whether a region looks other than when it was last classified, and whether it has come to rest."""

import math

import cv2
import numpy as np

from maoi.core.types.samples import Pixels

_CELLS = 24  # a side
_LEVELS = 12  # of 255, by which a cell must differ
_CHANGED_SHARE = 0.01
_MOVING_SHARE = 0.03  # someone who stands at a place is never quite still
_SETTLE_S = 0.5


class RegionChange:
    def __init__(self) -> None:
        self.share = 1.0  # of the cells that differ from the marked picture
        self.since_s = math.inf  # when they began to
        self._newest: Pixels | None = None
        self._marked: Pixels | None = None
        self._at_rest: Pixels | None = None
        self.rested_s = -math.inf  # when the picture became what it is

    @property
    def has_changed(self) -> bool:
        return self.share >= _CHANGED_SHARE

    def has_settled(self, now_s: float) -> bool:
        return now_s - self.rested_s >= _SETTLE_S

    def add(self, grey: Pixels, time_s: float) -> None:
        step = max(1, min(grey.shape) // (4 * _CELLS))  # 16 pixels a cell average enough noise away
        shrunk = cv2.resize(grey[::step, ::step], (_CELLS, _CELLS), interpolation=cv2.INTER_AREA)
        cells = np.asarray(shrunk, np.uint8)
        if _differing(cells, self._at_rest) >= _MOVING_SHARE:
            self._at_rest, self.rested_s = cells, time_s
        self._newest, self.share = cells, _differing(cells, self._marked)
        self.since_s = min(self.since_s, time_s) if self.has_changed else math.inf

    def mark(self) -> None:
        """The newest picture is being classified."""
        self._marked, self.share, self.since_s = self._newest, 0.0, math.inf


def _differing(cells: Pixels, others: Pixels | None) -> float:
    return 1.0 if others is None else float((cv2.absdiff(cells, others) > _LEVELS).mean())
