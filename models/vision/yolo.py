"""Runs a user's YOLO graph: letterboxing on the way in, boxes on the way out."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import Detection
from maoi.core.types.samples import ImageSample
from maoi.core.types.schema import Data
from maoi.models.runtime.interface import Graph, OpenGraph
from maoi.models.vision.boxes import best_boxes
from maoi.models.vision.pixels import resize

EXPORT_VERSION = 1

_MIN_SCORE, _MAX_OVERLAP, _BORDER_GREY = 0.25, 0.45, 114

# rows: (candidates, centre, size, objectness, classes...), as in YOLOv5.
# columns: (centre, size, classes..., candidates), as in YOLOv8 and YOLO11.
# finished: (boxes, corners, score, class), as in YOLOv10 and exports with suppression built in.
Layout = Literal["rows", "columns", "finished"]


class Description(Data):
    """What was found out about the graph when it was adopted."""

    input_name: str
    input_type: Literal["float32", "float16"]
    size_px: tuple[int, int] | None  # height and width; None when any multiple of the stride will do
    stride_px: int
    layout: Layout
    labels: list[str]


@dataclass(frozen=True)
class Yolo:
    graph: Graph
    description: Description
    height_px: int
    width_px: int
    min_score: float

    def __call__(self, sample: ImageSample) -> Detection:
        rows, columns = sample.pixels.shape[:2]
        scale = min(self.height_px / rows, self.width_px / columns)
        height, width = max(1, round(rows * scale)), max(1, round(columns * scale))
        top, left = (self.height_px - height) // 2, (self.width_px - width) // 2
        planes = np.full((1, 3, self.height_px, self.width_px), _BORDER_GREY, np.uint8)
        inner = resize(sample.pixels, width, height).transpose(2, 0, 1)
        planes[0, :, top : top + height, left : left + width] = inner
        image = (planes * np.float32(1 / 255)).astype(self.description.input_type, copy=False)
        answer = self.graph({self.description.input_name: image})[0][0]
        corners, scores, classes = self._candidates(answer.astype(np.float32, copy=False))
        return best_boxes(
            (corners - (left, top, left, top)) / (width, height, width, height),
            scores,
            classes,
            self.description.labels,
            min_score=self.min_score,
            max_overlap=None if self.description.layout == "finished" else _MAX_OVERLAP,
        )

    def size_of(self, sample: ImageSample) -> float:
        return self.height_px * self.width_px

    def _candidates(self, answer: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        layout, classes = self.description.layout, len(self.description.labels)
        if layout == "finished":
            return answer[:, :4], answer[:, 4], answer[:, 5]
        # Masks and key points come after the classes, and are left aside.
        rows = answer.T if layout == "columns" else answer
        scores = rows[:, 4 : 4 + classes] if layout == "columns" else rows[:, 5 : 5 + classes] * rows[:, 4:5]
        best = scores.max(axis=1)
        kept = ~(best < self.min_score)  # NaN stays, to be refused
        centres, halves = rows[kept, :2], rows[kept, 2:4] / 2
        return np.hstack((centres - halves, centres + halves)), best[kept], scores[kept].argmax(axis=1)


def load(folder: Path, open_graph: OpenGraph, settings: ModelSettings) -> Yolo:
    description = Description.model_validate_json((folder / "description.json").read_bytes())
    side_px = math.ceil(settings.detector_px / description.stride_px) * description.stride_px
    graph = open_graph("detector", None if description.size_px else side_px)
    height_px, width_px = description.size_px or (side_px, side_px)
    return Yolo(graph, description, height_px, width_px, settings.detector_min_score or _MIN_SCORE)
