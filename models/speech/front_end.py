"""What DeepSpeech2 hears, in numpy. `training_features` has the same mel features in torchaudio."""

import functools

import numpy as np

from maoi.core.sliding import sliding_windows
from maoi.core.types.samples import AUDIO_RATE_HZ, Floats
from maoi.models.speech.architecture import MEL_BANDS, FrontEnd

__all__ = ["band_power", "features"]

HOP = 160
MEL_WINDOW = 400
MEL_RANGE_HZ = (40.0, 7600.0)
SPECTRUM_WINDOW = 320
PEAK_REACH_FRAMES = 200  # levels are relative to the loudest band within two seconds either way
QUIETEST_PEAK = 1e-5  # below this, about one step of 16-bit audio, nothing is amplified further
MEL_FLOOR = 1e-7
MEL_CENTRE, MEL_SPREAD = -9.0, 4.0
LEAST_DEVIATION = 1e-9  # deepspeech.pytorch has none, and gives NaN for digital silence

_BLOCK_FRAMES = 8  # a larger product wakes OpenBLAS's threads, which then spin and waste energy
_HANN = np.hanning(MEL_WINDOW + 1)[:-1]


def features(samples: Floats, front_end: FrontEnd) -> Floats:
    """(bands, frames), a frame every 10 ms."""
    if front_end == "mel":
        return _relative_log(mel_power(samples))
    return _log_spectrum(samples, symmetric=front_end == "spectrum-symmetric")


def mel_power(samples: Floats) -> Floats:
    return band_power(np.pad(samples, MEL_WINDOW // 2), _mel_filters())


def without_offset(samples: Floats) -> Floats:
    """The straight line that fits best is taken away. An I2S microphone's offset can dwarf the sound."""
    if len(samples) < 2:
        return samples
    ramp = np.linspace(-1, 1, len(samples), dtype=np.float32)
    centred = samples - np.float32(samples.mean(dtype=np.float64))
    return centred - ramp * ((centred * ramp).sum() / np.square(ramp).sum())


def band_power(padded: Floats, filters: Floats) -> Floats:
    """The power of each 25 ms frame through `filters` (bins, bands): (bands, frames)."""
    spectrum = _spectra(padded, _HANN)
    frames, bins = spectrum.shape
    power = np.zeros((frames + -frames % _BLOCK_FRAMES, bins), np.float32)
    np.add(np.square(spectrum.real), np.square(spectrum.imag), out=power[:frames])
    bands = power.reshape(-1, _BLOCK_FRAMES, bins) @ filters
    return np.ascontiguousarray(bands.reshape(len(power), -1)[:frames].T)


def _spectra(padded: Floats, window: np.ndarray) -> np.ndarray:
    frames = sliding_windows(padded, len(window))[::HOP]
    # Without a norm, numpy 2 takes a path for float32 that is several times slower. The window undoes it.
    spectra = np.fft.rfft(frames * (len(window) * window).astype(np.float32), norm="forward")
    return spectra.astype(np.complex64, copy=False)


@functools.cache
def _mel_filters() -> Floats:
    """Triangles of height 1, evenly spaced on the HTK mel scale: (bins, bands)."""
    low, high = np.log1p(np.array(MEL_RANGE_HZ) / 700)
    corners_hz = 700 * np.expm1(np.linspace(low, high, MEL_BANDS + 2))
    bins_hz = np.fft.rfftfreq(MEL_WINDOW, 1 / AUDIO_RATE_HZ)
    triangles = [np.interp(bins_hz, corners, (0, 1, 0)) for corners in sliding_windows(corners_hz, 3)]
    return np.stack(triangles, axis=1, dtype=np.float32)


def _relative_log(power: Floats) -> Floats:
    nearby = sliding_windows(np.pad(power.max(axis=0), PEAK_REACH_FRAMES), 2 * PEAK_REACH_FRAMES + 1)
    level = np.log(power / np.maximum(nearby.max(axis=1), QUIETEST_PEAK) + MEL_FLOOR)
    return (level - MEL_CENTRE) / MEL_SPREAD


def _log_spectrum(samples: Floats, *, symmetric: bool) -> Floats:
    window = np.hamming(SPECTRUM_WINDOW) if symmetric else np.hamming(SPECTRUM_WINDOW + 1)[:-1]
    level = np.log1p(np.abs(_spectra(np.pad(samples, SPECTRUM_WINDOW // 2, mode="reflect"), window)))
    return np.ascontiguousarray(((level - level.mean()) / max(level.std(ddof=1), LEAST_DEVIATION)).T)
