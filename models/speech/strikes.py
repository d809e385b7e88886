"""Generated knocks and clinks, for training and for teaching. They need no scipy."""

import numpy as np

from maoi.core.types.samples import AUDIO_RATE_HZ


def strike(random: np.random.Generator, length: int) -> np.ndarray:
    """Modes that die away: a knock, a clink, a step."""
    time_s = np.arange(length) / AUDIO_RATE_HZ
    lowest_hz, decay_s = between(random, 60, 2000), between(random, 0.01, 0.25)
    sound = random.standard_normal(length) * np.exp(-time_s / between(random, 0.002, 0.08)) * random.random()
    for _ in range(int(between(random, 1, 20))):
        mode = np.sin(2 * np.pi * between(random, lowest_hz, min(8 * lowest_hz, 7500)) * time_s)
        sound += mode * np.exp(-time_s / (decay_s * random.uniform(0.3, 1))) * random.random()
    return sound


def between(random: np.random.Generator, low: float, high: float) -> float:
    """Even on a log scale."""
    return float(low * (high / low) ** random.random())
