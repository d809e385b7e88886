"""Fitting cost against size."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from maoi.core.types.calibration import Fit, Law, Timing
from maoi.core.types.names import NetworkName

__all__ = ["PAPER_FLOPS", "best_law", "fit_paper", "fit_times"]

PAPER_FLOPS: dict[NetworkName, float] = {"resnet": 4e9, "ds2": 5e9, "tft": 0.45e9}
_TERMS = ("fixed", "linear", "quadratic")
_MIN_SIZES_FOR_CURVE = 5


def best_law(sizes: Sequence[float], costs: Sequence[float]) -> Law:
    """Fixed plus linear. A quadratic part extrapolates badly, so it must halve the error to be kept."""
    if len(set(sizes)) == 1:
        return Law(fixed=float(np.median(costs)))
    line, line_error = _fit(sizes, costs, (0, 1))
    if len(set(sizes)) < _MIN_SIZES_FOR_CURVE:
        return line
    curve, curve_error = _fit(sizes, costs, (0, 1, 2))
    return curve if curve_error < line_error / 2 - 1e-9 else line


def fit_times(timings: Sequence[Timing]) -> Fit:
    return _judged(best_law(*_fitted(timings)), timings)


def fit_paper(name: NetworkName, timings: Sequence[Timing]) -> Fit:
    """The paper's law, given its best chance: a speed of its own for each network."""
    return _judged(_fit(*_fitted(timings), (2,) if name == "tft" else (1,))[0], timings)


def _fitted(timings: Sequence[Timing]) -> tuple[list[float], list[float]]:
    kept = [timing for timing in timings if not timing.held_out]
    return [timing.size for timing in kept], [timing.time_s for timing in kept]


def _judged(law: Law, timings: Sequence[Timing]) -> Fit:
    errors = [law.at(timing.size) / timing.time_s - 1 for timing in timings if timing.held_out]
    return Fit(law=law, held_out_errors=tuple(errors))


def _fit(sizes: Sequence[float], costs: Sequence[float], powers: Sequence[int]) -> tuple[Law, float]:
    """The law with no negative term and the least squared relative error, and that error."""
    largest = max(sizes)
    size, cost = np.array(sizes)[:, None] / largest, np.maximum(costs, 1e-9)[:, None]
    best = Law(), np.inf
    for count in range(1, len(powers) + 1):
        for chosen in combinations(powers, count):
            terms = size ** np.array(chosen) / cost
            weights = np.linalg.lstsq(terms, np.ones(len(terms)), rcond=None)[0]
            error = float(np.sqrt(np.mean((terms @ weights - 1) ** 2)))
            if (weights >= 0).all() and error < best[1] - 1e-12:
                parts = zip(chosen, weights.tolist(), strict=True)
                best = Law(**{_TERMS[power]: weight / largest**power for power, weight in parts}), error
    return best
