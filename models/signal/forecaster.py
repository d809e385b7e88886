"""Runs an exported TFT."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from maoi.core.errors import InputError
from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import Forecast, SignalOutput
from maoi.core.types.samples import POINT_COLUMNS, Floats, SignalSample
from maoi.models.runtime.interface import Graph, OpenGraph
from maoi.models.signal.design import MAX_COLUMNS, QUANTILES, Design
from maoi.models.signal.window_inputs import MIN_FRAMES, Grid, by_motion, column_ids, encode

__all__ = ["Forecaster", "load"]

EXPORT_VERSION = 1
DESIGN_FILE = "design.json"
UNTRAINED_FILE = "untrained"
GRAPH = "forecaster"


@dataclass(frozen=True)
class Forecaster:
    graph: Graph
    design: Design
    trained: bool

    def __call__(self, sample: SignalSample) -> SignalOutput:
        _check(sample)
        frames, note = self._usable(sample)
        if note:
            return SignalOutput(forecast=None, untrained=not self.trained, note=note)
        grid = Grid.of(self.design, sample.rate_hz)
        ids = column_ids(self.design, sample.columns, not _is_radar(sample))
        encoded = encode(self.design, grid, frames.T, by_motion(self.design, ids, frames.T))
        quantiles = self.graph(encoded.feeds)[0]
        if not self.trained:
            return SignalOutput(forecast=None, untrained=True)
        low, median, high = _rounded(encoded.restore(quantiles), encoded.scale, frames[-1]).T.tolist()
        forecast = Forecast(
            columns=sample.columns,
            step_s=grid.step_s,
            median=median,
            low=low,
            high=high,
            band=(QUANTILES[0], QUANTILES[-1]),
        )
        return SignalOutput(forecast=forecast)

    def size_of(self, sample: SignalSample) -> float:
        """The graph's input steps, counted as frames of a radar's four columns."""
        frames, note = self._usable(sample)
        if note:
            return 0.0
        steps = Grid.of(self.design, sample.rate_hz).steps(self.design, len(frames))
        group = self.design.columns_per_sequence
        return steps * math.ceil(len(sample.columns) / group) * group / len(POINT_COLUMNS)

    def _usable(self, sample: SignalSample) -> tuple[Floats, str | None]:
        """The frames to forecast from, and why there is no forecast if there is none."""
        frames = sample.descriptors
        if len(frames) < MIN_FRAMES:
            return frames, "one frame is too few" if len(frames) else "no points in the window"
        if not _is_radar(sample):
            return frames, None
        # A radar's empty frames repeat a descriptor, which must not pass for someone standing still.
        changes = np.flatnonzero((frames[1:] != frames[:-1]).any(axis=1))
        if not len(changes):
            return frames, "no new points in the window"
        repeats = len(frames) - 2 - changes[-1]
        if repeats >= max(MIN_FRAMES, round(sample.rate_hz * self.design.horizon_s)):
            return frames, f"no new points in the last {self.design.horizon_s:g} s"
        return frames[changes[0] :], None


def _is_radar(sample: SignalSample) -> bool:
    """Other programs, and nodes of earlier releases, do not say which a signal is. Then its names must."""
    return not sample.is_series and len(sample.columns) > 1 and set(sample.columns) <= set(POINT_COLUMNS)


def _rounded(values: np.ndarray, scale: np.ndarray, last: Floats) -> np.ndarray:
    """To a ten-thousandth of each column's variation, which keeps logs short. A constant stays as read."""
    per_unit = 10 ** (4 - np.floor(np.log10(np.where(scale > 0, scale, 1))))[..., None]
    constants = last.astype(str).astype(np.float64)  # 21.37 in float32 is not 21.3700008
    return np.where(scale[..., None] > 0, np.rint(values * per_unit) / per_unit, constants[:, None, None])


def _check(sample: SignalSample) -> None:
    if not 1 <= len(sample.columns) <= MAX_COLUMNS:
        raise InputError(
            f"the signal has {len(sample.columns)} columns, and the forecaster takes 1 to {MAX_COLUMNS}. "
            "Pick some with sensors.radar_columns"
        )
    if not np.isfinite(sample.descriptors).all():
        raise InputError("the signal holds a value that is not a finite number")


def load(folder: Path, open_graph: OpenGraph, settings: ModelSettings) -> Forecaster:
    design = Design.model_validate_json((folder / DESIGN_FILE).read_bytes())
    return Forecaster(open_graph(GRAPH), design, trained=not (folder / UNTRAINED_FILE).exists())
