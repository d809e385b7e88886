"""What the sensors hand over at one tick. Times are on the agent's clock."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from maoi.core.types.names import MODALITIES, Modality

AUDIO_RATE_HZ = 16_000
POINT_COLUMNS = ("x", "y", "z", "velocity")

Pixels = NDArray[np.uint8]
Floats = NDArray[np.float32]


@dataclass(frozen=True)
class ImageSample:
    pixels: Pixels  # (height, width, 3), RGB, upright
    start_s: float  # when the frame was captured


@dataclass(frozen=True)
class Frame:
    """A camera's frame, whose pixels are made only if someone asks. Any thread may, and more than once.

    Both calls give None for a frame that turns out to be damaged.
    """

    start_s: float
    sample: Callable[[], ImageSample | None]
    # The whole upright picture in grey, (height, width), at whatever size is cheapest. It may be a view.
    grey: Callable[[], Pixels | None]


@dataclass(frozen=True)
class AudioSample:
    samples: Floats  # mono, at AUDIO_RATE_HZ, in -1..1
    start_s: float
    source_rate_hz: int = AUDIO_RATE_HZ  # before resampling
    bit_depth: int = 16

    @property
    def duration_s(self) -> float:
        return len(self.samples) / AUDIO_RATE_HZ


@dataclass(frozen=True)
class Sequel:
    """The frames that came straight after an earlier sample, against which its forecast is checked."""

    follows_s: float  # that sample's `start_s`
    descriptors: Floats


@dataclass(frozen=True)
class SignalSample:
    """A window of frame descriptors: each radar frame's mean point, or a time series' rows."""

    descriptors: Floats  # (frames, columns), finite; no rows when no frame has held a point yet
    columns: tuple[str, ...]  # of POINT_COLUMNS for a radar, else the series' own names
    rate_hz: float
    start_s: float
    bit_depth: int = 16
    points: Floats | None = None  # (points, columns) of the newest frame, for display; None for a series
    is_series: bool = False  # then `descriptors` are float64, and a row that repeats is a reading
    sequel: Sequel | None = None


Sample = ImageSample | AudioSample | SignalSample


@dataclass(frozen=True)
class Update:
    """A modality is None when it is off or has nothing new."""

    seq: int
    tick_s: float
    image: ImageSample | None = None
    audio: AudioSample | None = None
    signal: SignalSample | None = None

    @property
    def samples(self) -> dict[Modality, Sample]:
        return {name: sample for name in MODALITIES if (sample := getattr(self, name)) is not None}
