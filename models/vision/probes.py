"""A few shipped photos, for checking an engine's answers on a machine that has no data set."""

from pathlib import Path

import cv2
import numpy as np

from maoi.core.types.samples import ImageSample

__all__ = ["probe_photos"]


def probe_photos() -> list[ImageSample]:
    paths = sorted((Path(__file__).parent / "data").glob("*.jpg"))
    photos = (np.asarray(cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_COLOR)) for path in paths)
    return [ImageSample(np.ascontiguousarray(photo[..., ::-1], np.uint8), 0.0) for photo in photos]
