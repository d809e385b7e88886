"""Generated rooms, so that training and teaching meet echo without a measured response."""

import numpy as np

from maoi.core.types.samples import AUDIO_RATE_HZ, Floats

_LONGEST_S = 0.8
_BAND_CENTRES_HZ = (125, 500, 2000, 8000)
_OCTAVES_HZ = 125 * 2 ** np.arange(7)
_VOWELS_HZ = (200, 1000)
_FILTER_DELAY = 128  # samples, for the part of the colouring filter that comes before its peak


def room_response(random: np.random.Generator) -> Floats:
    """An impulse response of unit energy: the direct sound, early reflections and a tail that dies away.

    The time to fall by 60 dB is 0.15 to 1.3 s, and shorter for high notes. The direct sound has from 9 dB
    less energy than the rest, far from the microphone, to 12 dB more.
    """
    decay_s = float(np.exp(random.uniform(np.log(0.15), np.log(1.3))))
    time_s = np.arange(int(min(decay_s, _LONGEST_S) * AUDIO_RATE_HZ) // 256 * 256) / AUDIO_RATE_HZ
    # Reflections grow denser with the square of the time, until they are noise.
    density = np.minimum((time_s / random.uniform(0.02, 0.12)) ** 2 + 0.01, 1)
    reflections = random.standard_normal(len(time_s)) * (random.random(len(time_s)) < density) / density**0.5
    reflections[time_s < random.uniform(0.001, 0.01)] = 0
    spectrum = np.fft.rfft(reflections)
    octaves = np.log2(np.fft.rfftfreq(len(time_s), 1 / AUDIO_RATE_HZ) + 1)
    decays_s = decay_s * random.uniform((0.7, 0.85, 0.7, 0.35), (1.4, 1.15, 1.1, 0.8))
    echo = np.zeros(len(time_s))
    for band, band_decay_s in zip(np.eye(len(decays_s)), decays_s, strict=True):
        share = np.interp(octaves, np.log2(_BAND_CENTRES_HZ), band) * 10 ** (random.normal(0, 2.5) / 20)
        echo += np.fft.irfft(spectrum * share) * 10 ** (-3 * time_s / band_decay_s)
    response = echo / np.linalg.norm(echo)
    response[0] = 10 ** (random.uniform(-9, 12) / 20)
    return (response / np.linalg.norm(response)).astype(np.float32)


def coloured(response: Floats, random: np.random.Generator) -> Floats:
    """As if the talker faced away or stood by a wall: vowels keep their power, and consonants may sink."""
    padded = np.pad(response, _FILTER_DELAY)
    hz = np.fft.rfftfreq(len(padded), 1 / AUDIO_RATE_HZ)
    octaves_db = random.normal(0, 3, len(_OCTAVES_HZ)) + random.uniform(-2.5, 1) * np.arange(len(_OCTAVES_HZ))
    spectrum = np.fft.rfft(padded) * 10 ** (np.interp(np.log(hz + 1), np.log(_OCTAVES_HZ), octaves_db) / 20)
    vowels = spectrum[slice(*np.searchsorted(hz, _VOWELS_HZ))]
    return np.fft.irfft(spectrum / np.sqrt(np.mean(np.abs(vowels) ** 2))).astype(np.float32)


def in_room(samples: Floats, response: Floats) -> Floats:
    """The sound as heard through `response`, cut to its own length."""
    size = -(-(len(samples) + len(response)) // 8192) * 8192
    # Without a norm, numpy 2 takes a path for float32 that is several times slower.
    spectra = [np.fft.rfft(sound, size, norm="ortho") for sound in (samples, response)]
    heard = np.fft.irfft(spectra[0] * spectra[1], norm="ortho")[: len(samples)]
    return (heard * size**0.5).astype(np.float32)
