"""Long audio in pieces that a network can take."""

from collections.abc import Iterator

import numpy as np

from maoi.core.types.samples import AUDIO_RATE_HZ, Floats

__all__ = ["pieces"]

_FRAME = AUDIO_RATE_HZ // 100
_PAUSE_FRAMES = 20  # longer than the closure inside a word such as "stop"
_SHORTEST = AUDIO_RATE_HZ // 10


def pieces(samples: Floats, longest_s: float) -> Iterator[Floats]:
    """Each cut falls in the quietest pause of a piece's last third. Under 0.1 s is padded with silence."""
    longest = int(longest_s * AUDIO_RATE_HZ)
    searched = longest // 3 // _FRAME * _FRAME
    samples = np.asarray(samples, np.float32)
    while len(samples) > longest:
        power = np.square(samples[longest - searched : longest]).reshape(-1, _FRAME).sum(axis=1)
        pause = int(np.convolve(power, np.ones(_PAUSE_FRAMES), mode="valid").argmin())
        cut = longest - searched + (pause + _PAUSE_FRAMES // 2) * _FRAME
        yield samples[:cut]
        samples = samples[cut:]
    yield samples if len(samples) >= _SHORTEST else np.pad(samples, (0, _SHORTEST - len(samples)))
