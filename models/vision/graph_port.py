"""How a user's ONNX graph takes a picture: its layout, type and size, and the tensor that fits them."""

import functools
from pathlib import Path
from typing import Any, Literal

import cv2
import numpy as np

from maoi.core.errors import InputError
from maoi.core.settings.normalisation import Normalisation
from maoi.core.types.samples import Pixels
from maoi.core.types.schema import Data

Size = tuple[int, int]  # height and width

MAX_SIDE_PX = 4096
_TYPES = {"tensor(float)": "float32", "tensor(float16)": "float16", "tensor(uint8)": "uint8"}


class ImagePort(Data):
    input_name: str
    input_type: Literal["float32", "float16", "uint8"]
    size_px: Size | None  # None when the graph leaves it free
    channels_last: bool = False
    is_grey: bool = False
    has_batch: bool = True

    def tensor(self, pixels: Pixels, normalisation: str) -> np.ndarray:
        """The graph's input for RGB pixels of the right size. Bytes are passed on unscaled."""
        is_bgr, scales, shifts = _scaling(normalisation)
        # Splitting is several times quicker than NumPy's transpose.
        planes = [cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)] if self.is_grey else cv2.split(pixels)
        colours = range(len(planes))[:: -1 if is_bgr else 1]
        is_scaled = self.input_type != "uint8"
        image = np.empty((len(planes), *pixels.shape[:2]), np.float32 if is_scaled else np.uint8)
        for target, colour in zip(image, colours, strict=True):
            target[:] = planes[colour]
            if is_scaled and (scales[colour], shifts[colour]) != (1, 0):
                target *= scales[colour]
                target += shifts[colour]
        image = np.ascontiguousarray(
            image.transpose(1, 2, 0) if self.channels_last else image, self.input_type
        )
        return image[None] if self.has_batch else image

    def spelled(self, size_px: Size) -> str:
        """Such as "224 x 224 pixels, NCHW, float32"."""
        layout = ("NHWC" if self.channels_last else "NCHW")[0 if self.has_batch else 1 :]
        pixels = "grey pixels" if self.is_grey else "pixels"
        return f"{size_px[1]} x {size_px[0]} {pixels}, {layout}, {self.input_type}"


@functools.cache
def _scaling(normalisation: str) -> tuple[bool, np.ndarray, np.ndarray]:
    """Whether blue comes first, and each colour's factor and offset for pixels in 0..255."""
    mean, deviation, is_bgr = Normalisation.parse(normalisation)
    scales, shifts = 1 / (255 * np.array(deviation)), -np.divide(mean, deviation)
    return is_bgr, scales.astype(np.float32), shifts.astype(np.float32)


def ports_of(session: Any, path: Path, free_side_px: int) -> list[ImagePort]:
    """The ways to read an ONNX Runtime session's input, the usual one first.

    There are several only where the graph leaves its channels free.
    """
    inputs = session.get_inputs()
    shape = (
        [size if isinstance(size, int) and size > 0 else None for size in inputs[0].shape] if inputs else []
    )
    shape = shape or [None] * 4  # a graph need not state its input's shape
    is_one_picture = len(inputs) == 1 and (len(shape) == 3 or (len(shape) == 4 and shape[0] in (1, None)))
    ports = []
    for wanted in (3, 1, None) if is_one_picture and inputs[0].type in _TYPES else ():
        for channels_last in (False, True):
            axes = shape[-3:]
            if axes.pop(-1 if channels_last else 0) == wanted:
                height, width = axes
                ports.append(
                    ImagePort(
                        input_name=inputs[0].name,
                        input_type=_TYPES[inputs[0].type],
                        size_px=(height or free_side_px, width or free_side_px) if any(axes) else None,
                        channels_last=channels_last,
                        is_grey=wanted == 1,
                        has_batch=len(shape) == 4,
                    )
                )
    if not ports:
        found = ", ".join(f"{each.type} {each.shape}" for each in inputs) or "nothing"
        raise InputError(
            f"{path} takes {found}. It must take one picture in float32, float16 or uint8, as "
            "[1, channels, height, width] or [1, height, width, channels], with 3 channels or 1"
        )
    if (size_px := ports[0].size_px) and max(size_px) > MAX_SIDE_PX:
        raise InputError(
            f"{path} takes {size_px[1]} x {size_px[0]} pixels; the limit is {MAX_SIDE_PX} a side"
        )
    return ports
