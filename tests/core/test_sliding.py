import numpy as np
import pytest

from maoi.core.sliding import sliding_windows


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("length", [1, 4, 9])
def test_the_windows_are_numpys_and_no_copy(dtype, length):
    values = np.arange(12, dtype=dtype)[2:11]
    windows = sliding_windows(values, length)
    assert np.array_equal(windows, np.lib.stride_tricks.sliding_window_view(values, length))
    assert np.shares_memory(windows, values)
