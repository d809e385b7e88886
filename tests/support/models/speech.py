"""Recordings for the speech tests, and exports made in the test's own process."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import EngineChoice
from maoi.core.types.samples import AudioSample
from maoi.models.runtime.catalog import runner
from maoi.models.runtime.engines import open_graph
from maoi.models.speech.recipe import recipe
from maoi.sample_data import MIC

RATE_HZ = 16_000


def sample_window(start_s, duration_s=2):
    start, frames = int(start_s * RATE_HZ), int(duration_s * RATE_HZ)
    return soundfile.read(MIC, frames, start, dtype="float32")[0]


def pocketsphinx(name):
    path = Path("/usr/share/pocketsphinx/test/data") / name
    if not path.exists():
        pytest.skip("Debian's pocketsphinx-testdata is not installed")
    return soundfile.read(path, dtype="float32")[0]


def white_noise(level, duration_s=2):
    return np.random.default_rng(0).normal(0, level, int(duration_s * RATE_HZ)).astype(np.float32)


def said(network, samples):
    return network(AudioSample(samples, 0.0)).text


def export_here(source, folder):
    """What `Networks.load` gives, without the seconds that a child process takes to import torch."""
    settings = ModelSettings(speech=str(source))
    chosen = recipe(settings)
    chosen.export(folder)

    def open_stem(stem):
        return open_graph(folder / f"{stem}.onnx", EngineChoice(), 1)

    return runner(chosen.kind).load(folder, open_stem, settings)
