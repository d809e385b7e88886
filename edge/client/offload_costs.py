"""What one offloaded update costs this node, learned from the updates that it encodes."""

import statistics
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from maoi.core.types.names import Modality, NetworkName
from maoi.edge.wire.messages import Capability

__all__ = ["CostModel", "Encoding", "Kind"]

_REMEMBERED = 5
_REFRESH_S = 60.0  # while local, one update of each kind is encoded this often, to follow the scene
_PACE_HALF_LIFE_S = 60.0


class Kind(NamedTuple):
    """Updates of one kind cost about the same."""

    modalities: frozenset[Modality]
    detect: bool


class Encoding(NamedTuple):
    size_bytes: float
    time_s: float
    cpu_s: float


class CostModel:
    def __init__(self) -> None:
        self._encodings: dict[Kind, deque[Encoding]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))
        self._encoded_at_s: dict[Kind, float] = {}
        self._exchange_cpu_s: deque[float] = deque(maxlen=_REMEMBERED)
        self._paces: dict[Kind, deque[float]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))
        self._served_at_s: dict[Kind, float] = {}

    def wants_encoding(self, kind: Kind, now_s: float) -> bool:
        """The first encoding pays for imports, so a second one follows at once."""
        return len(self._encodings[kind]) < 2 or now_s - self._encoded_at_s[kind] > _REFRESH_S

    def add_encoding(self, kind: Kind, encoding: Encoding, now_s: float) -> None:
        self._encodings[kind].append(encoding)
        self._encoded_at_s[kind] = now_s

    def add_exchange(self, kind: Kind, cpu_s: float, pace: float | None, now_s: float) -> None:
        """`pace` is the server's real time over what its calibration gives."""
        self._exchange_cpu_s.append(cpu_s)
        if pace is not None:
            self._paces[kind].append(pace)
            self._served_at_s[kind] = now_s

    def encoding(self, kind: Kind) -> Encoding:
        """With the CPU time of the exchange itself."""
        size_bytes, time_s, cpu_s = map(_typical, zip(*self._encodings[kind], strict=True))
        return Encoding(size_bytes, time_s, cpu_s + _typical(self._exchange_cpu_s or [0.0]))

    def service_s(
        self, kind: Kind, capability: Capability, sizes: Mapping[NetworkName, float], now_s: float
    ) -> float:
        """A slow spell fades while the node stays away, or it would never go back to look."""
        calibrated_s = capability.service_s(sizes)
        if kind not in self._served_at_s:
            return calibrated_s
        pace = _typical(self._paces[kind])
        trust = 0.5 ** (max(0.0, now_s - self._served_at_s[kind] - _REFRESH_S) / _PACE_HALF_LIFE_S)
        return calibrated_s * pace**trust


def _typical(values: Iterable[float]) -> float:
    return statistics.median_low(values)
