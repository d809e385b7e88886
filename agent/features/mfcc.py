"""librosa's MFCCs at 16 kHz, 13 coefficients, 25 ms frames, a 10 ms hop and 40 mel bands.

librosa defines them, but its first call compiles for many seconds, so the tests compare with it instead.
"""

import functools
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from maoi.core.mel import slaney_triangles
from maoi.core.sliding import sliding_windows
from maoi.core.types.samples import Floats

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
    """Of the weights that are not zero: their bins, their values, and where each band begins."""
    triangles = slaney_triangles(_BANDS, _FRAME)
    bands, bins = np.nonzero(triangles)
    return bins, triangles[bands, bins].astype(np.float32), np.searchsorted(bands, np.arange(_BANDS))


@functools.cache
def _cosine_basis() -> Floats:
    """The orthonormal DCT-II, as (coefficients, bands)."""
    basis = np.cos(np.outer(np.arange(_COEFFICIENTS), np.arange(_BANDS) + 0.5) * np.pi / _BANDS)
    return (basis / np.linalg.norm(basis, axis=1, keepdims=True)).astype(np.float32)
