"""Runs an exported DETR or SSDLite: graphs that give class scores and corners for each candidate."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import Detection
from maoi.core.types.samples import ImageSample
from maoi.core.types.schema import Data
from maoi.models.runtime.interface import Graph, OpenGraph
from maoi.models.vision.boxes import best_boxes
from maoi.models.vision.pixels import graph_input

EXPORT_VERSION = 1


class Decoding(Data):
    """What an export keeps beside its graph."""

    labels: list[str]
    min_score: float
    max_overlap: float | None = None  # None for a network that gives each object one box by itself
    side_px: int | None = None  # None when any size will do

    def decode(self, scores: np.ndarray, corners: np.ndarray, min_score: float | None) -> Detection:
        return best_boxes(
            corners,
            scores.max(axis=1),
            scores.argmax(axis=1),
            self.labels,
            min_score=min_score or self.min_score,
            max_overlap=self.max_overlap,
        )

    def write(self, folder: Path) -> None:
        (folder / "decoding.json").write_bytes(self.model_dump_json().encode())


@dataclass(frozen=True)
class Detector:
    graph: Graph
    decoding: Decoding
    side_px: int
    min_score: float | None

    def __call__(self, sample: ImageSample) -> Detection:
        scores, corners = self.graph(graph_input(sample.pixels, self.side_px))
        return self.decoding.decode(scores, corners, self.min_score)

    def size_of(self, sample: ImageSample) -> float:
        return self.side_px**2


def load(folder: Path, open_graph: OpenGraph, settings: ModelSettings) -> Detector:
    decoding = Decoding.model_validate_json((folder / "decoding.json").read_bytes())
    side_px = decoding.side_px or settings.detector_px
    return Detector(open_graph("detector", side_px), decoding, side_px, settings.detector_min_score)
