"""An exported DeepSpeech2, ready to run. No torch here."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import AudioOutput
from maoi.core.types.samples import AudioSample, Floats
from maoi.core.types.schema import Data
from maoi.models.runtime.interface import Graph, OpenGraph
from maoi.models.speech.architecture import Architecture
from maoi.models.speech.decoding import chance_of_words, decode
from maoi.models.speech.front_end import features, without_offset
from maoi.models.speech.pieces import pieces
from maoi.models.speech.whisper import encoder

__all__ = ["DESCRIPTION_FILE", "EXPORT_VERSION", "GRAPH", "Description", "load", "transcribe"]

EXPORT_VERSION = 1
GRAPH = "deepspeech2"
DESCRIPTION_FILE = "deepspeech2.json"
_LONGEST_PIECE_S = 30.0
_ENCODER_COST = 5.0  # a second of the taught sounds' encoder, in seconds of the shipped network


class Description(Data):
    architecture: Architecture
    trained: bool


class Transcriber:
    def __init__(self, graph: Graph, description: Description) -> None:
        self._graph = graph
        self._description = description
        self.vocabulary = description.architecture.vocabulary  # None when it spells

    def __call__(self, sample: AudioSample) -> AudioOutput:
        if isinstance(sample, encoder.FramesWanted):
            return encoder.answer(sample)
        return transcribe(sample, self._description, self.step_logits)

    def step_logits(self, samples: Floats) -> np.ndarray:
        """(steps, labels)."""
        heard = features(samples, self._description.architecture.front_end)
        return self._graph({"features": heard[np.newaxis]})[0][:, 0]

    def size_of(self, sample: AudioSample) -> float:
        return sample.duration_s * (_ENCODER_COST if isinstance(sample, encoder.FramesWanted) else 1)


def load(folder: Path, open_graph: OpenGraph, settings: ModelSettings) -> Transcriber:
    description = Description.model_validate_json((folder / DESCRIPTION_FILE).read_bytes())
    return Transcriber(open_graph(GRAPH), description)


def transcribe(
    sample: AudioSample, description: Description, logits_of: Callable[[Floats], np.ndarray]
) -> AudioOutput:
    """Words of a vocabulary come with a score. Letters and an empty text have none."""
    architecture = description.architecture
    texts, score = [], 1.0
    for piece in pieces(sample.samples, _LONGEST_PIECE_S):
        piece = without_offset(piece)
        logits = logits_of(piece)
        text = decode(logits, architecture)
        if text and np.ptp(piece):  # a checkpoint never saw digital silence, and may say anything of it
            texts.append(text)
            if architecture.vocabulary:
                score *= chance_of_words(logits, architecture, text.split())
    if not description.trained:
        return AudioOutput(text=None, untrained=True)
    return AudioOutput(
        text=" ".join(texts), score=round(score, 2) if texts and architecture.vocabulary else None
    )
