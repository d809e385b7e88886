"""Short sounds that stand alone as a word does, and are none. Those that fool the network come up again."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from maoi.core.types.samples import AUDIO_RATE_HZ, Floats
from maoi.models.speech.training.made_sounds import made_sound
from maoi.models.speech.training.scenes import Word, at_speed, faded

_FRAME = AUDIO_RATE_HZ // 100
_TRIED, _KEPT, _REMEMBERED = 96, 10, 600
_TRIAL_WINDOW = 120 * _FRAME
_HARD_SHARE = 0.55
# A piece of talk that the network is this sure of is most likely the word itself.
_REALLY_SAID = 0.97


class Decoys:
    def __init__(self, talk: Sequence[Floats], sounds: Sequence[Floats], seed: int) -> None:
        self._random = np.random.default_rng([seed, 1])
        self._talk = talk
        self._sounds = sounds
        self._hard: deque[Word] = deque(maxlen=_REMEMBERED)

    def draw(self) -> Word:
        if len(self._hard) > 3 * _KEPT and self._random.random() < _HARD_SHARE:
            return self._hard[int(self._random.integers(len(self._hard)))]
        return self._fresh()[0]

    def mine(self, chance_of_word: Callable[[Floats], Floats]) -> float:
        """Try fresh decoys on the network, and keep the worst. Returns the share that it took for words."""
        tried = [self._fresh() for _ in range(_TRIED)]
        windows = self._random.standard_normal((_TRIED, _TRIAL_WINDOW), np.float32)
        windows *= 10 ** self._random.uniform(-3, -1, (_TRIED, 1))
        for window, (decoy, _) in zip(windows, tried, strict=True):
            sound = decoy.samples[max(decoy.start - 10 * _FRAME, 0) :][:_TRIAL_WINDOW]
            window[(_TRIAL_WINDOW - len(sound)) // 3 :][: len(sound)] += sound
        chances = chance_of_word(windows)
        chances[(chances > _REALLY_SAID) & [is_talk for _, is_talk in tried]] = 0
        self._hard.extend(tried[index][0] for index in np.argsort(chances)[-_KEPT:])
        return float(np.mean(chances > 0.5))

    def _fresh(self) -> tuple[Word, bool]:
        """A decoy, and whether it is talk as it was spoken."""
        kind = self._random.random()
        is_talk = kind < 0.18 and bool(self._talk)
        if is_talk:
            sound = self._burst(self._talk, 1.0)
        elif kind < 0.3 and self._talk:
            # Backwards or far off its pitch, a voice stands in for laughs, groans and animals.
            speed = self._random.choice([0.55, 1.0, 1.0, 1.7, 2.2])
            sound = self._burst(self._talk, speed)[:: -1 if speed == 1 else 1]
        elif kind < 0.75 and self._sounds:
            sound = self._burst(self._sounds, 2 ** self._random.uniform(-1.3, 0.7))
            sound = sound[:: -1 if self._random.random() < 0.2 else 1]
        else:
            sound = made_sound(self._random)
        return Word.locate(0, np.pad(faded(sound.copy()), len(sound) // 4 + _FRAME)), is_talk

    def _burst(self, recordings: Sequence[Floats], speed: float) -> Floats:
        """The sound around a loud moment, cut at the quietest one on each side, as a watcher cuts it."""
        recording = recordings[int(self._random.integers(len(recordings)))]
        needed = int(5 * AUDIO_RATE_HZ * min(speed, 1))
        start = self._random.integers(max(len(recording) - needed, 0) + 1)
        sound = at_speed(np.pad(recording[start : start + needed], 4 * _FRAME), speed)
        level = sound[: len(sound) // _FRAME * _FRAME].reshape(-1, _FRAME).std(axis=1) + 1e-9
        level = np.convolve(level, np.ones(3), mode="same")
        loud = int(np.searchsorted(np.cumsum(level**2), self._random.random() * np.sum(level**2)))
        first = max(loud - int(self._random.integers(12, 45)), 0)
        first += int(level[first : max(loud - 5, first + 1)].argmin())
        last = min(loud + 10, len(level) - 1)
        last += int(level[last : last + self._random.integers(10, 55)].argmin())
        return sound[first * _FRAME : (last + 1) * _FRAME]
