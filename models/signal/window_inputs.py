"""From a window of frames to the network's inputs. Training and inference share this."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maoi.models.signal.design import STEPS_PER_HORIZON, Design

__all__ = ["STATIC_FEATURES", "Encoded", "Grid", "column_ids", "encode"]

STATIC_FEATURES = ("step_length", "window_length", "roughness")
MIN_FRAMES = 2
_CLIP = 8.0  # in scales: one wild frame must not swamp the rest


@dataclass(frozen=True)
class Grid:
    """How frames at one rate become steps. A step is a whole number of frames."""

    stride: int  # frames between forecast steps
    pool: int  # frames averaged into one input step
    step_s: float
    ahead: int  # forecast steps: the fewest that reach the horizon

    @classmethod
    def of(cls, design: Design, rate_hz: float) -> "Grid":
        horizon_frames = rate_hz * design.horizon_s
        stride = max(1, round(horizon_frames / STEPS_PER_HORIZON))
        # A measured 10.1 Hz is 10 Hz: it should not add an eleventh step.
        ahead = max(1, math.ceil(horizon_frames / stride - 0.25))
        return cls(stride, stride if design.pools_frames else 1, stride / rate_hz, ahead)

    def steps(self, design: Design, frames: int) -> int:
        """The input steps that a window of `frames` gives."""
        return min(design.max_steps, max(1, frames // self.pool))


@dataclass(frozen=True)
class Encoded:
    feeds: dict[str, np.ndarray]
    centre: np.ndarray  # (sequences, 1)
    scale: np.ndarray  # (sequences, 1); 0 for a constant sequence

    def restore(self, quantiles: np.ndarray) -> np.ndarray:
        """(sequences, ahead, quantiles) in the sensor's units, in rising order."""
        return np.sort(quantiles, axis=-1) * self.scale[..., None] + self.centre[..., None]


def column_ids(design: Design, columns: Sequence[str], is_series: bool = False) -> np.ndarray:
    """0 stands for a name that the training never saw. An accelerometer's x is not a radar's."""
    if is_series and design.motion_limits:
        return np.zeros(len(columns), np.int64)
    known = {name: index for index, name in enumerate(design.known_columns, start=1)}
    return np.array([known.get(name, 0) for name in columns], np.int64)


def by_motion(design: Design, ids: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """The columns' embeddings for windows of (..., columns, frames), by their mean deviation."""
    if not design.motion_limits:
        return np.broadcast_to(ids, windows.shape[:-1]).copy()
    motion = np.abs(windows - np.median(windows, axis=-1, keepdims=True)).mean(axis=(-2, -1))
    return (
        ids + (ids > 0) * len(design.known_columns) * np.searchsorted(design.motion_limits, motion)[..., None]
    )


def encode(design: Design, grid: Grid, frames: np.ndarray, ids: np.ndarray) -> Encoded:
    """`frames` is (sequences, frames). Each is centred and scaled by itself."""
    steps = grid.steps(design, frames.shape[1])
    frames = frames[:, -steps * grid.pool :].astype(np.float64)
    centre = np.median(frames, axis=1, keepdims=True)
    scale = np.abs(frames - centre).mean(axis=1, keepdims=True)
    scaled = np.clip((frames - centre) / np.where(scale > 0, scale, 1), -_CLIP, _CLIP)
    pools = scaled.reshape(len(frames), steps, -1)
    past = pools.mean(axis=2)

    static = np.empty((len(frames), len(STATIC_FEATURES)), np.float32)
    static[:, 0] = np.clip(math.log(grid.step_s * design.step_rate_hz), -0.5, 2.3)
    static[:, 1] = math.log(steps / 30)
    # Pooling hides the noise of single frames, which the band must still cover.
    static[:, 2] = 2 * np.abs(pools - past[..., None]).mean(axis=(1, 2))
    future = np.arange(1, grid.ahead + 1, dtype=np.float32) / STEPS_PER_HORIZON
    feeds = {
        "past": past.astype(np.float32)[..., None],
        "future": np.tile(future[:, None], (len(frames), 1, 1)),
        "static": static,
        "column": ids,
    }
    return Encoded(_grouped(feeds, design.columns_per_sequence), centre, scale)


def _grouped(feeds: dict[str, np.ndarray], columns: int) -> dict[str, np.ndarray]:
    """Join neighbouring sequences as the variables of one, padding the last group with zeros."""
    if columns == 1:
        return feeds
    past = feeds["past"][..., 0]
    past = np.pad(past, ((0, -len(past) % columns), (0, 0))).reshape(-1, columns, past.shape[1])
    joined = {name: values[::columns] for name, values in feeds.items()} | {"past": past.transpose(0, 2, 1)}
    return {name: np.ascontiguousarray(values) for name, values in joined.items()}
