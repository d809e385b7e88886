"""Sounds made from random numbers. No folder of recordings has every kind of call, knock and beep."""

import numpy as np
import scipy.signal

from maoi.core.types.samples import AUDIO_RATE_HZ, Floats

_NYQUIST_HZ = AUDIO_RATE_HZ / 2


def made_sound(random: np.random.Generator) -> Floats:
    """One to four bursts of one kind, about as long in all as a word."""
    make = (_call, _call, _breath, _strike, _thump, _tone)[random.integers(6)]
    bursts = int(random.choice([1, 1, 1, 2, 3, 4]))
    parts = []
    for _ in range(bursts):
        length = int(random.uniform(0.2, 1.0) / bursts * AUDIO_RATE_HZ)
        burst = (_breath if random.random() < 0.15 else make)(random, length)
        parts += [burst / (burst.std() + 1e-9) * random.uniform(0.3, 1), np.zeros(random.integers(1500))]
    return np.concatenate(parts).astype(np.float32)


def made_clatter(random: np.random.Generator, length: int = 12 * AUDIO_RATE_HZ) -> Floats:
    """Knocks, clinks and scrapes at random times over a hum, as of someone at work in the room."""
    sound = _resonate(random, random.standard_normal(length)) * np.exp(0.4 * _curve(random, length, 30))
    sound *= _between(random, 0.02, 0.5) / sound.std()
    for _ in range(int(_between(random, 1, 6) * length / AUDIO_RATE_HZ)):
        make = (_strike, _strike, _strike, _thump, _thump, _breath)[random.integers(6)]
        burst = make(random, int(random.uniform(0.1, 0.6) * AUDIO_RATE_HZ))
        start = random.integers(length - len(burst))
        sound[start:][: len(burst)] += burst / (burst.std() + 1e-9) * _between(random, 0.1, 1.5)
    return sound.astype(np.float32)


def _call(random: np.random.Generator, length: int) -> np.ndarray:
    """A buzz through moving resonances: an animal, a creak, a motor."""
    pitch_hz = _between(random, 50, 1200) * np.exp(_curve(random, length, 4) * random.uniform(0, 0.35))
    pitch_hz *= np.exp(_curve(random, length, 60) * random.uniform(0, 0.08))
    buzz = np.cumsum(pitch_hz) / AUDIO_RATE_HZ % 1 - 0.5
    source = buzz + random.standard_normal(length) * _between(random, 0.003, 0.4)
    return _resonate(random, source) * _envelope(random, length)


def _breath(random: np.random.Generator, length: int) -> np.ndarray:
    """Noise through moving resonances: a cough, a hiss, a scrape."""
    roughness = np.exp(_curve(random, length, 40) * random.uniform(0, 0.8))
    return _resonate(random, random.standard_normal(length)) * roughness * _envelope(random, length)


def _strike(random: np.random.Generator, length: int) -> np.ndarray:
    """Modes that die away: a knock, a clink, a step."""
    time_s = np.arange(length) / AUDIO_RATE_HZ
    lowest_hz, decay_s = _between(random, 60, 2000), _between(random, 0.01, 0.25)
    sound = random.standard_normal(length) * np.exp(-time_s / _between(random, 0.002, 0.08)) * random.random()
    for _ in range(int(_between(random, 1, 20))):
        mode = np.sin(2 * np.pi * _between(random, lowest_hz, min(8 * lowest_hz, 7500)) * time_s)
        sound += mode * np.exp(-time_s / (decay_s * random.uniform(0.3, 1))) * random.random()
    return sound


def _thump(random: np.random.Generator, length: int) -> np.ndarray:
    """Resonant noise that dies away, and may bounce: a door, a drawer, a pot set down."""
    envelope, decay_s = np.zeros(length), _between(random, 0.015, 0.2)
    for start in (0, *random.integers(length // 3, size=random.integers(4))):
        envelope[start:] += np.exp(-np.arange(length - start) / AUDIO_RATE_HZ / decay_s) * random.random()
    return _resonate(random, random.standard_normal(length) * envelope)


def _tone(random: np.random.Generator, length: int) -> np.ndarray:
    """A few harmonics, steady or gliding: a beep, a whistle, a bird."""
    glide = np.exp(_curve(random, length, int(random.integers(2, 9))) * random.choice([0, 0.1, 0.4]))
    phase = 2 * np.pi * np.cumsum(_between(random, 150, 3500) * glide) / AUDIO_RATE_HZ
    harmonics = [np.sin(n * phase) * random.random() / n for n in range(1, random.integers(2, 7))]
    return np.sum(harmonics, axis=0) * _envelope(random, length)


def _resonate(random: np.random.Generator, source: np.ndarray) -> np.ndarray:
    """Fades from one set of resonances to another."""
    centres_hz = np.array([_between(random, 250 * n, 1400 * n) for n in range(1, random.integers(3, 6))])
    ends = []
    for _ in range(2):
        moved_hz = (centres_hz * np.exp(random.normal(0, 0.25, len(centres_hz)))).clip(max=0.9 * _NYQUIST_HZ)
        peaks = [scipy.signal.iirpeak(hz / _NYQUIST_HZ, random.uniform(2, 12)) for hz in moved_hz]
        ends.append(sum(scipy.signal.lfilter(*peak, source) * random.uniform(0.1, 1) for peak in peaks))
    share = np.linspace(0, 1, len(source))
    return ends[0] * (1 - share) + ends[1] * share


def _envelope(random: np.random.Generator, length: int) -> np.ndarray:
    rise, fall = sorted(random.uniform(0.01, 0.99, 2) ** 2)
    return np.interp(np.linspace(0, 1, length), (0, rise, fall, 1), (0, 1, random.uniform(0.3, 1), 0)) ** 2


def _curve(random: np.random.Generator, length: int, knots: int) -> np.ndarray:
    return np.interp(np.linspace(0, knots - 1, length), np.arange(knots), random.standard_normal(knots))


def _between(random: np.random.Generator, low: float, high: float) -> float:
    """Even on a log scale."""
    return float(low * (high / low) ** random.random())
