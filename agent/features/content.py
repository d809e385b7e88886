"""From raw features to weights Ψ, events and event rates λ."""

import math
from dataclasses import dataclass, field

from maoi.core.average import Average
from maoi.core.settings.features import FeatureSettings
from maoi.core.types.names import MODALITIES, Modality
from maoi.core.types.records import Features

INITIAL_EVENT_RATE_PER_S = 0.8  # the paper's
_MAX_EVENT_SHARE = 0.999  # an event in every interval would otherwise mean an infinite rate
_MAX_WEIGHT = 0.4  # however long the interval, one update is too little to estimate a probability from


@dataclass(frozen=True)
class Content:
    """What one update showed. A modality is missing where that is unknown."""

    psi: dict[Modality, float]
    events: dict[Modality, bool]
    # What the next interval is expected to hold, for every modality.
    expected_psi: dict[Modality, float] = field(default_factory=lambda: dict.fromkeys(MODALITIES, 0.0))
    event_rate_per_s: dict[Modality, float] = field(
        default_factory=lambda: dict.fromkeys(MODALITIES, INITIAL_EVENT_RATE_PER_S)
    )

    def slope(self, modality: Modality) -> float:
        """The paper's K: how fast the age counted during the interval that this update ends."""
        return 1.0 + (self.psi[modality] if self.events.get(modality) else 0.0)


def psi(features: Features, settings: FeatureSettings) -> dict[Modality, float]:
    """Each modality's weighted sum of its known terms."""

    def term(value: float | None, full: float, floor: float = 0.0) -> float | None:
        if value is None or settings.psi == "raw":
            return value
        return min(1.0, max(0.0, (value - floor) / full))

    terms = (
        (term(features.i_img, settings.i_img_full), term(features.r_img, settings.r_img_full)),
        (
            term(features.v_sem, settings.v_sem_span, settings.v_sem_floor),
            term(features.q_aud, settings.q_aud_full),
        ),
        (term(features.d_sig, settings.d_sig_full), term(features.q_sig, settings.q_sig_full)),
    )
    weights = (settings.image_weight, settings.audio_weight, settings.signal_weight)
    return {
        modality: weight * sum(known)
        for modality, weight, pair in zip(MODALITIES, weights, terms, strict=True)
        if (known := [value for value in pair if value is not None])
    }


class _Estimate:
    """One modality's λ, from P(event) = 1 - exp(-λτ), and its mean Ψ over the intervals with an event."""

    def __init__(self) -> None:
        self.psi = Average(0.0)
        self._has_seen_event = False
        self._event_share: Average | None = None
        self._interval_s = Average(0.0)

    @property
    def event_rate_per_s(self) -> float:
        if self._event_share is None:
            return INITIAL_EVENT_RATE_PER_S
        return -math.log1p(-min(self._event_share.value, _MAX_EVENT_SHARE)) / self._interval_s.value

    def add(self, psi: float, event: bool | None, interval_s: float | None, memory_s: float) -> None:
        weight = min(_MAX_WEIGHT, -math.expm1(-(interval_s or 0.0) / memory_s))
        if not self._has_seen_event:
            self.psi.value = psi
        if event:
            self._has_seen_event = True
            self.psi.add(psi, weight)
        if event is not None and interval_s:
            if self._event_share is None:
                self._event_share = Average(-math.expm1(-self.event_rate_per_s * interval_s), prior_count=1)
            self._event_share.add(event, weight)
            self._interval_s.add(interval_s, weight)


class ContentTracker:
    def __init__(self, settings: FeatureSettings) -> None:
        self._settings = settings
        self._estimates = {modality: _Estimate() for modality in MODALITIES}
        self._seen_s: dict[Modality, float] = {}
        self._last_r_img: float | None = None

    def observe(self, features: Features, tick_s: float) -> Content:
        weights, events = psi(features, self._settings), self._events(features)
        for modality, value in weights.items():
            interval_s = tick_s - self._seen_s[modality] if modality in self._seen_s else None
            self._seen_s[modality] = tick_s
            self._estimates[modality].add(value, events.get(modality), interval_s, self._settings.memory_s)
        return Content(
            weights,
            events,
            {modality: self.expected_psi(modality) for modality in MODALITIES},
            {modality: self.event_rate_per_s(modality) for modality in MODALITIES},
        )

    def expected_psi(self, modality: Modality) -> float:
        return self._estimates[modality].psi.value

    def event_rate_per_s(self, modality: Modality) -> float:
        return self._estimates[modality].event_rate_per_s

    def _events(self, features: Features) -> dict[Modality, bool]:
        settings = self._settings
        values = (features.i_img, features.v_sem, features.d_sig)
        thresholds = (settings.i_img_event, settings.v_sem_event, settings.d_sig_event)
        events = {
            modality: value > threshold
            for modality, value, threshold in zip(MODALITIES, values, thresholds, strict=True)
            if value is not None
        }
        if features.r_img is not None:
            if self._last_r_img is not None and abs(features.r_img - self._last_r_img) > settings.r_img_event:
                events["image"] = True
            self._last_r_img = features.r_img
        return events
