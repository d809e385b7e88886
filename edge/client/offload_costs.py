"""What one offloaded update costs this node, learned from the updates that it encodes."""

import itertools
import math
import statistics
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from maoi.core.types.names import NETWORK_OF, Modality, NetworkName
from maoi.edge.wire.messages import Capability

__all__ = ["CostModel", "Encoding", "Kind"]

_REMEMBERED = 5
_REFRESH_S = 60.0  # while local, one update of each kind is encoded this often, to follow the scene
_PACE_HALF_LIFE_S = 60.0


class Kind(NamedTuple):
    """Updates of one kind cost about the same."""

    modalities: frozenset[Modality]
    detect: bool

    @property
    def networks(self) -> list[NetworkName]:
        names = [NETWORK_OF[modality] for modality in self.modalities]
        return [*names, "detector"] if self.detect else names

    @property
    def parts(self) -> list["Kind"]:
        """One for each modality. Their encodings add up, so a mix that was never sent has a known cost."""
        return [Kind(frozenset([one]), self.detect and one == "image") for one in sorted(self.modalities)]


def kinds_of_ticks(shares: Mapping[Modality, float], detector_share: float) -> Iterator[tuple[Kind, float]]:
    """Each kind of update that is sent, with its share of all ticks. Modalities change independently."""
    detecting = min(1.0, detector_share / shares["image"]) if shares.get("image") else 0.0
    for are_sent in itertools.product((True, False), repeat=len(shares)):
        sent = frozenset(itertools.compress(shares, are_sent))
        weight = math.prod(share if one in sent else 1 - share for one, share in shares.items())
        with_detector = weight * detecting if "image" in sent else 0.0
        for detect, share in ((False, weight - with_detector), (True, with_detector)):
            if sent and share > 0:
                yield Kind(sent, detect), share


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

    def encoding(self, kind: Kind, *others: Kind) -> Encoding:
        """The typical size and time to encode these as one request, with the exchange's own CPU time."""
        each = [
            map(statistics.median_low, zip(*self._encodings[one], strict=True)) for one in (kind, *others)
        ]
        size_bytes, time_s, cpu_s = map(sum, zip(*each, strict=True))
        return Encoding(size_bytes, time_s, cpu_s + statistics.median_low(self._exchange_cpu_s or [0.0]))

    def service_s(
        self, kind: Kind, capability: Capability, sizes: Mapping[NetworkName, float], now_s: float
    ) -> float:
        """A slow period is forgotten while the node stays away, or it would never go back to look."""
        calibrated_s = capability.service_s(sizes)
        if kind not in self._served_at_s:
            return calibrated_s
        pace = statistics.median_low(self._paces[kind])
        trust = 0.5 ** (max(0.0, now_s - self._served_at_s[kind] - _REFRESH_S) / _PACE_HALF_LIFE_S)
        return calibrated_s * pace**trust
