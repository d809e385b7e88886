"""A mean that follows a changing quantity."""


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
