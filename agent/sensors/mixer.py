"""From a microphone's channels to one."""

from collections import deque

import numpy as np

from maoi.core.errors import InputError
from maoi.core.types.samples import Floats

_STEP_S, _MEMORY_S = 0.1, 20.0
_RISE = 10.0  # in power, over the channel's own floor
_OPPOSED, _ALIKE = -0.5, 0.7  # correlations


class Mixer:
    """Gives the chosen channel, or else the mean of them all, less what would spoil it.

    - A channel that stays level and loud while another rises and falls is hum or hiss, and is left out.
    - A channel that is wired the other way round is turned over, since it would cancel the rest.
    - Of an array's three or more channels, the first is usually the cleaned voice and the last a copy of
      what the speaker plays. Only those like the first are kept. Surround sound is no array.
    """

    def __init__(self, channel: int | None = None, *, is_array: bool = True) -> None:
        self._channel, self._is_array = channel, is_array
        self._start(1)

    def mono(self, channels: np.ndarray, rate_hz: int) -> Floats:
        """`channels` is (channels, samples), and follows the last call's."""
        count = len(channels)
        if self._channel is not None and self._channel >= count:
            has = "only channel 0" if count == 1 else f"channels 0 to {count - 1}"
            raise InputError(f"sensors.mic_channel is {self._channel}, and the sound has {has}")
        if self._channel is not None or count == 1:
            return np.ascontiguousarray(channels[self._channel or 0], np.float32)
        if count != len(self._weights):
            self._start(count)
        with np.errstate(all="ignore"):  # samples that are not finite are for the caller to report
            self._learn(channels, round(_STEP_S * rate_hz))
            if (self._weights == 1).all():
                return np.asarray(channels.mean(axis=0), np.float32)
            # The offsets stay as they were, or each change of weights would be a click.
            mixed = (self._weights[:, None] * (channels - self._offsets)).mean(axis=0)
            return np.asarray(mixed + self._offsets.mean(), np.float32)

    def _start(self, count: int) -> None:
        self._weights, self._offsets = np.ones(count), np.zeros((count, 1))
        self._covariance = np.zeros((count, count))
        self._powers: deque[np.ndarray] = deque(maxlen=round(_MEMORY_S / _STEP_S))
        self._unmeasured = np.empty((count, 0), np.float32)

    def _learn(self, channels: np.ndarray, step: int) -> None:
        sound = np.concatenate((self._unmeasured, channels), axis=1)
        whole = sound.shape[1] // step * step
        self._unmeasured = sound[:, whole:]
        if not whole or not np.isfinite(sound).all():
            return
        for start in range(0, whole, step):
            means = sound[:, start : start + step].mean(axis=1, keepdims=True)
            centred = sound[:, start : start + step] - means
            covariance = centred @ centred.T / step
            self._offsets += (means - self._offsets) / min(len(self._powers) + 1, 10)
            self._covariance += (covariance - self._covariance) * _STEP_S / _MEMORY_S
            self._powers.append(covariance.diagonal())
        self._weights = self._best_weights()

    def _best_weights(self) -> np.ndarray:
        powers = np.sort(self._powers, axis=0)
        floors = powers[len(powers) // 4]
        has_risen = powers[-1] > _RISE * floors
        first = int(has_risen.argmax())
        deviations = np.sqrt(self._covariance.diagonal())
        likeness = self._covariance[first] / (deviations * deviations[first] + 1e-30)
        signs = np.where(likeness < _OPPOSED, -1.0, 1.0)
        if not has_risen.any():
            return signs
        if self._is_array and len(signs) > 2:
            return signs * (np.abs(likeness) > _ALIKE)
        return signs * (has_risen | (floors <= _RISE * floors[first]))
