"""Means that follow a changing quantity."""

import math


class Average:
    """The plain mean of the first values, then an exponentially weighted one.

    `prior` stands in until the first value, and after it weighs as much as `prior_count` values.
    """

    def __init__(self, prior: float, *, prior_count: float = 0.0) -> None:
        self.value = prior
        self._count = prior_count

    def add(self, value: float, weight: float = 0.2) -> None:
        self._count += 1
        self.value += max(weight, 1 / self._count) * (value - self.value)


class Rate:
    """How often something has happened lately. Each time counts for less as it ages."""

    def __init__(self, prior_per_s: float, now_s: float, memory_s: float) -> None:
        self._per_s, self._as_of_s, self._memory_s = prior_per_s, now_s, memory_s

    def per_s(self, now_s: float) -> float:
        return self._per_s * math.exp((self._as_of_s - now_s) / self._memory_s)

    def add(self, now_s: float) -> None:
        self._per_s, self._as_of_s = self.per_s(now_s) + 1 / self._memory_s, now_s
