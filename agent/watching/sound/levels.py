"""The last seconds of sound, with each frame's level in one band, and the floor under it.

The watcher wakes twice a second with cold caches, so each numpy call costs more than its arithmetic.
"""

from collections import deque

import numpy as np

from maoi.core.sliding import sliding_windows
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
VOWELS_HZ = (200, 1200)  # most clatter lies above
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
        self._pieces: deque[Floats] = deque()  # of sound, as it came. They are joined only for a look
        self._dropped = 0  # samples of the first piece
        self._kept = 0  # samples
        self._unframed: Floats = np.empty(0, np.float32)
        self._unsmoothed_db: Floats = np.empty(0, np.float32)  # of the last few frames

    def __len__(self) -> int:
        return len(self.level_db)

    @property
    def end_s(self) -> float:
        return self.start_s + self._kept / AUDIO_RATE_HZ

    def time_s(self, frame: int) -> float:
        return self.start_s + frame * FRAME_S

    def extend(self, samples: Floats) -> None:
        if not np.isfinite(samples).all():
            samples = np.nan_to_num(samples, posinf=0, neginf=0)
        joined = np.concatenate((self._unframed, samples), dtype=np.float32)
        self._pieces.append(joined[len(self._unframed) :])
        self._kept += len(samples)
        whole = len(joined) // FRAME * FRAME
        self._unframed = joined[whole:]
        if whole:
            self._follow(_band_db(joined[:whole], self._bins))

    def _follow(self, fresh_db: Floats) -> None:
        earlier_db = self._unsmoothed_db if len(self._unsmoothed_db) else np.repeat(fresh_db[0], LAG)
        unsmoothed_db = np.concatenate((earlier_db, fresh_db))
        self._unsmoothed_db = unsmoothed_db[1 - _SMOOTHED :]
        if len(unsmoothed_db) < _SMOOTHED:
            return
        level_db = np.sort(sliding_windows(unsmoothed_db, _SMOOTHED))[:, LAG]
        self.level_db = np.concatenate((self.level_db, level_db))
        needed = len(level_db) + _FLOOR_FRAMES - 1
        recent_db = self.level_db[-needed:]
        if len(recent_db) < needed:
            recent_db = np.pad(recent_db, (needed - len(recent_db), 0), mode="edge")
        self.floor_db = np.concatenate((self.floor_db, sliding_windows(recent_db, _FLOOR_FRAMES).min(axis=1)))

    def risen(self, first: int) -> np.ndarray:
        """The frames from `first` on that stand out from the floor."""
        return first + (self.level_db[first:] > self.floor_db[first:] + RISE_DB).nonzero()[0]

    def sound(self, first: int, end: int) -> AudioSample:
        """With no offset and at a fixed peak, so that a faint microphone survives the way to the edge."""
        first = max(first, 0)
        kept = np.concatenate(self._pieces)[self._dropped :]
        samples = without_offset(kept[first * FRAME : end * FRAME])
        return AudioSample(samples * (_PEAK / (np.abs(samples).max(initial=0) + 1e-9)), self.time_s(first))

    def drop(self, count: int) -> None:
        self.start_s += count * FRAME_S
        self.level_db, self.floor_db = self.level_db[count:], self.floor_db[count:]
        self._kept -= count * FRAME
        self._dropped += count * FRAME
        while self._dropped > len(self._pieces[0]):
            self._dropped -= len(self._pieces.popleft())
        self.follows_gap = False


def _band_db(samples: Floats, bins: slice) -> Floats:
    framed = samples.reshape(-1, FRAME)
    centred = framed - framed.sum(axis=1, keepdims=True) / FRAME  # an offset would leak into the band
    centred *= _WINDOW
    parts = np.fft.rfft(centred, norm="forward")[:, bins].astype(np.complex64, copy=False).view(np.float32)
    return 10 * np.log10(np.square(parts).sum(axis=1) + np.float32(10 ** (_QUIETEST_DB / 10)))
