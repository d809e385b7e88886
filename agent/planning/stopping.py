"""Which streams are watched at all. The one that is worth least for its power goes first."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

PATIENCE_S = 10.0  # a shortfall must last this long, since a stop ends the stream's open events
_RESTART_SHARE = 0.85  # of the budget, which a stopped watcher must fit into
_FIRST_REST_S = 600.0  # doubles with each stop


class Stopping:
    def __init__(self) -> None:
        self.stopped: set[str] = set()
        self._short_since_s: dict[str, float] = {}
        self._rests_until_s: dict[str, float] = {}
        self._stops: Counter[str] = Counter()
        self._has_begun = False

    @property
    def is_short(self) -> bool:
        """Whether a watcher is about to be stopped."""
        return bool(self._short_since_s)

    def update(
        self, now_s: float, limits: Mapping[str, float], share_needed: Callable[[Sequence[str], float], float]
    ) -> None:
        """`limits` holds the highest price at which each stream is worth watching.

        `share_needed` gives the share of the budget that the node takes with these watched, at that price.
        """
        watched: list[str] = []
        is_short = False
        # Those that are running come first, so that two of nearly equal worth do not take turns.
        for name in sorted(limits, key=lambda name: (name in self.stopped, -limits[name])):
            share = math.inf if is_short else share_needed([*watched, name], limits[name])
            is_short = share > (_RESTART_SHARE if name in self.stopped else 1.0)
            if self._is_watched(name, now_s, is_short):
                watched.append(name)
        self.stopped, self._has_begun = limits.keys() - watched, True

    def _is_watched(self, name: str, now_s: float, is_short: bool) -> bool:
        if name in self.stopped:
            return not is_short and now_s >= self._rests_until_s[name]
        if not is_short:
            self._short_since_s.pop(name, None)
            return True
        if self._has_begun and now_s < self._short_since_s.setdefault(name, now_s) + PATIENCE_S:
            return True
        self._short_since_s.pop(name, None)
        # A stream that was never watched was judged by the calibration alone, and has no events to lose.
        self._rests_until_s[name] = now_s + (
            _FIRST_REST_S * 2 ** self._stops[name] if self._has_begun else 0.0
        )
        self._stops[name] += self._has_begun
        return False
