"""Describes sound frame by frame with whisper-tiny's encoder, for taught phrases and sounds. No torch."""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import ConfigDict, Field

from maoi.core.errors import InputError
from maoi.core.mel import slaney_triangles
from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import AudioOutput, EngineChoice
from maoi.core.types.samples import AUDIO_RATE_HZ, AudioSample, Floats
from maoi.models.runtime.engines import open_graph
from maoi.models.runtime.interface import Graph, Recipe
from maoi.models.speech.front_end import MEL_WINDOW, band_power, without_offset
from maoi.models.speech.whisper.published import WEIGHTS, published_file

FRAME_S = 0.04
WIDTH = 384
LONGEST_S = 30.0
_FRAME = round(FRAME_S * AUDIO_RATE_HZ)
_BANDS = 80
_PACKED_ONE = 32_000
_PEAK_LEVEL, _RANGE = 1.0, 8.0  # powers of ten. The first is that of speech at an ordinary level


@dataclass(frozen=True)
class FramesWanted(AudioSample):
    """Sound whose answer is `SoundFrames`, here or at the edge. The speech network's role gives it."""


class SoundFrames(AudioOutput):
    model_config = ConfigDict(arbitrary_types_allowed=True)

    text: None = None
    frames: np.ndarray = Field(exclude=True, repr=False)  # (frames, WIDTH), one each FRAME_S

    def packed(self) -> np.ndarray:
        """In 16 bits, for the way from a server. No frame is longer than 1."""
        return np.rint(self.frames * _PACKED_ONE).astype("<i2").view("<u2")

    @classmethod
    def unpacked(cls, packed: object) -> "SoundFrames":
        values = np.asarray(packed)
        if values.dtype != "<u2" or values.shape[1:] != (WIDTH,) or not len(values):
            raise ValueError("these are no frames of the encoder")
        return cls(frames=values.view("<i2").astype(np.float32) / _PACKED_ONE)


def answer(sample: FramesWanted) -> SoundFrames:
    return SoundFrames(frames=describe(sample.samples))


def describe(samples: Floats) -> Floats:
    """(frames, WIDTH), the same at any level. The first call may download and prepare the encoder."""
    if not _FRAME <= len(samples) <= LONGEST_S * AUDIO_RATE_HZ:
        raise InputError(f"the encoder of taught sounds takes {FRAME_S:g} to {LONGEST_S:g} s of sound")
    states = load_encoder()({"features": features(samples)[np.newaxis]})[0][0]
    states /= np.linalg.norm(states, axis=1, keepdims=True)
    return states.reshape(-1, 2, WIDTH).mean(axis=1)


def features(samples: Floats) -> Floats:
    """Whisper's log-mel spectrogram, with its peak at a fixed level: (bands, frames)."""
    whole = without_offset(samples[: len(samples) // _FRAME * _FRAME])
    power = band_power(np.pad(whole, MEL_WINDOW // 2, mode="reflect"), mel_filters())[:, :-1]
    level = np.log10(power + 1e-20)
    return (np.maximum(level - level.max(), -_RANGE) + _PEAK_LEVEL + 4) / 4


@functools.cache
def mel_filters() -> Floats:
    """(bins, bands)."""
    return np.ascontiguousarray(slaney_triangles(_BANDS, MEL_WINDOW).T, np.float32)


@functools.cache
def load_encoder() -> Graph:
    """Always int8 on one thread of ONNX Runtime, so that a taught file holds on every node and server."""
    from maoi.models.store.cache import exported

    recipe = Recipe(
        name="ds2",
        model="whisper-tiny-encoder",
        weights=WEIGHTS,
        trained=True,
        kind="whisper-encoder",
        export_version=1,
        export=_export,
        needs_torch=False,
    )
    folder = exported(recipe, ModelSettings())
    return open_graph(folder / "encoder.int8.onnx", EngineChoice(precision="int8"), threads=1)


def _export(folder: Path) -> None:
    from maoi.models.speech.whisper.encoder_graph import write_encoder

    write_encoder(published_file("model.safetensors"), folder)
