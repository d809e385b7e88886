"""Algorithm 1 as printed: each device's sampling interval, given the decisions and the multipliers."""

from typing import NamedTuple

import numpy as np

from maoi.solver.age import Floats, device_maoi, growth

__all__ = ["IntervalCost", "newton_interval_s", "sampling_intervals_s"]

_NEWTON_STEPS = 100
_NEWTON_TOLERANCE = 1e-10
_SLOWEST_RATE_PER_S = 1e-12  # without events the convex region has no end; this keeps τ^th finite


class IntervalCost(NamedTuple):
    """C̄(τ), without the constant −μ E^max."""

    psi: Floats
    event_rate_per_s: Floats
    system_s: Floats
    priced_j: Floats  # μ·E

    def at(self, interval_s: Floats) -> Floats:
        slopes = growth(interval_s, self.psi, self.event_rate_per_s)
        return device_maoi(interval_s, self.system_s, slopes) + self.priced_j / interval_s

    def derivatives(self, interval_s: Floats) -> tuple[Floats, Floats]:
        """The first and the second."""
        rate = self.event_rate_per_s
        rise = self.psi * rate * np.exp(-rate * interval_s[..., None])
        aoi = interval_s[..., None] / 2 + self.system_s
        first = (rise * aoi + growth(interval_s, self.psi, rate) / 2).sum(axis=-1)
        second = (rise * (1 - rate * aoi)).sum(axis=-1)
        return first - self.priced_j / interval_s**2, second + 2 * self.priced_j / interval_s**3

    def threshold_s(self) -> Floats:
        """τ^th: up to here the cost is surely convex."""
        return (2 / np.maximum(self.event_rate_per_s, _SLOWEST_RATE_PER_S) - 2 * self.system_s).min(axis=-1)

    def surrogate_interval_s(self, upper_s: Floats) -> Floats:
        """τ^sub: the minimum of G, which is the cost with φ frozen at τ^upper."""
        return np.sqrt(
            2 * self.priced_j / np.einsum("...s->...", growth(upper_s, self.psi, self.event_rate_per_s))
        )


def sampling_intervals_s(cost: IntervalCost, min_interval_s: Floats, threshold_s: Floats) -> Floats:
    """τ*. `threshold_s` is `cost.threshold_s()`, which changes only with the decisions."""
    upper_s = np.maximum(min_interval_s, threshold_s)
    interval_s = np.maximum(upper_s, cost.surrogate_interval_s(upper_s))
    has_region = min_interval_s < threshold_s
    if has_region.any():
        convex = IntervalCost(*(values[has_region] for values in cost))
        approx_s = interval_s[has_region]
        newton_s = newton_interval_s(convex, min_interval_s[has_region], threshold_s[has_region])
        interval_s[has_region] = np.where(convex.at(newton_s) <= convex.at(approx_s), newton_s, approx_s)
    return interval_s


def newton_interval_s(cost: IntervalCost, lowest_s: Floats, highest_s: Floats) -> Floats:
    """Newton's method on the first derivative, each step projected onto the convex region."""
    interval_s = lowest_s
    for _ in range(_NEWTON_STEPS):
        first, second = cost.derivatives(interval_s)
        # With μ = 0 and no events the cost is a rising line, whose minimum is the lower end.
        step_s = first / np.maximum(second, 1e-100)
        previous_s, interval_s = interval_s, np.clip(interval_s - step_s, lowest_s, highest_s)
        if np.all(np.abs(interval_s - previous_s) <= _NEWTON_TOLERANCE * interval_s):
            break
    return interval_s
