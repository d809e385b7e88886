"""Two views of the encoder's frames, each whitened so that what echo and noise change counts for little.

A phrase is a sequence of frames. A sound, such as an alarm, is what its frames have in common over 0.6 s.
"""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from safetensors import safe_open

from maoi.core.types.samples import Floats
from maoi.models.taught.sounds.matching import unit

Kind = Literal["phrase", "sound"]

BACKGROUND_FILE = Path(__file__).with_name("background.safetensors")
SPANS: dict[Kind, int] = {"phrase": 1, "sound": 15}  # frames of the encoder in one of the view


@dataclass(frozen=True)
class View:
    span: int
    mean: Floats
    whitening: Floats

    def __call__(self, frames: np.ndarray) -> Floats:
        """Of unit length. Row i begins at frame i."""
        return unit(np.einsum("fd,de->fe", running_mean(frames, self.span) - self.mean, self.whitening))


def running_mean(frames: np.ndarray, span: int) -> Floats:
    span = min(span, len(frames))
    sums = np.cumsum(np.pad(frames, ((1, 0), (0, 0))), axis=0, dtype=np.float32)
    return (sums[span:] - sums[:-span]) / span


def background(name: str) -> np.ndarray:
    """One of the tensors that benchmarks/speech/make_taught_background.py writes."""
    with safe_open(BACKGROUND_FILE, framework="numpy") as file:
        return file.get_tensor(name)


@functools.cache
def view_of(kind: Kind) -> View:
    mean, whitening = (background(f"{kind}.{part}").astype(np.float32) for part in ("mean", "whitening"))
    return View(SPANS[kind], mean, whitening)


def speech_share(frames: np.ndarray) -> float:
    """Of these frames of the encoder, the share that a linear probe takes for speech."""
    probe = background("speech_probe")
    return float(np.mean(np.einsum("fd,d->f", frames, probe[:-1]) + probe[-1] > 0))
