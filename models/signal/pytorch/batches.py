"""Random training windows, over many frame rates and window lengths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maoi.core.types.samples import Floats
from maoi.models.signal.design import Design
from maoi.models.signal.window_inputs import MIN_FRAMES, Grid, by_motion, column_ids, encode

__all__ = ["Batches", "Series"]

_STEPS_PER_BATCH = 4096  # past and future, summed over sequences
_KEEP_EVERY = (1, 1, 1, 1, 1, 1, 1, 2, 3, 5, 10)  # dropping frames stands in for a slower sensor
_NAMELESS_SHARE = 0.25  # so that columns with other names are forecast too
_TARGET_CLIP = 30.0


@dataclass(frozen=True)
class Series:
    """One recording's descriptors."""

    name: str
    values: Floats  # (frames, columns)
    columns: tuple[str, ...]
    rate_hz: float
    is_series: bool = True  # False for a radar's mean points


class Batches:
    def __init__(
        self, series: Sequence[Series], design: Design, window_s: float, synthetic_share: float, seed: int
    ) -> None:
        self._series, self._design = series, design
        self._window_s, self._synthetic_share = window_s, synthetic_share
        self._random = np.random.default_rng(seed)
        self._ids = [column_ids(design, one.columns, one.is_series) for one in series]
        self._lengths = np.array([len(one.values) for one in series])
        self._rates_hz = np.array([one.rate_hz for one in series])
        # Recordings count by their forecast steps, so that a fast sensor does not crowd out a slow one.
        self._shares = self._lengths / [Grid.of(design, one.rate_hz).stride for one in series]

    def draw(self) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
        """Feeds, scaled targets of (sequences, ahead), and which sequences vary and so have a scale."""
        random, design = self._random, self._design
        lead = self._pick(self._shares)
        keep_every = int(random.choice(_KEEP_EVERY))
        grid = Grid.of(design, self._rates_hz[lead] / keep_every)
        if self._lengths[lead] // keep_every - grid.ahead * grid.stride < MIN_FRAMES:
            keep_every, grid = 1, Grid.of(design, self._rates_hz[lead])
        ahead_frames = grid.ahead * grid.stride
        room = self._lengths[lead] // keep_every - ahead_frames
        past_frames = min(room, max(MIN_FRAMES, self._steps(grid) * grid.pool))
        count = max(8, _STEPS_PER_BATCH // (grid.steps(design, past_frames) + grid.ahead + 10))

        windows, ids = self._windows(lead, count, past_frames, ahead_frames, keep_every)
        ids[random.random(count) < _NAMELESS_SHARE] = 0
        made_up = round(count * self._synthetic_share)
        windows[:made_up] = _synthetic(random, made_up, windows.shape[1], grid.stride)
        windows[ids == 0] *= random.choice((-1, 1), (np.count_nonzero(ids == 0), 1))
        ids[:made_up] = 0

        encoded = encode(design, grid, windows[:, :past_frames], ids)
        varies = encoded.scale > 0
        truth = windows[:, past_frames + grid.stride - 1 :: grid.stride]
        targets = (truth - encoded.centre) / np.where(varies, encoded.scale, 1)
        return encoded.feeds, targets.clip(-_TARGET_CLIP, _TARGET_CLIP).astype(np.float32), varies[:, 0]

    def _pick(self, shares: np.ndarray) -> int:
        return int(self._random.choice(len(shares), p=shares / shares.sum()))

    def _steps(self, grid: Grid) -> int:
        """Half of the batches have about the agent's window, and the rest any length."""
        if self._random.random() < 0.5:
            return round(self._window_s / grid.step_s * self._random.uniform(0.8, 1.25))
        return round(math.exp(self._random.uniform(0.5, math.log(self._design.max_steps))))

    def _windows(
        self, lead: int, count: int, past_frames: int, ahead_frames: int, keep_every: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Single columns from the recordings that are long enough and have about the rate of `lead`."""
        frames = past_frames + ahead_frames
        span = frames * keep_every
        alike = (np.abs(self._rates_hz / self._rates_hz[lead] - 1) < 0.1) & (self._lengths >= span)
        shares = self._shares * alike
        windows, ids = np.empty((count, frames)), np.empty(count, np.int64)
        chosen = self._random.choice(len(shares), count, p=shares / shares.sum())
        for row, (index, (when, which)) in enumerate(
            zip(chosen, self._random.random((count, 2)), strict=True)
        ):
            values = self._series[index].values
            start, column = int(when * (len(values) - span + 1)), int(which * values.shape[1])
            window = values[start : start + span : keep_every].T
            windows[row] = window[column]
            ids[row] = by_motion(self._design, self._ids[index], window[:, :past_frames])[column]
        return windows, ids


def _synthetic(random: np.random.Generator, count: int, frames: int, stride: int) -> np.ndarray:
    """Mixes of a trend, a wave, a random walk and noise. Radar alone would teach that all is noise."""

    def strength(chance: float, low: float = 0.1) -> np.ndarray:
        return (random.random((count, 1)) < chance) * np.exp(random.uniform(math.log(low), 0, (count, 1)))

    step = np.arange(frames) / stride
    period = np.exp(random.uniform(math.log(6), math.log(120), (count, 1)))
    wave = np.sin(2 * np.pi * (step / period + random.random((count, 1))))
    walk = random.normal(size=(count, frames)).cumsum(axis=1) / math.sqrt(25 * stride)
    noise = random.normal(size=(count, frames)) / 2
    return strength(0.4) * step / 10 + strength(0.6) * wave + strength(0.3) * walk + strength(1, 0.01) * noise
