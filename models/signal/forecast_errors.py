"""How well a forecaster does on recordings, beside the two forecasts that need no network."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from maoi.core.types.schema import Data
from maoi.models.runtime.interface import Graph
from maoi.models.signal.design import Design
from maoi.models.signal.pytorch.batches import Series
from maoi.models.signal.window_inputs import MIN_FRAMES, Grid, by_motion, column_ids, encode

__all__ = ["Scores", "score", "window_frames"]

_SEQUENCES_AT_ONCE = 512


class Scores(Data):
    """Mean absolute errors in the sensor's units, over all forecast steps and columns."""

    windows: int
    error: float
    last_value_error: float
    window_mean_error: float
    coverage: float  # the share of true values inside the band


def window_frames(window_s: float, rate_hz: float) -> int:
    return max(MIN_FRAMES, round(window_s * rate_hz))


def score(
    graph: Graph, design: Design, series: Sequence[Series], window_s: float, max_windows: int = 20_000
) -> Scores | None:
    """Windows start a step apart, or further to stay near `max_windows`. None if no window fits."""
    grids = [Grid.of(design, one.rate_hz) for one in series]
    starts = sum(len(one.values) // grid.stride for one, grid in zip(series, grids, strict=True))
    sums, values, windows = np.zeros(4), 0, 0
    for one, grid in zip(series, grids, strict=True):
        past_frames = window_frames(window_s, one.rate_hz)
        span = past_frames + grid.ahead * grid.stride
        if len(one.values) < span:
            continue
        views = sliding_window_view(one.values, span, axis=0)[:: grid.stride * (1 + starts // max_windows)]
        ids = column_ids(design, one.columns, one.is_series)
        at_once = max(1, _SEQUENCES_AT_ONCE // len(ids))
        for first in range(0, len(views), at_once):
            rows = views[first : first + at_once].reshape(-1, span).astype(np.float64)
            past, truth = rows[:, :past_frames], rows[:, past_frames + grid.stride - 1 :: grid.stride]
            embeddings = by_motion(design, ids, past.reshape(-1, len(ids), past_frames))
            encoded = encode(design, grid, past, embeddings.ravel())
            low, median, high = np.moveaxis(encoded.restore(graph(encoded.feeds)[0]), -1, 0)
            guesses = (median, past[:, -1:], past.mean(axis=1, keepdims=True))
            inside = np.count_nonzero((low <= truth) & (truth <= high))
            sums += [*(np.abs(guess - truth).sum() for guess in guesses), inside]
            values += truth.size
        windows += len(views)
    if not windows:
        return None
    error, last_value, window_mean, coverage = (sums / values).tolist()
    return Scores(
        windows=windows,
        error=error,
        last_value_error=last_value,
        window_mean_error=window_mean,
        coverage=coverage,
    )
