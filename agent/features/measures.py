"""The paper's content features, as pure functions. R^img is `maoi.core.boxes.union_area`."""

import cv2
import numpy as np

from maoi.agent.features.mfcc import mfcc
from maoi.core.types.samples import Floats, Pixels

__all__ = ["d_sig", "i_img", "v_sem"]


def i_img(previous: Pixels, current: Pixels) -> float:
    """The mean absolute difference of two images' RGB values, 0..255, at the size of `current`."""
    if previous.shape != current.shape:
        previous = cv2.resize(previous, current.shape[1::-1], interpolation=cv2.INTER_AREA)  # type: ignore[assignment]
    return cv2.norm(previous, current, cv2.NORM_L1) / current.size


def v_sem(samples: Floats) -> float | None:
    """The mean absolute change of the MFCCs from frame to frame. None for less than two frames (10 ms)."""
    coefficients = mfcc(samples)
    return float(np.abs(np.diff(coefficients, axis=0)).mean()) if len(coefficients) > 1 else None


def d_sig(descriptors: Floats) -> float | None:
    """The mean squared change of the (frames, columns) descriptors from frame to frame.

    No rows means that frames came and none held a point: nothing moved. One row gives None.
    """
    if len(descriptors) < 2:
        return None if len(descriptors) else 0.0
    return float(np.square(np.diff(descriptors.astype(np.float64), axis=0)).mean())
