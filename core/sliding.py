"""Overlapping frames of a signal."""

import numpy as np

from maoi.core.types.samples import Floats


def sliding_windows(values: Floats, length: int) -> Floats:
    """A view of a contiguous 1-D array, as NumPy's `sliding_window_view` gives, for code that runs often.

    NumPy's checks took a quarter of the sound watcher's time. It also interns strings at each call, which
    makes Python's table of them double by a megabyte some hours into a run.
    """
    return np.ndarray((len(values) - length + 1, length), values.dtype, values, strides=values.strides * 2)
