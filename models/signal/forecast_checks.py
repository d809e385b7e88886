"""Checks each forecast of a run against what came next, and sets the band so that it keeps its promise.

The band follows adaptive conformal inference (Gibbs and Candès, 2021): the logarithm of its width rises by a
fixed gain times the share of values that it should have held and did not. So in the long run it holds the
promised share of any signal, within the factor's limits.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from maoi.core.types.results import Forecast, ForecastRecord, SignalOutput
from maoi.core.types.samples import SignalSample

_GAIN = 0.25
_MAX_LOG_FACTOR = math.log(30)
_REMEMBERED_FORECASTS = 100


class _Issued(NamedTuple):
    start_s: float  # of its sample
    stride: int  # frames in a step
    last_value: np.ndarray
    low: np.ndarray
    median: np.ndarray
    high: np.ndarray
    promise: float


class ForecastChecker:
    """One for each signal. It sees every sample that is read, and each forecast that is computed."""

    def __init__(self) -> None:
        self._issued: _Issued | None = None
        self._start_over(())

    def see(self, sample: SignalSample) -> None:
        """Check the last forecast, on as many of its steps as have come."""
        if sample.columns != self._columns:
            self._start_over(sample.columns)
        issued, self._issued = self._issued, None
        if issued and sample.sequel and sample.sequel.follows_s == issued.start_s:
            truth = sample.sequel.descriptors[issued.stride - 1 :: issued.stride][: len(issued.median)]
            if len(truth):
                self._check(issued, truth)

    def for_network(self, sample: SignalSample) -> SignalSample:
        """A series goes less its last row: the wire's float32 would lose the steps of a meter's total."""
        return (
            replace(sample, descriptors=sample.descriptors - _offsets(sample)) if sample.is_series else sample
        )

    def issue(self, sample: SignalSample, output: SignalOutput) -> SignalOutput:
        """The network's answer to `for_network(sample)`, with its band set and the record so far."""
        forecast = output.forecast
        if forecast and forecast.columns == self._columns:
            forecast = self._with_band(sample, forecast)
        return output.model_copy(update={"forecast": forecast, "record": self._record()})

    def _start_over(self, columns: tuple[str, ...]) -> None:
        self._columns, self._checked = columns, 0
        self._issued = None
        self._log_factors = np.zeros(len(columns))
        # The rows are the forecast's error, the last value's error, and the share inside the band.
        self._means = np.zeros((3, len(columns)))

    def _with_band(self, sample: SignalSample, forecast: Forecast) -> Forecast:
        median = np.array(forecast.median)
        reaches = np.array([forecast.low, forecast.median, forecast.high]) - median
        reaches *= np.exp(self._log_factors)
        low, median, high = _short(_offsets(sample) + median + reaches, np.abs(reaches).max(axis=(0, 1)))
        stride = max(1, round(forecast.step_s * sample.rate_hz))
        promise = forecast.band[1] - forecast.band[0]
        self._issued = _Issued(sample.start_s, stride, sample.descriptors[-1], low, median, high, promise)
        return forecast.model_copy(
            update={"low": low.tolist(), "median": median.tolist(), "high": high.tolist()}
        )

    def _check(self, issued: _Issued, truth: np.ndarray) -> None:
        low, median, high = (values[: len(truth)] for values in (issued.low, issued.median, issued.high))
        # A constant is forecast with the digits that it was read with, which float32 does not hold exactly.
        is_inside = (low.astype(truth.dtype) <= truth) & (truth <= high.astype(truth.dtype))
        scores = np.array([np.abs(median - truth), np.abs(issued.last_value - truth), is_inside]).mean(axis=1)
        self._checked += 1
        self._means += (scores - self._means) / min(self._checked, _REMEMBERED_FORECASTS)
        has_width = (high > low).any(axis=0)  # no factor changes a band of none
        self._log_factors += _GAIN * (issued.promise - scores[2]) * has_width
        self._log_factors = self._log_factors.clip(-_MAX_LOG_FACTOR, _MAX_LOG_FACTOR)

    def _record(self) -> ForecastRecord | None:
        """Columns that have not changed are left out, unless none has."""
        if not self._checked:
            return None
        errors, last_value_errors, coverages = self._means
        varies = last_value_errors > 0
        counted = varies if varies.any() else ~varies
        return ForecastRecord(
            checked=self._checked,
            error_ratio=round((errors[varies] / last_value_errors[varies]).mean(), 3)
            if varies.any()
            else None,
            coverage=round(coverages[counted].mean(), 3),
            band_factor=round(math.exp(self._log_factors[counted].mean()), 3),
        )


def _offsets(sample: SignalSample) -> np.ndarray:
    return sample.descriptors[-1] if sample.is_series else np.zeros(len(sample.columns))


def _short(values: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """To five digits of the reach of each column's band, which keeps logs short."""
    per_unit = 10 ** (4 - np.floor(np.log10(np.where(reach > 0, reach, 1))))
    return np.where(reach > 0, np.rint(values * per_unit) / per_unit, values)
