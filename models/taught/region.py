"""The part of the picture that a taught set is about."""

import math

from pydantic import Field, model_validator

from maoi.core.types.samples import Pixels
from maoi.core.types.schema import Data
from maoi.models.vision.pixels import resize

_VIEW_PX = 160  # small enough to offload without loss, and shrinking hides a camera's noise and compression
_SAME_SHAPE = 0.03


class Region(Data):
    """Corners as fractions of the picture's width and height."""

    left: float = Field(0.0, ge=0, le=1)
    top: float = Field(0.0, ge=0, le=1)
    right: float = Field(1.0, ge=0, le=1)
    bottom: float = Field(1.0, ge=0, le=1)

    @model_validator(mode="after")
    def _check_order(self) -> "Region":
        if self.left >= self.right or self.top >= self.bottom:
            raise ValueError("left must be less than right, and top less than bottom")
        return self

    @property
    def is_whole(self) -> bool:
        return self == Region()

    def cut(self, pixels: Pixels) -> Pixels:
        """At least one pixel, of a grey or a colour picture."""
        height, width = pixels.shape[:2]
        rows = slice(math.floor(self.top * height), math.ceil(self.bottom * height))
        return pixels[rows, math.floor(self.left * width) : math.ceil(self.right * width)]

    def view(self, pixels: Pixels) -> Pixels:
        """What the network is shown, in teaching and in watching."""
        part = self.cut(pixels)
        return resize(part, min(part.shape[1], _VIEW_PX), min(part.shape[0], _VIEW_PX))


def aspect_of(pixels: Pixels) -> float:
    return float(pixels.shape[1] / pixels.shape[0])


def is_same_shape(aspect: float, other: float) -> bool:
    return math.isclose(aspect, other, rel_tol=_SAME_SHAPE)
