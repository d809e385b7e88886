"""Whether a network would say the same of two samples. Each test errs towards "no"."""

import cv2
import numpy as np

from maoi.agent.features.detector_gate import CHANGED_LEVELS, THUMBNAIL_PX
from maoi.core.types.samples import AUDIO_RATE_HZ, AudioSample, Pixels, SignalSample

_MEAN_CHANGE_LEVELS = 3.0  # of 255: a change of light that no single pixel shows
_FRAME_SAMPLES = 256
_BAND_EDGES = np.array([2, 12, 28, 60])  # bins of 62.5 Hz; hum and rumble lie below the first
_SMOOTHED_FRAMES = 6
_LOUD_RATIO = 10 ** (4.5 / 10)
_SILENT_POWER = 1e-12


def colour_thumbnail(pixels: Pixels) -> np.ndarray:
    width, height = THUMBNAIL_PX
    return cv2.resize(cv2.resize(pixels, (2 * width, 2 * height)), THUMBNAIL_PX, interpolation=cv2.INTER_AREA)


def is_same_picture(thumbnail: np.ndarray, earlier: np.ndarray, still_share: float) -> bool:
    change = cv2.absdiff(thumbnail, earlier)
    if max(cv2.mean(change)) > _MEAN_CHANGE_LEVELS:
        return False
    pixels = change.shape[0] * change.shape[1]
    unchanged = cv2.countNonZero(cv2.inRange(change, (0, 0, 0), (CHANGED_LEVELS,) * 3))
    return pixels - unchanged <= still_share * pixels


def loud_times_s(sound: AudioSample) -> np.ndarray | None:
    """The instants at which any of four bands stands out from its own floor. None for too short a sound."""
    count = len(sound.samples) // _FRAME_SAMPLES
    if count < 2 * _SMOOTHED_FRAMES:
        return None
    frames = sound.samples[: count * _FRAME_SAMPLES].reshape(count, _FRAME_SAMPLES)
    frames = frames - frames.mean(axis=1, keepdims=True)  # some microphones sit on a large offset
    spectrum = np.fft.rfft(frames * np.hanning(_FRAME_SAMPLES).astype(np.float32))
    summed = np.add.reduceat(spectrum.real**2 + spectrum.imag**2, _BAND_EDGES, axis=1).cumsum(0, np.float64)
    power = summed[_SMOOTHED_FRAMES:] - summed[:-_SMOOTHED_FRAMES] + _SILENT_POWER
    floor = np.sort(power, axis=0)[len(power) // 4]
    loud = np.flatnonzero((power > _LOUD_RATIO * floor).any(axis=1))
    return sound.start_s + (loud + 1 + _SMOOTHED_FRAMES / 2) * _FRAME_SAMPLES / AUDIO_RATE_HZ


def is_same_signal(signal: SignalSample, earlier: SignalSample) -> bool:
    """A forecast follows every value, so only a window that repeats counts: an empty room, or a constant."""
    return (
        signal.descriptors.ndim == 2
        and (signal.columns, signal.descriptors.shape[1]) == (earlier.columns, earlier.descriptors.shape[1])
        and abs(signal.rate_hz - earlier.rate_hz) <= 0.05 * signal.rate_hz
        and _repeats(signal.descriptors, earlier.descriptors)
    )


def _repeats(rows: np.ndarray, earlier: np.ndarray) -> bool:
    """A live window gains and loses a frame as their times jitter."""
    count = min(len(rows), len(earlier))
    if max(len(rows), len(earlier)) - count > count // 10:
        return False
    return np.array_equal(rows[len(rows) - count :], earlier[len(earlier) - count :])
