"""Runs an exported DETR or SSDLite: graphs that give class scores and corners for each candidate."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import Detection
from maoi.core.types.samples import ImageSample, Pixels
from maoi.core.types.schema import Data
from maoi.models.runtime.interface import Graph, OpenGraph
from maoi.models.vision.boxes import best_boxes
from maoi.models.vision.pixels import graph_input

EXPORT_VERSION = 1

# On small pictures DETR is sure of people who are not there, mostly beside real ones. Both figures were
# tuned on the first 400 frames of PETS09-S2L1.
_DETR_PERSON_SCORE, _DETR_MAX_OVERLAP = 0.9, 0.4
_STRIDE_PX = 32
_MAX_ASPECT = 3.0


def sift_detr(raw: Detection, min_score: float | None = None) -> Detection:
    """DETR's boxes without doubles and doubtful people. A `min_score` holds for people too.

    Sifting twice changes nothing.
    """
    person_score = min_score or _DETR_PERSON_SCORE
    boxes = [box for box in raw.boxes or () if box.label != "person" or box.score >= person_score]
    if not boxes:
        return raw if raw.boxes is None else Detection(boxes=())
    labels, classes = np.unique([box.label for box in boxes], return_inverse=True)
    return best_boxes(
        np.array([(box.left, box.top, box.right, box.bottom) for box in boxes]),
        np.array([box.score for box in boxes]),
        classes,
        labels.tolist(),
        min_score=0,
        max_overlap=_DETR_MAX_OVERLAP,
    )


def unstretched_px(pixels: Pixels, side_px: int) -> tuple[int, int]:
    """A width and height in the picture's proportions, with about the area of a square of `side_px`."""
    stretch = min(max(pixels.shape[1] / pixels.shape[0], 1 / _MAX_ASPECT), _MAX_ASPECT) ** 0.5
    width, height = (_STRIDE_PX * round(side_px * share / _STRIDE_PX) for share in (stretch, 1 / stretch))
    return (side_px, side_px) if width == height else (width, height)


class Decoding(Data):
    """What an export keeps beside its graph."""

    labels: list[str]
    min_score: float
    max_overlap: float | None = None  # None for DETR, whose boxes `sift_detr` picks
    side_px: int | None = None  # None when any size will do

    def decode(self, scores: np.ndarray, corners: np.ndarray, min_score: float | None) -> Detection:
        found = best_boxes(
            corners,
            scores.max(axis=1),
            scores.argmax(axis=1),
            self.labels,
            min_score=min_score or self.min_score,
            max_overlap=self.max_overlap,
        )
        return sift_detr(found, min_score) if self.max_overlap is None else found

    def write(self, folder: Path) -> None:
        (folder / "decoding.json").write_bytes(self.model_dump_json().encode())


@dataclass(frozen=True)
class Detector:
    graph: Graph
    decoding: Decoding
    side_px: int
    min_score: float | None

    @property
    def labels(self) -> list[str]:
        return self.decoding.labels

    def __call__(self, sample: ImageSample) -> Detection:
        scores, corners = self.graph(graph_input(sample.pixels, *self._shape_px(sample)))
        return self.decoding.decode(scores, corners, self.min_score)

    def size_of(self, sample: ImageSample) -> float:
        return math.prod(self._shape_px(sample))

    def _shape_px(self, sample: ImageSample) -> tuple[int, int]:
        if self.decoding.side_px:
            return self.side_px, self.side_px
        return unstretched_px(sample.pixels, self.side_px)


def load(folder: Path, open_graph: OpenGraph, settings: ModelSettings) -> Detector:
    decoding = Decoding.model_validate_json((folder / "decoding.json").read_bytes())
    side_px = decoding.side_px or settings.detector_px
    return Detector(open_graph("detector", decoding.side_px), decoding, side_px, settings.detector_min_score)
