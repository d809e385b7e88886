"""What a node believes about its link."""

import statistics
from collections import deque

from maoi.core.types.records import LinkState

__all__ = ["LinkEstimate"]

PROBE_BYTES = 16_000
SMALL_PROBE_BYTES = 4000  # with no camera, a link too slow for the large probe may still do
_MIN_TRANSFER_S = 1e-4  # anything quicker is lost in the round trip's jitter
_SURPRISE_FACTOR = 2.0
_SURPRISE_S = 0.02


class LinkEstimate:
    """Medians of the last few measurements: one outlier moves nothing, and two that agree move it fully.

    A running mean would need a dozen measurements to forget a link that was a thousand times slower.
    """

    def __init__(self) -> None:
        self._round_trips_s: deque[float] = deque(maxlen=3)
        self._throughputs_bps: deque[float] = deque(maxlen=3)
        self.state: LinkState | None = None

    def add_round_trip(self, duration_s: float) -> None:
        self._round_trips_s.append(max(0.0, duration_s))
        if self.state is not None:
            round_trip_s = statistics.median_low(self._round_trips_s)
            self.state = LinkState(round_trip_s=round_trip_s, throughput_bps=self.state.throughput_bps)

    def add_transfer(self, size_bytes: int, duration_s: float) -> bool:
        """Learn from an exchange that spent `duration_s` on the link. True if that was a surprise."""
        expected_s = self.duration_s(size_bytes)
        # A round trip longer than the whole exchange is out of date.
        round_trip_s = min(statistics.median_low(self._round_trips_s or [0.0]), max(0.0, duration_s))
        self._throughputs_bps.append(8 * size_bytes / max(duration_s - round_trip_s, _MIN_TRANSFER_S))
        self.state = LinkState(
            round_trip_s=round_trip_s, throughput_bps=statistics.median_low(self._throughputs_bps)
        )
        if expected_s is None:
            return True
        shorter_s, longer_s = sorted((expected_s, duration_s))
        return longer_s > _SURPRISE_FACTOR * shorter_s + _SURPRISE_S

    def duration_s(self, size_bytes: float) -> float | None:
        state = self.state
        return None if state is None else state.round_trip_s + 8 * size_bytes / state.throughput_bps

    def forget(self) -> None:
        """After a failure the next measurement stands alone. `state` keeps the last belief until then."""
        self._round_trips_s.clear()
        self._throughputs_bps.clear()
