"""Training windows, composed afresh from single words, running speech, other sounds and noise."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
import soxr

from maoi.core.types.samples import AUDIO_RATE_HZ, Floats

__all__ = ["Composer", "Scene", "Word"]

_FRAME = 160
_FADE = np.linspace(0, 1, 160, dtype=np.float32)
# A word that the window's edge cuts counts as said above the first share of its energy, and as not said
# below the second. Between them either answer is fair, so such words are left out.
_HEARD_SHARE, _UNHEARD_SHARE = 0.7, 0.45
_DECOY_SHARE = 0.15
_PHRASE_SHARE = 0.06


@dataclass(frozen=True)
class Word:
    label: int  # 0 for a sound to leave blank
    samples: np.ndarray  # float16, with a power of 1 between `start` and `end`
    start: int
    end: int

    @classmethod
    def locate(cls, label: int, samples: Floats) -> "Word":
        """Find the stretch that holds nearly all of the clip's energy above its noise floor."""
        samples = np.pad(samples - samples.mean(), (0, -len(samples) % _FRAME))
        power = np.square(samples).reshape(-1, _FRAME).mean(axis=1)
        above = np.cumsum(np.maximum(power - 2 * np.quantile(power, 0.3), 0) + 1e-14)
        first, last = np.searchsorted(above, above[-1] * np.array([0.005, 0.995]))
        scale = np.sqrt(power[first : last + 1].mean() + 1e-12)
        return cls(label, (samples / scale).astype(np.float16), first * _FRAME, (last + 1) * _FRAME)


@dataclass(frozen=True)
class Scene:
    samples: Floats
    words: list[tuple[int, int, int]]  # label, first sample, last sample


class Composer:
    def __init__(
        self,
        words: Sequence[Word],
        running: Sequence[Floats],
        noise: Sequence[Floats],
        seed: int,
        sounds: Sequence[Floats] = (),
        decoy: Callable[[], Word] | None = None,
    ) -> None:
        self._decoy = decoy
        self._sounds = [_unit_power(recording) for recording in sounds]
        self._random = np.random.default_rng(seed)
        self._words = words
        counts = Counter(word.label for word in words)
        # Rare words come up more often than their share, but not so often that they are learnt by heart.
        odds = np.cumsum([counts[word.label] ** -0.4 for word in words])
        self._odds = odds / odds[-1]
        self._running = [_unit_power(recording) for recording in running]
        self._noise = [_unit_power(recording) for recording in noise if len(recording)]
        self._noise += [self._coloured_noise(slope) for slope in (0.0, 0.5, 1.0)]

    def compose(self, length: int) -> Scene:
        samples = np.zeros(length, np.float32)
        words = []
        kind = self._random.random()
        if kind < 0.08 and self._running:
            # Speech that starts or stops inside the window, or fills it.
            start, end = sorted(self._random.uniform(-0.6, 1.6, 2).clip(0, 1) * length)
            start, end = (0, length) if end - start < 0.6 * AUDIO_RATE_HZ else (int(start), int(end))
            samples[start:end] = faded(self._stretch_of(self._running, end - start))
        elif 0.08 <= kind < 0.12 and self._sounds:
            samples += self._stretch_of(self._sounds, length)
        elif kind < 0.99:
            words = self._add_words(samples)
        if self._random.random() < 0.2:
            samples = self._reverberate(samples)
        if self._random.random() < 0.7:
            samples += self._stretch_of(self._noise, length) * self._gain(-42, -4)
        if self._sounds and self._random.random() < 0.15:
            samples += _unit_power(self._stretch_of(self._sounds, length)) * self._gain(-30, -9)
        if self._running and self._random.random() < 0.05:
            samples += self._stretch_of(self._running, length) * self._gain(-35, -18)
        if self._random.random() < 0.05:
            samples = samples.clip(-(ceiling := self._random.uniform(1, 3)), ceiling)
        return Scene(samples * self._gain(-55, -15), words)

    def _add_words(self, samples: Floats) -> list[tuple[int, int, int]]:
        placed = []
        longest_gap_s = self._random.choice([0.3, 0.6, 1.2])
        start = int(self._random.uniform(-0.2, 0.5) * AUDIO_RATE_HZ)
        while start < len(samples):
            label, sound, lead, duration = self._draw_word()
            offset = start - lead
            inside = sound[max(-offset, 0) : max(len(samples) - offset, 0)]
            share = float(inside @ inside) / (float(sound @ sound) + 1e-9)
            if not _UNHEARD_SHARE < share < _HEARD_SHARE:
                samples[max(offset, 0) :][: len(inside)] += inside * self._gain(-7, 5)
            if share >= _HEARD_SHARE and label:
                placed.append((label, max(start, 0), min(start + duration, len(samples))))
            start += duration + int(self._random.uniform(0.08, longest_gap_s) * AUDIO_RATE_HZ)
        return placed

    def _draw_word(self) -> tuple[int, Floats, int, int]:
        """Its label, its sound, the samples before the word starts, and the word's length."""
        kind = self._random.random()
        if self._decoy and kind < _DECOY_SHARE:
            word = self._decoy()
        elif self._running and kind > 1 - _PHRASE_SHARE:
            word = self._phrase()
        else:
            word = self._any_word()
        before, after = (self._random.uniform(0.15, 0.5, 2) * AUDIO_RATE_HZ).astype(int)
        first = max(word.start - before, 0)
        speed = self._random.uniform(0.86, 1.16)
        sound = at_speed(word.samples[first : word.end + after].astype(np.float32), speed)
        return (
            word.label,
            faded(sound),
            int((word.start - first) / speed),
            int((word.end - word.start) / speed),
        )

    def _any_word(self) -> Word:
        return self._words[int(np.searchsorted(self._odds, self._random.random()))]

    def _phrase(self) -> Word:
        """A word that runs into more speech, as in "go home" or "turn left". It is no command."""
        word, other = self._any_word(), self._any_word()
        if self._random.random() < 0.35:
            more = other.samples[other.start : other.end].astype(np.float32)
        else:
            length = int(self._random.uniform(0.3, 0.7) * AUDIO_RATE_HZ)
            more = max((self._stretch_of(self._running, length) for _ in range(3)), key=np.std)
            more = _unit_power(more * np.hanning(length) ** 0.3)
        parts = [faded(word.samples[word.start : word.end].astype(np.float32)), more * self._gain(-6, 1)]
        joined = np.concatenate(parts[:: self._random.choice([1, -1])])
        return Word.locate(0, np.pad(at_speed(joined, self._random.uniform(1.05, 1.3)), AUDIO_RATE_HZ // 4))

    def _stretch_of(self, recordings: Sequence[Floats], length: int) -> Floats:
        recording = recordings[int(self._random.integers(len(recordings)))]
        speed = self._random.uniform(0.85, 1.18)
        needed = int(length * speed) + 2
        start = self._random.integers(max(len(recording) - needed, 0) + 1)
        return np.resize(at_speed(recording[start : start + needed], speed), length)

    def _reverberate(self, samples: Floats) -> Floats:
        taps = int(self._random.uniform(0.1, 0.6) * AUDIO_RATE_HZ)  # the time to fall by 60 dB
        tail = self._random.standard_normal(taps, np.float32) * np.logspace(0, -3, taps, dtype=np.float32)
        response = tail / np.linalg.norm(tail) * self._gain(-15, 0)
        response[0] = 1
        size = scipy.fft.next_fast_len(len(samples) + taps, real=True)
        return scipy.fft.irfft(scipy.fft.rfft(samples, size) * scipy.fft.rfft(response, size))[: len(samples)]

    def _coloured_noise(self, slope: float) -> Floats:
        spectrum = scipy.fft.rfft(self._random.standard_normal(20 * AUDIO_RATE_HZ))
        return _unit_power(scipy.fft.irfft(spectrum / (np.arange(len(spectrum)) + 1000.0) ** slope))

    def _gain(self, low_db: float, high_db: float) -> float:
        return 10 ** (self._random.uniform(low_db, high_db) / 20)


def at_speed(samples: Floats, speed: float) -> Floats:
    return soxr.resample(samples, AUDIO_RATE_HZ * speed, AUDIO_RATE_HZ, quality="QQ")


def faded(samples: Floats) -> Floats:
    if len(samples) >= len(_FADE):
        samples[: len(_FADE)] *= _FADE
        samples[-len(_FADE) :] *= _FADE[::-1]
    return samples


def _unit_power(samples: np.ndarray) -> Floats:
    return (samples / (samples.std() + 1e-12)).astype(np.float32)
