"""librosa's MFCCs at 16 kHz, 13 coefficients, 25 ms frames, a 10 ms hop and 40 mel bands.

librosa defines them, but its first call compiles for many seconds, so the tests compare with it instead.
"""

import functools
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from maoi.core.sliding import sliding_windows
from maoi.core.types.samples import AUDIO_RATE_HZ, Floats

_FRAME, _HOP, _BANDS, _COEFFICIENTS = 400, 160, 40, 13
_RANGE_DB = 80.0
_PADDING = np.zeros(_FRAME // 2, np.float32)
_HANN = np.hanning(_FRAME + 1)[:-1].astype(np.float32)


def mfcc(samples: Floats) -> Floats:
    """Shape (frames, 13), from mono sound in -1..1."""
    levels_db = _levels_db(np.concatenate([_PADDING, samples, _PADDING]))
    return cepstrum(levels_db, peak_db=float(levels_db.max()))


def mel_levels_db(blocks: Iterable[Floats]) -> Iterator[Floats]:
    """The mel levels of sound that comes in blocks of any length, as arrays of (frames, 40)."""
    held = _PADDING
    for block in chain(blocks, [_PADDING]):
        held = np.concatenate([held, block])
        if len(held) >= _FRAME:
            levels_db = _levels_db(held)
            held = held[len(levels_db) * _HOP :]
            yield levels_db


def cepstrum(levels_db: Floats, *, peak_db: float) -> Floats:
    """`peak_db` is the loudest level of the whole sound: levels far below it are raised to a floor."""
    # Not `@`: BLAS rounds a row differently by its place in the matrix, so equal frames would differ.
    return np.einsum("fb,cb->fc", np.maximum(levels_db, peak_db - _RANGE_DB), _cosine_basis())


def _levels_db(padded: Floats) -> Floats:
    frames = sliding_windows(padded, _FRAME)[::_HOP]
    spectrum = np.fft.rfft(frames * _HANN)
    power = spectrum.real**2 + spectrum.imag**2
    bins, weights, band_starts = _mel_filters()
    # A matrix product of this size would wake BLAS's threads, which then spin between updates.
    bands = np.add.reduceat(power[:, bins] * weights, band_starts, axis=1)
    return 10 * np.log10(np.maximum(bands, 1e-10))


@functools.cache
def _mel_filters() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Triangles of equal area on Slaney's scale, linear up to 15 mel (1 kHz) and logarithmic above."""
    log_step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(AUDIO_RATE_HZ / 2 / 1000) / log_step, _BANDS + 2)
    corners_hz = np.where(mels < 15, mels * 1000 / 15, 1000 * np.exp((mels - 15) * log_step))
    bins_hz = np.fft.rfftfreq(_FRAME, 1 / AUDIO_RATE_HZ)
    triangles = np.array(
        [
            np.interp(bins_hz, corners, [0, 2 / (corners[2] - corners[0]), 0])
            for corners in sliding_windows(corners_hz, 3)
        ]
    )
    bands, bins = np.nonzero(triangles)
    return bins, triangles[bands, bins].astype(np.float32), np.searchsorted(bands, np.arange(_BANDS))


@functools.cache
def _cosine_basis() -> Floats:
    """The orthonormal DCT-II, as (coefficients, bands)."""
    basis = np.cos(np.outer(np.arange(_COEFFICIENTS), np.arange(_BANDS) + 0.5) * np.pi / _BANDS)
    return (basis / np.linalg.norm(basis, axis=1, keepdims=True)).astype(np.float32)
