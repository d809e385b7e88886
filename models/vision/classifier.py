"""Runs an exported image classifier."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import Field

from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import ImageOutput
from maoi.core.types.samples import ImageSample
from maoi.models.runtime.interface import Graph, OpenGraph
from maoi.models.vision.labels import with_opposite
from maoi.models.vision.pixels import graph_input

EXPORT_VERSION = 1


@dataclass(frozen=True)
class LogitsWanted(ImageSample):
    """A picture whose answer is an `ImageLogits`, here or at the edge."""


class ImageLogits(ImageOutput):
    """The logits are a linear map of the network's features, so they describe the picture as those do."""

    logits: tuple[float, ...] = Field(exclude=True, repr=False)


def softmax(logits: np.ndarray) -> np.ndarray:
    """A single logit says yes or no. It gives two chances: first that of "no"."""
    values = np.append(0.0, logits) if logits.size == 1 else logits.ravel().astype(np.float64)
    with np.errstate(invalid="ignore"):
        powers = np.exp(values - values.max())
    return powers / powers.sum()


def likeliest(chances: np.ndarray, labels: Sequence[str]) -> ImageOutput:
    """Unknown, if the network answered with values that are not numbers."""
    if not np.isfinite(chances).all():
        return ImageOutput(label=None, confidence=None)
    best = int(chances.argmax())
    return ImageOutput(label=labels[best], confidence=float(chances[best].clip(0, 1)))


def top_class(logits: np.ndarray, labels: Sequence[str]) -> ImageOutput:
    return likeliest(softmax(logits), labels)


@dataclass(frozen=True)
class Classifier:
    graph: Graph
    labels: Sequence[str]
    side_px: int

    def __call__(self, sample: ImageSample) -> ImageOutput:
        logits = self.logits(sample)
        output = top_class(logits, self.labels)
        return (
            ImageLogits(**dict(output), logits=logits.tolist())
            if isinstance(sample, LogitsWanted) and output.label is not None
            else output
        )

    def logits(self, sample: ImageSample) -> np.ndarray:
        return self.graph(graph_input(sample.pixels, self.side_px))[0][0]

    def size_of(self, sample: ImageSample) -> float:
        return self.side_px**2


def load(folder: Path, open_graph: OpenGraph, settings: ModelSettings) -> Classifier:
    labels = json.loads((folder / "labels.json").read_bytes())
    return Classifier(open_graph("classifier", settings.image_px), with_opposite(labels), settings.image_px)
