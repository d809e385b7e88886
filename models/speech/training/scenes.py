"""Training windows, composed afresh from single words, running speech, other sounds and noise."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
import soxr

from maoi.core.types.samples import AUDIO_RATE_HZ, Floats
from maoi.models.speech.rooms import coloured, in_room, room_response
from maoi.models.speech.training.made_sounds import made_clatter

__all__ = ["Composer", "Scene", "Word"]

_FRAME = 160
_FADE = np.linspace(0, 1, 160, dtype=np.float32)
# A word that the window's edge cuts counts as said above the first share of its energy, and as not said
# below the second. Between them either answer is fair, so such words are left out.
_HEARD_SHARE, _UNHEARD_SHARE = 0.7, 0.45
_DECOY_SHARE = 0.15
_PHRASE_SHARE = 0.06
# The watcher looks at one burst at a time, soon after its end. Other windows have words anywhere.
_LOOK_SHARE, _LONGEST_LOOK = 0.65, int(2.5 * AUDIO_RATE_HZ)
_AFTER_A_WORD_S, _AFTER_A_PEAK_S = (0.1, 0.55), (0.4, 0.75)
_TALK_SHARE, _SOUND_SHARE = 0.18, 0.07  # of the scenes. These have no word
_REMEMBERED_TALK, _ROOMS, _CLATTERS = 400, 400, 40
_STRESS_DB, _STRESS_EVERY_S = 3.0, 0.3
_BABBLED_WORDS = 16

_Recording = tuple[Floats, float]  # and the factor that gives it a power of 1. Hours of talk are not copied


@dataclass(frozen=True)
class Word:
    label: int  # 0 for a sound to leave blank
    samples: np.ndarray  # float16 while stored, with a power of 1 between `start` and `end`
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

    def core(self) -> Floats:
        """A copy of the word without the quiet around it."""
        return self.samples[self.start : self.end].astype(np.float32)


@dataclass(frozen=True)
class Scene:
    samples: Floats
    words: list[tuple[int, int, int]]  # label, first sample, last sample
    talk: Floats | None = None  # if the scene is of talk alone, that talk before echo and noise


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
        self._sounds = _with_scales(sounds)
        self._random = np.random.default_rng(seed)
        self._words = words
        counts = Counter(word.label for word in words)
        # Rare words come up more often than their share, but not so often that they are learnt by heart.
        odds = np.cumsum([counts[word.label] ** -0.4 for word in words])
        self._odds = odds / odds[-1]
        self._running = _with_scales(running)
        self._hard_talk: deque[np.ndarray] = deque(maxlen=_REMEMBERED_TALK)
        self._noise = _with_scales([*noise, *(self._coloured_noise(slope) for slope in (0.0, 0.5, 1.0))])
        self._rooms: deque[Floats] = deque(maxlen=_ROOMS)
        self._clatter: deque[_Recording] = deque(maxlen=_CLATTERS)

    def compose(self, length: int) -> Scene:
        samples, words, talk = np.zeros(length, np.float32), [], None
        kind = self._random.random()
        is_look = length <= _LONGEST_LOOK and self._chance(_LOOK_SHARE)
        if kind < _TALK_SHARE and self._running:
            talk = self._talk_alone(length, is_look)
            samples[-len(talk) :] = talk[-length:]
        elif _TALK_SHARE <= kind < _TALK_SHARE + _SOUND_SHARE:
            samples += self._at_its_peak(self._other_sound, length) if is_look else self._other_sound(length)
        else:
            words = self._add_last_word(samples) if is_look else self._add_words(samples)
        samples = self._in_a_room(samples, talk_is_behind=bool(self._running) and self._chance(0.4))
        if self._chance(0.6):
            samples += self._stretch_of(self._noise, length) * self._gain(-42, -5)
        if self._chance(0.42):
            samples += _unit_power(self._other_sound(length)) * self._gain(-20, -4)
        if self._chance(0.05):
            samples = samples.clip(-(ceiling := self._random.uniform(1, 3)), ceiling)
        return Scene(samples * self._gain(-55, -15), words, talk)

    def repeat(self, talk: Floats) -> None:
        """Talk that the network took for a command comes up again."""
        self._hard_talk.append(talk.astype(np.float16))

    def _talk_alone(self, length: int, is_look: bool) -> Floats:
        """Speech that starts or stops inside the window, or fills it."""
        if len(self._hard_talk) > _REMEMBERED_TALK // 20 and self._chance(0.3):
            talk = self._hard_talk[int(self._random.integers(len(self._hard_talk)))]
            return at_speed(talk.astype(np.float32), self._random.uniform(0.93, 1.07))
        if is_look:
            return self._at_its_peak(self._talk, length)
        start, end = sorted(self._random.uniform(-0.6, 1.6, 2).clip(0, 1) * length)
        start, end = (0, length) if end - start < 0.6 * AUDIO_RATE_HZ else (int(start), int(end))
        return np.pad(faded(self._talk(end - start)), (start, length - end))

    def _at_its_peak(self, make: Callable[[int], Floats], length: int) -> Floats:
        """A window that ends soon after the loudest moment of some seconds."""
        sound, after = make(length + 2 * AUDIO_RATE_HZ), self._samples_in(_AFTER_A_PEAK_S)
        searched = sound[max(length - after, 0) :][: 2 * AUDIO_RATE_HZ]
        power = np.convolve(searched.reshape(-1, _FRAME).var(axis=1), np.ones(10), "same")
        return sound[int(power.argmax()) * _FRAME :][:length]

    def _talk(self, length: int) -> Floats:
        """Readers are even. Other talkers stress some syllables far more, so loudness alone tells little."""
        talk = self._stretch_of(self._running, length)
        if self._chance(0.5):
            return talk
        knots_db = self._random.normal(0, _STRESS_DB, int(length / AUDIO_RATE_HZ / _STRESS_EVERY_S) + 2)
        gains = np.interp(np.arange(length), np.linspace(0, length, len(knots_db)), 10 ** (knots_db / 20))
        return talk * (gains / np.sqrt(np.mean(gains**2))).astype(np.float32)

    def _other_sound(self, length: int) -> Floats:
        if self._sounds and self._chance(0.55):
            return self._stretch_of(self._sounds, length)
        if self._wants_another(self._clatter, 0.01):
            self._clatter += _with_scales([made_clatter(self._random)])
        return self._stretch_of(self._clatter, length)

    def _wants_another(self, stock: deque, share: float) -> bool:
        """Making one costs far more than using it, so only this share of the uses renews the stock."""
        return not stock or self._chance(share)

    def _in_a_room(self, samples: Floats, talk_is_behind: bool) -> Floats:
        """Talk behind the words comes from the same place, from another, or from close by."""
        if not talk_is_behind:
            return self._echoed(samples, 0.62)
        talk = self._talk(len(samples)) * self._gain(-23, -6)
        if self._chance(0.5):
            return self._echoed(samples + talk, 0.85)
        return self._echoed(samples, 0.7) + self._echoed(talk, 0.5)

    def _echoed(self, samples: Floats, share: float) -> Floats:
        if not self._chance(share):
            return samples
        if self._wants_another(self._rooms, 0.04):
            self._rooms.append(coloured(room_response(self._random), self._random))
        return in_room(samples, self._rooms[int(self._random.integers(len(self._rooms)))])

    def _add_words(self, samples: Floats) -> list[tuple[int, int, int]]:
        placed = []
        longest_gap_s = self._random.choice([0.3, 0.6, 1.2, 2.0])
        start = self._samples_in((-0.15, max(longest_gap_s, 0.7) * min(len(samples) / _LONGEST_LOOK, 1)))
        while start < len(samples):
            word = self._draw_word()
            placed += self._add(word, samples, start)
            start += word.end - word.start + self._samples_in((0.08, longest_gap_s))
        return placed

    def _add_last_word(self, samples: Floats) -> list[tuple[int, int, int]]:
        word = self._draw_word()
        start = len(samples) - self._samples_in(_AFTER_A_WORD_S) - (word.end - word.start)
        return self._add(word, samples, max(start, 0))

    def _add(self, word: Word, samples: Floats, start: int) -> list[tuple[int, int, int]]:
        sound, offset = word.samples, start - word.start
        inside = sound[max(-offset, 0) : max(len(samples) - offset, 0)]
        share = float(inside @ inside) / (float(sound @ sound) + 1e-9)
        if not _UNHEARD_SHARE < share < _HEARD_SHARE:
            samples[max(offset, 0) :][: len(inside)] += inside * self._gain(-3.5, 3.5)
        if share < _HEARD_SHARE or not word.label:
            return []
        return [(word.label, max(start, 0), min(offset + word.end, len(samples)))]

    def _draw_word(self) -> Word:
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
        start, end = (int((at - first) / speed) for at in (word.start, word.end))
        return Word(word.label, faded(sound), start, end)

    def _any_word(self) -> Word:
        return self._words[int(np.searchsorted(self._odds, self._random.random()))]

    def _phrase(self) -> Word:
        """A word that runs into more speech, as in "go home" or "turn left". It is no command."""
        word, other = self._any_word(), self._any_word()
        if self._random.random() < 0.35:
            more = other.core()
        else:
            length = self._samples_in((0.3, 0.7))
            more = max((self._stretch_of(self._running, length) for _ in range(3)), key=np.std)
            more = _unit_power(more * np.hanning(length) ** 0.3)
        parts = [faded(word.core()), more * self._gain(-6, 1)]
        joined = np.concatenate(parts[:: self._random.choice([1, -1])])
        return Word.locate(0, np.pad(at_speed(joined, self._random.uniform(1.05, 1.3)), AUDIO_RATE_HZ // 4))

    def _stretch_of(self, recordings: Sequence[_Recording], length: int) -> Floats:
        recording, scale = recordings[int(self._random.integers(len(recordings)))]
        speed = self._random.uniform(0.85, 1.18)
        needed = int(length * speed) + 2
        start = self._random.integers(max(len(recording) - needed, 0) + 1)
        return np.resize(at_speed(recording[start : start + needed] * scale, speed), length)

    def _coloured_noise(self, slope: float) -> Floats:
        spectrum = scipy.fft.rfft(self._random.standard_normal(20 * AUDIO_RATE_HZ))
        return _unit_power(scipy.fft.irfft(spectrum / (np.arange(len(spectrum)) + 1000.0) ** slope))

    def _samples_in(self, range_s: tuple[float, float]) -> int:
        return int(self._random.uniform(*range_s) * AUDIO_RATE_HZ)

    def _chance(self, share: float) -> bool:
        return self._random.random() < share

    def _gain(self, low_db: float, high_db: float) -> float:
        return 10 ** (self._random.uniform(low_db, high_db) / 20)


def babble(words: Sequence[Word], seed: int) -> list[Floats]:
    """Words run together like talk. They have far more voices than any folder of talk."""
    order = np.random.default_rng(seed).permutation(len(words))
    cores = [faded(words[i].core()) for i in order]
    rows = (cores[first : first + _BABBLED_WORDS] for first in range(0, len(cores), _BABBLED_WORDS))
    return [np.concatenate(row) for row in rows]


def at_speed(samples: Floats, speed: float) -> Floats:
    return soxr.resample(samples, AUDIO_RATE_HZ * speed, AUDIO_RATE_HZ, quality="QQ")


def faded(samples: Floats) -> Floats:
    if len(samples) >= len(_FADE):
        samples[: len(_FADE)] *= _FADE
        samples[-len(_FADE) :] *= _FADE[::-1]
    return samples


def _with_scales(recordings: Sequence[Floats]) -> list[_Recording]:
    return [(recording, 1 / (float(recording.std()) + 1e-12)) for recording in recordings if len(recording)]


def _unit_power(samples: np.ndarray) -> Floats:
    return (samples / (samples.std() + 1e-12)).astype(np.float32)
