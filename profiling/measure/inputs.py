"""Inputs to time the networks on."""

import functools

import numpy as np

from maoi.core.settings import Settings
from maoi.core.types.names import NetworkName
from maoi.core.types.samples import (
    AUDIO_RATE_HZ,
    POINT_COLUMNS,
    AudioSample,
    ImageSample,
    Sample,
    SignalSample,
)

__all__ = ["camera_frame", "radar_window", "speech_window", "typical_sample"]

RADAR_RATE_HZ = 10.0


def typical_sample(settings: Settings, name: NetworkName, take: int = 0) -> Sample:
    """What an agent with these settings hands to a network. Each `take` of sound or radar differs."""
    if name == "ds2":
        return speech_window(settings.sensors.audio_window_s, take)
    if name == "tft":
        rate_hz = settings.sensors.radar_rate_hz or RADAR_RATE_HZ
        return radar_window(min(100_000, round(settings.sensors.signal_window_s * rate_hz)), rate_hz, take)
    return camera_frame()


@functools.cache
def camera_frame() -> ImageSample:
    """The sample video's first. A detector's time and a JPEG's bytes depend on what the picture shows."""
    import av

    from maoi.sample_data import CAMERA

    with av.open(str(CAMERA)) as video:
        return ImageSample(np.asarray(next(video.decode(video=0)).to_ndarray(format="rgb24"), np.uint8), 0.0)


def speech_window(duration_s: float, take: int = 0) -> AudioSample:
    """A stretch of the sample recording: decoding, and so its time, depends on the words."""
    sound, starts = _speech()
    first = starts[take % len(starts)]
    return AudioSample(sound.take(range(first, first + round(duration_s * AUDIO_RATE_HZ)), mode="wrap"), 0.0)


def radar_window(frames: int, rate_hz: float, take: int = 0) -> SignalSample:
    """Swaying and noise, in metres and metres a second."""
    random, frames = np.random.default_rng(take), max(2, frames)
    phase = np.arange(frames)[:, None] / 4 + random.uniform(0, 2 * np.pi, len(POINT_COLUMNS))
    values = (0, 2, 0.3, 0) + 0.2 * np.sin(phase) + random.normal(0, 0.1, phase.shape)
    return SignalSample(values.astype(np.float32), POINT_COLUMNS, rate_hz, 0.0)


@functools.cache
def _speech() -> tuple[np.ndarray, list[int]]:
    """The recording, and where its loud seconds start, in order of time."""
    import soundfile

    from maoi.sample_data import MIC

    sound, rate_hz = soundfile.read(MIC, dtype="float32")
    assert rate_hz == AUDIO_RATE_HZ and sound.ndim == 1
    loudness = sound[: len(sound) // rate_hz * rate_hz].reshape(-1, rate_hz).std(axis=1)
    loud = np.flatnonzero(loudness >= np.median(loudness))
    return sound, [max(0, second * rate_hz - rate_hz // 4) for second in loud[::2].tolist()]
