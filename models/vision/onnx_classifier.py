"""Runs a user's own ONNX image classifier in ResNet-18's role."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import ImageOutput
from maoi.core.types.samples import ImageSample
from maoi.models.runtime.interface import Graph, OpenGraph
from maoi.models.vision.classifier import ImageLogits, LogitsWanted, likeliest, softmax
from maoi.models.vision.graph_port import ImagePort, Size
from maoi.models.vision.pixels import resize

EXPORT_VERSION = 1

_LEAST_CHANCE = 1e-12

# logits: they go through a softmax, and a single one through a sigmoid.
# chances: a softmax or a sigmoid for each class is part of the graph.
Scores = Literal["logits", "chances"]


class Description(ImagePort):
    """What was found out about the graph. Its first output has the scores, and any second its features."""

    normalisation: str
    scores: Scores
    full_scale: float = 1.0  # the value of a certain class: 255 where the chances are bytes
    labels: list[str]

    def chances(self, scores: np.ndarray) -> np.ndarray:
        """For each of `labels`. A single score is the chance of the second, and the first is its opposite."""
        if self.scores == "logits":
            return softmax(scores)
        values = scores.ravel().astype(np.float64) / self.full_scale
        return np.array([1 - values[0], values[0]]) if len(values) == 1 else values

    def logits(self, scores: np.ndarray) -> np.ndarray:
        if self.scores == "logits" and scores.size > 1:
            return scores.ravel().astype(np.float32)
        return np.log(self.chances(scores).clip(_LEAST_CHANCE)).astype(np.float32)


@dataclass(frozen=True)
class OnnxClassifier:
    graph: Graph
    description: Description
    size_px: Size

    @property
    def labels(self) -> list[str]:
        return self.description.labels

    def __call__(self, sample: ImageSample) -> ImageOutput:
        scores, *features = self.outputs(sample)
        output = likeliest(self.description.chances(scores), self.labels)
        if output.label is None or not isinstance(sample, LogitsWanted):
            return output
        described = features[0].ravel() if features else self.description.logits(scores)
        return ImageLogits(**dict(output), logits=described.tolist())

    def logits(self, sample: ImageSample) -> np.ndarray:
        return self.description.logits(self.outputs(sample)[0])

    def outputs(self, sample: ImageSample) -> list[np.ndarray]:
        port, (height_px, width_px) = self.description, self.size_px
        image = port.tensor(resize(sample.pixels, width_px, height_px), port.normalisation)
        return self.graph({port.input_name: image})

    def size_of(self, sample: ImageSample) -> float:
        return self.size_px[0] * self.size_px[1]


def load(folder: Path, open_graph: OpenGraph, settings: ModelSettings) -> OnnxClassifier:
    description = Description.model_validate_json((folder / "description.json").read_bytes())
    if description.size_px:
        return OnnxClassifier(open_graph("classifier"), description, description.size_px)
    side_px = settings.image_px
    return OnnxClassifier(open_graph("classifier", side_px), description, (side_px, side_px))
