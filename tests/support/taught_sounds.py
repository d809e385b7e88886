"""Recordings to teach from: the sample clip's two sentences at several speeds, and a generated alarm."""

import numpy as np
import soundfile
import soxr

from support.models.speech import RATE_HZ, sample_window

_STARTS_S = {"go forward": 7, "ten of clubs": 9}


def recording(label, take=0):
    speed = 0.9 + 0.04 * take
    if label == "alarm":
        time_s = np.arange(2 * RATE_HZ) / RATE_HZ
        sound = np.pad(0.2 * np.sin(2 * np.pi * (3300 + 20 * take) * time_s) * (time_s % 0.5 < 0.3), 4000)
    else:
        sound = soxr.resample(sample_window(_STARTS_S[label]), RATE_HZ * speed, RATE_HZ)
    return (sound + np.random.default_rng(take).normal(0, 3e-4, len(sound))).astype(np.float32)


def lesson(folder, labels=("ten of clubs", "alarm")):
    for label in labels:
        (folder / label).mkdir(parents=True)
        for take in (0, 2, 5):
            soundfile.write(folder / label / f"{take}.wav", recording(label, take), RATE_HZ)
    return folder
