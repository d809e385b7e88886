"""Batches of scenes as features and targets, with the distortions that are cheapest on a spectrogram."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
import torchaudio
from torch.nn import functional

from maoi.core.types.samples import AUDIO_RATE_HZ, Floats
from maoi.models.speech.architecture import MEL_BANDS
from maoi.models.speech.front_end import HOP, mel_power
from maoi.models.speech.pytorch.training_features import relative_log
from maoi.models.speech.training.scenes import Composer, Scene

__all__ = ["Batch", "Batches"]

BATCH_S = 56
_MASKED_SHARE = 0.4
_WINDOWS_S = (1, 1, 1.3, 1.3, 1.3, 1.3, 1.6, 1.6, 1.6, 2, 2, 4)
_TEMPOS = (0.85, 1.0, 1.0, 1.2)  # few values, since the kernels are compiled for each shape


class Lesson(NamedTuple):
    """What a step needs of a batch. Without the sound, it is small enough to pass between processes."""

    features: torch.Tensor
    labels: torch.Tensor
    counts: torch.Tensor
    spoken: torch.Tensor  # (frames, scenes)


@dataclass(frozen=True)
class Batch:
    features: torch.Tensor  # (scenes, bands, frames)
    scenes: list[Scene]

    def lesson(self) -> Lesson:
        return Lesson(self.features, *self.targets(), self.spoken_at(self.features.shape[2]))

    def targets(self) -> tuple[torch.Tensor, torch.Tensor]:
        """All labels in a row, and how many belong to each scene."""
        labels = [label for scene in self.scenes for label, _, _ in scene.words]
        return torch.tensor(labels, dtype=torch.long), torch.tensor([len(s.words) for s in self.scenes])

    def spoken_at(self, steps: int) -> torch.Tensor:
        """The word being said at each step, or 0: (steps, scenes)."""
        labels = np.zeros((steps, len(self.scenes)), np.int64)
        for index, scene in enumerate(self.scenes):
            scale = steps / len(scene.samples)
            for label, start, end in scene.words:
                labels[int(start * scale) : int(end * scale) + 1, index] = label
        return torch.from_numpy(labels)


class Batches:
    def __init__(self, composer: Composer, seed: int, batch_s: float = BATCH_S) -> None:
        self._composer = composer
        self._batch_s = batch_s
        self._random = np.random.default_rng(seed)
        self._masks = torch.nn.Sequential(
            torchaudio.transforms.FrequencyMasking(6, iid_masks=True),
            torchaudio.transforms.FrequencyMasking(6, iid_masks=True),
            torchaudio.transforms.TimeMasking(9, iid_masks=True),
            torchaudio.transforms.TimeMasking(9, iid_masks=True),
        )

    def plain(self, windows: Floats) -> torch.Tensor:
        """The features of (windows, samples), undistorted."""
        return relative_log(_mel_power(windows))

    def draw(self) -> Batch:
        return next(self.variants())

    def variants(self) -> Iterator[Batch]:
        """One set of fresh scenes, each time distorted in another way. That costs far less than composing."""
        window_s = float(self._random.choice(_WINDOWS_S))
        length = int(window_s * AUDIO_RATE_HZ * self._random.choice(_TEMPOS))
        scenes = [self._composer.compose(length) for _ in range(int(self._batch_s / window_s))]
        power = _mel_power(scene.samples for scene in scenes)
        while True:
            features = relative_log(power * _microphones(len(scenes)))
            features = _warp(features, frames=int(window_s * AUDIO_RATE_HZ) // HOP + 1)
            masked = self._masks(features.unsqueeze(1)).squeeze(1)
            yield Batch(torch.where(torch.rand(len(scenes), 1, 1) < _MASKED_SHARE, masked, features), scenes)


def _mel_power(windows: Iterable[Floats]) -> torch.Tensor:
    return torch.from_numpy(np.stack([mel_power(window) for window in windows]))


def _microphones(count: int) -> torch.Tensor:
    """Smooth random frequency responses, (count, bands, 1). Some lose the top bands, as telephones do."""
    response_db = functional.interpolate(4 * torch.randn(count, 1, 6), MEL_BANDS, mode="linear")[:, 0]
    cutoff = torch.where(torch.rand(count, 1) < 0.1, torch.randint(29, MEL_BANDS, (count, 1)), MEL_BANDS)
    response_db -= 15 * (torch.arange(MEL_BANDS) - cutoff).clamp(min=0)
    return (10 ** (response_db / 10)).unsqueeze(2)


def _warp(features: torch.Tensor, frames: int) -> torch.Tensor:
    """Resample to `frames`, with an uneven pace and the formants moved by about a band."""
    count = len(features)

    def wobble(knots: int, size: int) -> torch.Tensor:
        return functional.interpolate(torch.randn(count, 1, knots), size, mode="linear", align_corners=True)

    time = torch.linspace(-1, 1, frames) + wobble(frames // 20, frames) * 2.0 * 2 / frames
    band = torch.linspace(-1, 1, MEL_BANDS) + wobble(4, MEL_BANDS) * 0.6 * 2 / MEL_BANDS
    grid = torch.stack(torch.broadcast_tensors(time, band.transpose(1, 2)), dim=-1)
    return functional.grid_sample(features.unsqueeze(1), grid, padding_mode="border", align_corners=True)[
        :, 0
    ]
