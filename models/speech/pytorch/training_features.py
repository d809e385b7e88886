"""The front ends in torchaudio, for training."""

import torch
import torchaudio

from maoi.core.types.samples import AUDIO_RATE_HZ
from maoi.models.speech import front_end
from maoi.models.speech.architecture import MEL_BANDS

__all__ = ["mel_power", "relative_log"]


def mel_power() -> torch.nn.Module:
    """Samples (batch, time) to power (batch, bands, frames)."""
    return torchaudio.transforms.MelSpectrogram(
        AUDIO_RATE_HZ,
        n_fft=front_end.MEL_WINDOW,
        hop_length=front_end.HOP,
        f_min=front_end.MEL_RANGE_HZ[0],
        f_max=front_end.MEL_RANGE_HZ[1],
        n_mels=MEL_BANDS,
        pad_mode="constant",
    )


def relative_log(power: torch.Tensor) -> torch.Tensor:
    """Log power relative to the nearby peak, so that the microphone's gain does not matter."""
    reach = front_end.PEAK_REACH_FRAMES
    peak = torch.nn.functional.max_pool1d(power.amax(1, keepdim=True), 2 * reach + 1, 1, reach)
    level = torch.log(power / peak.clamp(min=front_end.QUIETEST_PEAK) + front_end.MEL_FLOOR)
    return (level - front_end.MEL_CENTRE) / front_end.MEL_SPREAD
