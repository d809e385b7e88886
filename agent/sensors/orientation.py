"""How a camera's stored pictures are stretched and turned, so that the networks see them upright."""

import struct
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from maoi.core.settings.sensors import MAX_STRETCH, SensorSettings
from maoi.core.types.samples import Frame, ImageSample, Pixels

_OPENCV_FLIP_CODES = {(True, False): 0, (False, True): 1, (True, True): -1}  # by rows and columns


@dataclass(frozen=True)
class Orientation:
    """The steps are taken in the order of the fields."""

    stretch: float = 1.0  # of the width
    swaps_axes: bool = False
    flips_rows: bool = False
    flips_columns: bool = False

    @classmethod
    def set_in(cls, settings: SensorSettings) -> "Orientation":
        degrees = settings.rotate
        return cls(settings.stretch, degrees in (90, 270), degrees >= 180, degrees in (90, 180))

    @classmethod
    def stated_in(cls, decoded: Any, pixel_aspect: float | None) -> "Orientation":
        """By the display matrix of one of FFmpeg's frames, and its stream's sample aspect ratio."""
        stretch = float(pixel_aspect or 1)
        # A ratio past the limit is a damaged header, and could ask for a picture of any size.
        if not 1 / MAX_STRETCH <= stretch <= MAX_STRETCH:
            stretch = 1.0
        if (entry := decoded.side_data.get("DISPLAYMATRIX")) is None:
            return cls(stretch)
        # A stored (x, y) is shown at (a x + c y, b x + d y).
        a, b, _, c, d, *_ = struct.unpack("=9i", bytes(entry))
        return cls(stretch, True, b < 0, c < 0) if abs(b) > abs(a) else cls(stretch, False, d < 0, a < 0)

    def upright(self, pixels: Pixels) -> Pixels:
        """The same array where there is nothing to do."""
        picture: Any = pixels
        height, width = pixels.shape[:2]
        if (shown_width := max(1, round(width * self.stretch))) != width:
            picture = cv2.resize(picture, (shown_width, height))
        if self.swaps_axes:
            picture = cv2.transpose(picture)
        if self.flips_rows or self.flips_columns:
            picture = cv2.flip(picture, _OPENCV_FLIP_CODES[self.flips_rows, self.flips_columns])
        return np.asarray(picture)

    def upright_frame(self, frame: Frame) -> Frame:
        """Its pixels are still made only when asked for, and then once."""
        if self == Orientation():
            return frame
        made: list[ImageSample] = []

        def sample() -> ImageSample | None:
            if not made and (stored := frame.sample()) is not None:
                made.append(ImageSample(self.upright(stored.pixels), stored.start_s))
            return made[0] if made else None

        def grey() -> Pixels | None:
            stored = frame.grey()
            return None if stored is None else self.upright(stored)

        return Frame(frame.start_s, sample, grey)
