"""What the live page draws of each sample. Everything stays in memory."""

import base64
from typing import Any

import cv2
import numpy as np

from maoi.core.sliding import sliding_windows
from maoi.core.types.results import Box
from maoi.core.types.samples import AUDIO_RATE_HZ, AudioSample, ImageSample, Pixels, Sample, SignalSample
from maoi.web.timeline import rounded

_MAX_FRAME_PX = 960
_MAX_FOLLOWING_PX = 768
_THUMBNAIL_PX = 160
_THUMBNAIL_MARGIN = 1.4  # the frame may be a little newer than the box
_MAX_POINTS = 1000
_MAX_COLUMNS = 4
_MAX_FRAMES = 600
_FFT_SIZE, _HOP, _MAX_HOPS, _BANDS = 512, 80, 480, 160
_FLOOR_DB, _CEILING_DB = -90.0, -20.0  # fixed, so that a quiet room looks quiet
_MEL_KNEE_HZ = 700


def picture_of(sample: Sample) -> dict[str, Any]:
    if isinstance(sample, ImageSample):
        return _frame(sample.pixels, _MAX_FRAME_PX, cv2.INTER_AREA)
    if isinstance(sample, AudioSample):
        spectrogram = cv2.applyColorMap(spectrogram_of(sample), cv2.COLORMAP_MAGMA)
        return {"picture": _data_url(spectrogram), "duration_s": sample.duration_s}
    return _signal(sample)


def following_picture(pixels: Pixels) -> dict[str, Any]:
    """Made several times a second, so it is smaller and scaled more cheaply than an update's."""
    return _frame(pixels, _MAX_FOLLOWING_PX, cv2.INTER_LINEAR)


def thumbnail(pixels: Pixels, box: Box | None) -> str:
    """The square around the box, or the whole picture."""
    height, width = pixels.shape[:2]
    if box is not None:
        extent_px = max((box.right - box.left) * width, (box.bottom - box.top) * height)
        side = round(min(max(_THUMBNAIL_MARGIN * extent_px, _THUMBNAIL_PX / 2), height, width))
        left = round(np.clip((box.left + box.right) / 2 * width - side / 2, 0, width - side))
        top = round(np.clip((box.top + box.bottom) / 2 * height - side / 2, 0, height - side))
        pixels = pixels[top : top + side, left : left + side]
    step = max(1, max(pixels.shape[:2]) // (2 * _THUMBNAIL_PX))  # averaging every pixel of 4K is slow
    return _frame(pixels[::step, ::step], _THUMBNAIL_PX, cv2.INTER_AREA)["picture"]


def spectrogram_of(sample: AudioSample) -> Pixels:
    """(bands, hops), with 8 kHz in the first row and 0 Hz in the last, evenly spaced in mels."""
    samples = np.pad(sample.samples, (0, max(0, _FFT_SIZE - len(sample.samples))))
    hop = max(_HOP, len(samples) // _MAX_HOPS)
    window = np.hanning(_FFT_SIZE)
    frames = sliding_windows(samples, _FFT_SIZE)[::hop]
    amplitude = np.abs(np.fft.rfft(frames * window)) * 2 / window.sum()
    band_hz = np.geomspace(AUDIO_RATE_HZ / 2 + _MEL_KNEE_HZ, _MEL_KNEE_HZ, _BANDS) - _MEL_KNEE_HZ
    bins = np.rint(band_hz * _FFT_SIZE / AUDIO_RATE_HZ).astype(int)
    decibels = 20 * np.log10(amplitude[:, bins].T + 1e-10)
    return np.interp(decibels, (_FLOOR_DB, _CEILING_DB), (0, 255)).astype(np.uint8)


def _frame(pixels: Pixels, max_px: int, interpolation: int) -> dict[str, Any]:
    height, width = pixels.shape[:2]
    scale = min(1.0, max_px / max(height, width))
    size = max(1, round(width * scale)), max(1, round(height * scale))
    small = cv2.resize(pixels, size, interpolation=interpolation)
    return {"picture": _data_url(cv2.cvtColor(small, cv2.COLOR_RGB2BGR)), "width": width, "height": height}


def _signal(sample: SignalSample) -> dict[str, Any]:
    history = sample.descriptors[-_MAX_FRAMES:].T
    points = None
    if sample.points is not None and {"x", "y"} <= set(sample.columns):
        shown = sample.points[:: len(sample.points) // _MAX_POINTS + 1]
        points = {name: rounded(column) for name, column in zip(sample.columns, shown.T, strict=False)}
    return {
        "history": [
            [name, rounded(column)]
            for name, column in zip(sample.columns[:_MAX_COLUMNS], history, strict=False)
        ],
        "rate_hz": sample.rate_hz,
        "points": points,
    }


def _data_url(bgr: np.ndarray) -> str:
    _, jpeg = cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, 85])
    return f"data:image/jpeg;base64,{base64.b64encode(jpeg.tobytes()).decode()}"
