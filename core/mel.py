"""The mel filters that librosa and Whisper share."""

import numpy as np

from maoi.core.sliding import sliding_windows
from maoi.core.types.samples import AUDIO_RATE_HZ


def slaney_triangles(bands: int, frame_samples: int) -> np.ndarray:
    """(bands, bins), of equal area. The scale is linear up to 15 mel (1 kHz), and logarithmic above."""
    log_step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(AUDIO_RATE_HZ / 2 / 1000) / log_step, bands + 2)
    corners_hz = np.where(mels < 15, mels * 1000 / 15, 1000 * np.exp((mels - 15) * log_step))
    bins_hz = np.fft.rfftfreq(frame_samples, 1 / AUDIO_RATE_HZ)
    return np.array([np.interp(bins_hz, hz, (0, 2 / np.ptp(hz), 0)) for hz in sliding_windows(corners_hz, 3)])
