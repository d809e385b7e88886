"""The last seconds of sound, with each frame's level in one band, and the floor under it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from maoi.core.types.samples import AUDIO_RATE_HZ, AudioSample, Floats
from maoi.models.speech.front_end import without_offset

FRAME_S = 0.02
FRAME = round(FRAME_S * AUDIO_RATE_HZ)
RISE_DB = 8.0  # over the floor. Steady noise stays below this
_SMOOTHED = 5  # frames. Their median passes a vowel and drops a click
LAG = _SMOOTHED // 2  # frames of sound that must follow a frame before it has its level
_FLOOR_FRAMES = 75  # longer than a word. A fan that starts has become the floor after this long
_QUIETEST_DB = -120.0  # an I2S microphone with no gain puts speech at -70
_PEAK = 0.3
VOICE_HZ = (200, 3000)
_WINDOW = (np.hanning(FRAME) ** 0.5 * 1.8).astype(np.float32)  # scaled so that levels are in dB full scale


def frames(seconds: float) -> int:
    return round(seconds / FRAME_S)


class Levels:
    """Unbroken sound. Index 0 is the oldest frame kept, so `drop` moves every index."""

    def __init__(self, start_s: float, follows_gap: bool, band_hz: tuple[int, int] = VOICE_HZ) -> None:
        self._bins = slice(*(round(hz * FRAME_S) for hz in band_hz))
        self.start_s = start_s
        self.follows_gap = follows_gap  # what came just before index 0 was lost
        self.level_db: Floats = np.empty(0, np.float32)
        self.floor_db: Floats = np.empty(0, np.float32)
        self._samples: Floats = np.empty(0, np.float32)
        self._unsmoothed_db: Floats = np.empty(0, np.float32)  # of the last few frames
        self._measured = 0  # frames

    def __len__(self) -> int:
        return len(self.level_db)

    @property
    def end_s(self) -> float:
        return self.start_s + len(self._samples) / AUDIO_RATE_HZ

    def time_s(self, frame: int) -> float:
        return self.start_s + frame * FRAME_S

    def extend(self, samples: Floats) -> None:
        if not np.isfinite(samples).all():
            samples = np.nan_to_num(samples, posinf=0, neginf=0)
        self._samples = np.concatenate((self._samples, samples), dtype=np.float32)
        whole = len(self._samples) // FRAME
        if whole == self._measured:
            return
        fresh_db = _band_db(self._samples[self._measured * FRAME : whole * FRAME], self._bins)
        earlier_db = self._unsmoothed_db if self._measured else np.repeat(fresh_db[0], LAG)
        self._measured = whole
        unsmoothed_db = np.concatenate((earlier_db, fresh_db))
        self._unsmoothed_db = unsmoothed_db[1 - _SMOOTHED :]
        if len(unsmoothed_db) < _SMOOTHED:
            return
        level_db = np.sort(sliding_window_view(unsmoothed_db, _SMOOTHED))[:, LAG]
        self.level_db = np.concatenate((self.level_db, level_db))
        needed = len(level_db) + _FLOOR_FRAMES - 1
        recent_db = self.level_db[-needed:]
        if len(recent_db) < needed:
            recent_db = np.pad(recent_db, (needed - len(recent_db), 0), mode="edge")
        floor_db = sliding_window_view(recent_db, _FLOOR_FRAMES).min(axis=1)
        self.floor_db = np.concatenate((self.floor_db, floor_db))

    def risen(self, first: int) -> np.ndarray:
        """The frames from `first` on that stand out from the floor."""
        return first + np.flatnonzero(self.level_db[first:] > self.floor_db[first:] + RISE_DB)

    def sound(self, first: int, end: int) -> AudioSample:
        """With no offset and at a fixed peak, so that a faint microphone survives the way to the edge."""
        first = max(first, 0)
        samples = without_offset(self._samples[first * FRAME : end * FRAME])
        return AudioSample(samples * (_PEAK / (np.abs(samples).max(initial=0) + 1e-9)), self.time_s(first))

    def drop(self, count: int) -> None:
        self.start_s += count * FRAME_S
        self.level_db, self.floor_db = self.level_db[count:], self.floor_db[count:]
        self._samples = self._samples[count * FRAME :]
        self._measured -= count
        self.follows_gap = False


def _band_db(samples: Floats, bins: slice) -> Floats:
    framed = samples.reshape(-1, FRAME)
    centred = framed - framed.mean(axis=1, keepdims=True)  # an offset would leak into the band
    spectra = np.fft.rfft(centred * _WINDOW, norm="forward")[:, bins]
    power = (np.square(spectra.real) + np.square(spectra.imag)).sum(axis=1)
    return (10 * np.log10(power + 10 ** (_QUIETEST_DB / 10))).astype(np.float32)
