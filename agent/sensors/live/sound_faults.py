"""What is amiss with a microphone that delivers on time."""

import sys
from typing import Any

import numpy as np

from maoi.agent.sensors.live.source import Sound, Source
from maoi.agent.sensors.live.supervisor import LiveSensor, Store
from maoi.core.types.samples import AUDIO_RATE_HZ, AudioSample, Floats

_MUTED_AFTER_S = 10.0
_NO_SOUND = 1e-7  # from lowest sample to highest: under one step of 24 bits
_FULL_SCALE, _CLIPPED_SHARE, _CLIPPING_SPAN_S = 0.98, 0.01, 10.0
_PERMISSION = {
    "darwin": ", or is this terminal missing under System Settings > Privacy & Security > Microphone",
    "win32": ", or are desktop apps barred under Settings > Privacy & security > Microphone",
}


class SoundFaults:
    """Follows the sound, and has a `warning` while it is silent to the last bit or often at full scale."""

    def __init__(self, platform: str = sys.platform) -> None:
        self._muted = f"it gives only silence. Is it muted{_PERMISSION.get(platform, '')}?"
        self._silent_s, self._patience_s = 0.0, _MUTED_AFTER_S
        self._clipped = self._counted = 0  # samples
        self._is_clipping = False

    @property
    def warning(self) -> str | None:
        if self._silent_s >= self._patience_s:
            return self._muted
        return "its sound is clipped. Turn its gain down" if self._is_clipping else None

    def hear(self, samples: Floats) -> None:
        if not len(samples):
            return
        low, high = float(samples.min()), float(samples.max())
        if high - low < _NO_SOUND:
            self._silent_s += len(samples) / AUDIO_RATE_HZ
        else:
            if self._silent_s >= self._patience_s:  # a noise gate gives zeros between words all day
                self._patience_s *= 3
            self._silent_s = 0.0
        if max(high, -low) >= _FULL_SCALE:
            self._clipped += int(np.count_nonzero(np.abs(samples) >= _FULL_SCALE))
        self._counted += len(samples)
        if self._counted >= _CLIPPING_SPAN_S * AUDIO_RATE_HZ:
            self._is_clipping = self._clipped > _CLIPPED_SHARE * self._counted
            self._clipped = self._counted = 0


class LiveSound(LiveSensor[AudioSample]):
    """Its health names these faults, whatever the source is."""

    def __init__(self, source: Source, store: Store[Any], stall_s: float) -> None:
        super().__init__(source, store, stall_s)
        self._sound_faults = SoundFaults()

    def _push(self, item: object, time_s: float) -> None:
        assert isinstance(item, Sound)
        self._sound_faults.hear(item.samples)
        super()._push(item, time_s)

    def _warning(self) -> str | None:
        return super()._warning() or self._sound_faults.warning
