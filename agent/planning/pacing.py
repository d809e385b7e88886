"""When the periodic agent spends from the store.

With a price μ on energy, the best interval minimises K·τ/2 + μ·E/τ, where K is the summed slope of the ages.
That is τ = √(2μE/K): short while much happens. The power is then √(EK/2μ), so the price that spends the
budget P on average is √μ = mean(√(EK/2)) / P. It is lowered as the store fills, and raised while the
store is below its reserve. The reserve is what the store has lately been short of, so a node whose costs
swing, as with a failing link, learns to save for the dear stretches.
"""

import math

from maoi.agent.policy import State
from maoi.core.settings.plan import PlanSettings

_PRICE_MEMORY_STORES = 4.0  # the price averages over this many times `store_s`
_RESERVE_MEMORY_STORES = 8.0
_FULL_STORE_EXTRA = 0.25  # a full store is spent this much faster than the budget fills it


class Pacing:
    def __init__(self, settings: PlanSettings) -> None:
        self._store_s, self._min_interval_s = settings.store_s, settings.min_interval_s
        self._capacity_j = settings.power_budget_w * settings.store_s
        self._reserve_j = 0.0
        self._demand, self._demand_span_s = 0.0, 0.0  # the mean of √(EK/2), and the time that it covers
        self._last_demand = 0.0
        self._paced_s: float | None = None

    def interval_s(self, state: State, energy_j: float, slope: float, budget_left_w: float) -> float:
        self._age(0.0 if self._paced_s is None else state.now_s - self._paced_s)
        self._paced_s, self._last_demand = state.now_s, math.sqrt(energy_j * slope / 2)
        spare_j = max(0.0, state.store_j) - self._reserve_j
        spending_w = budget_left_w * (1 + _FULL_STORE_EXTRA * spare_j / self._capacity_j)
        root_price = (self._demand or self._last_demand) / spending_w
        interval_s = max(self._min_interval_s, root_price * math.sqrt(2 * energy_j / slope))
        short_j = max(0.0, -state.store_j - budget_left_w * interval_s)
        self._reserve_j = min(self._capacity_j, self._reserve_j + short_j)
        return interval_s

    def _age(self, period_s: float) -> None:
        self._reserve_j *= math.exp(-period_s / (_RESERVE_MEMORY_STORES * self._store_s))
        self._demand_span_s = min(self._demand_span_s + period_s, _PRICE_MEMORY_STORES * self._store_s)
        if self._demand_span_s > 0:
            self._demand += min(1.0, period_s / self._demand_span_s) * (self._last_demand - self._demand)
