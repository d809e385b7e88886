"""What a node would spend at a given price of energy.

A second of age costs K, and a joule costs μ. Work of energy E that is done every τ then costs K·τ/2 + μ·E/τ
a second, which is least at τ = √(2μE/K) (Tripathi and Modiano, arXiv 1908.10438). Answers, looks and watches
all follow this rule, each with its own K, in the unit of MAoI. The power falls as μ rises, so one μ fits the
budget.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

# Energy is never free, so what buys nothing is left unspent. At the highest price, intervals take days.
LOWEST_PRICE, _HIGHEST_PRICE = 1e-3, 1e13
_BISECTIONS = 14  # find μ within 0.3%
_SHORTEST_LOOK_INTERVAL_S = 0.01
_MORE_LOOKS = 1.25  # a watcher whose looks got cheaper is expected to take this many times as many


def best_interval_s(price: float, energy_j: float, slope: float) -> float:
    return math.sqrt(2 * price * energy_j / slope)


class AnswerDemand(NamedTuple):
    slope: float
    energy_j: float  # the mean of one reading, with its network where that is needed
    sensor_w: float  # if the sensor is on only for these readings
    window_s: float
    shortest_s: float


class WatchDemand(NamedTuple):
    slope: float
    energy_j: float
    sensor_w: float
    shortest_s: float  # as its watchers ask
    longest_s: float

    def period_s(self, price: float) -> float:
        return max(self.shortest_s, min(self.longest_s, best_interval_s(price, self.energy_j, self.slope)))


class LookDemand(NamedTuple):
    """A look has a value of its own, for what it may find, and gains K·a²/2 as the last one ages."""

    value: float
    slope: float
    energy_j: float
    rate_per_s: float  # as seen lately

    def interval_s(self, price: float) -> float:
        """After which its value reaches μ·E."""
        return max(
            _SHORTEST_LOOK_INTERVAL_S,
            math.sqrt(2 * max(0.0, price * self.energy_j - self.value) / self.slope),
        )

    def power_w(self, price: float) -> float:
        return self.energy_j * min(1 / self.interval_s(price), _MORE_LOOKS * self.rate_per_s)


class AnswersDemand:
    """A tick has a cost of its own, which the streams that are read at every tick share."""

    def __init__(self, answers: Mapping[str, AnswerDemand], tick_j: float, shortest_s: float) -> None:
        self._answers, self._tick_j, self._shortest_s = answers, tick_j, shortest_s
        energies_j = {name: each.energy_j + each.sensor_w * each.window_s for name, each in answers.items()}
        # Intervals at a price of 1. They grow with its square root.
        self._own_s = {name: best_interval_s(1, energies_j[name], answers[name].slope) for name in answers}
        self._shared_s, energy_j, slope = math.inf, tick_j, 0.0
        for name in sorted(answers, key=self._own_s.__getitem__):
            if self._own_s[name] < self._shared_s:
                energy_j, slope = energy_j + energies_j[name], slope + answers[name].slope
                self._shared_s = best_interval_s(1, energy_j, slope)

    def intervals_s(self, price: float) -> dict[str, float]:
        root = math.sqrt(price)
        tick_s = max(self._shortest_s, root * self._shared_s)
        return {
            name: max(tick_s, root * own_s, self._answers[name].shortest_s)
            for name, own_s in self._own_s.items()
        }

    def power_w(self, price: float) -> float:
        intervals_s = self.intervals_s(price)
        return self._tick_j / min(intervals_s.values()) + sum(
            (each.energy_j + each.sensor_w * min(each.window_s, intervals_s[name])) / intervals_s[name]
            for name, each in self._answers.items()
        )

    def price_for(self, power_w: float) -> float:
        """At which they would take this power, if no interval were at its shortest."""
        price = _HIGHEST_PRICE * (self.power_w(_HIGHEST_PRICE) / power_w) ** 2
        return max(LOWEST_PRICE, price)


@dataclass(frozen=True)
class Demand:
    answers: AnswersDemand
    watches: Sequence[WatchDemand]
    looks: Sequence[LookDemand]
    answer_prices: tuple[float, float] = (0.0, math.inf)  # answers pay the price, but only within these

    @property
    def least_w(self) -> float:
        """Of the sensors, and of their watchers at their slowest."""
        return sum(each.sensor_w + each.energy_j / each.period_s(_HIGHEST_PRICE) for each in self.watches)

    def answer_price(self, price: float) -> float:
        return max(self.answer_prices[0], min(price, self.answer_prices[1]))

    def power_w(self, price: float) -> float:
        power_w = self.answers.power_w(self.answer_price(price))
        for watch in self.watches:
            power_w += watch.sensor_w + watch.energy_j / watch.period_s(price)
        return power_w + sum(looks.power_w(price) for looks in self.looks)

    def price_for(self, power_w: float) -> float:
        """The lowest at which the node takes no more than this."""
        low, high = LOWEST_PRICE, _HIGHEST_PRICE
        if self.power_w(low) <= power_w:
            return low
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if self.power_w(middle) > power_w else (low, middle)
        return high
