"""How long to wait before trying again."""

import random


class Backoff:
    """Pauses that double up to a limit, each shortened at random so that a fleet does not return as one."""

    def __init__(self, longest_s: float, first_s: float = 0.5, *, jitter: float = 0.3) -> None:
        self._longest_s, self._first_s, self._jitter = longest_s, first_s, jitter
        self._pause_s = 0.0

    def next_pause_s(self) -> float:
        self._pause_s = min(self._longest_s, max(self._first_s, 2 * self._pause_s))
        return self._pause_s * random.uniform(1.0 - self._jitter, 1.0)

    def reset(self) -> None:
        self._pause_s = 0.0
