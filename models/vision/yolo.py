"""Runs a user's YOLO graph: letterboxing on the way in, boxes on the way out."""

import functools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import cv2
import numpy as np

from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import Detection
from maoi.core.types.samples import ImageSample, Pixels
from maoi.core.types.schema import Data
from maoi.models.runtime.interface import Graph, OpenGraph
from maoi.models.vision.boxes import best_boxes
from maoi.models.vision.pixels import resize

EXPORT_VERSION = 1

_MIN_SCORE, _YOLOX_MIN_SCORE, _MAX_OVERLAP, _BORDER_GREY = 0.25, 0.4, 0.45, 114
_YOLOX_STRIDES_PX = (8, 16, 32)

# rows: (candidates, centre, size, objectness, classes...), as in YOLOv5.
# columns: (centre, size, classes..., candidates), as in YOLOv8 and YOLO11.
# finished: (boxes, corners, score, class), as in YOLOv10 and exports with suppression built in.
# cells: as rows, but centre and size are relative to a cell of a grid, as in YOLOX.
Layout = Literal["rows", "columns", "finished", "cells"]
Size = tuple[int, int]  # height and width


@functools.cache
def grid_cells(height_px: int, width_px: int) -> np.ndarray:
    """(cells, 3): the column, row and stride of each of YOLOX's candidates."""
    return np.array(
        [
            (column, row, stride)
            for stride in _YOLOX_STRIDES_PX
            for row in range(height_px // stride)
            for column in range(width_px // stride)
        ],
        np.float32,
    )


class Description(Data):
    """What was found out about the graph when it was adopted."""

    input_name: str
    input_type: Literal["float32", "float16"]
    size_px: Size | None  # None when any multiple of the stride will do
    stride_px: int
    layout: Layout
    labels: list[str]
    trims_border: bool = False  # the graph takes smaller inputs too, so the border need only fill a stride


def _fitted_px(pixels: Pixels, description: Description, most_px: Size) -> tuple[Size, Size]:
    """The height and width of the scaled picture, and of the graph's input."""
    rows, columns = pixels.shape[:2]
    scale = min(most_px[0] / rows, most_px[1] / columns)
    height, width = max(1, round(rows * scale)), max(1, round(columns * scale))
    if not description.trims_border:
        return (height, width), most_px
    return (height, width), (height + -height % description.stride_px, width + -width % description.stride_px)


def letterbox(
    pixels: Pixels, description: Description, height_px: int, width_px: int
) -> tuple[np.ndarray, tuple[int, int, int, int]]:
    """The graph's input, and the left, top, width and height of the picture in it."""
    is_yolox = description.layout == "cells"  # it takes BGR in 0..255, at the top left
    (height, width), canvas = _fitted_px(pixels, description, (height_px, width_px))
    top, left = (0, 0) if is_yolox else ((canvas[0] - height) // 2, (canvas[1] - width) // 2)
    planes = np.full((1, 3, *canvas), _BORDER_GREY, np.uint8)
    colours = cv2.split(resize(pixels, width, height))  # several times quicker than NumPy's transpose
    planes[0, :, top : top + height, left : left + width] = colours[::-1] if is_yolox else colours
    image = planes if is_yolox else planes * np.float32(1 / 255)
    return image.astype(description.input_type, copy=False), (left, top, width, height)


@dataclass(frozen=True)
class Yolo:
    graph: Graph
    description: Description
    height_px: int
    width_px: int
    min_score: float

    @property
    def labels(self) -> list[str]:
        return self.description.labels

    def __call__(self, sample: ImageSample) -> Detection:
        image, (left, top, width, height) = letterbox(
            sample.pixels, self.description, self.height_px, self.width_px
        )
        answer = self.graph({self.description.input_name: image})[0][0]
        answer = answer.astype(np.float32, copy=False)
        corners, scores, classes = (
            self._in_cells(answer, grid_cells(*image.shape[2:]))
            if self.description.layout == "cells"
            else self._candidates(answer)
        )
        return best_boxes(
            (corners - (left, top, left, top)) / (width, height, width, height),
            scores,
            classes,
            self.description.labels,
            min_score=self.min_score,
            max_overlap=None if self.description.layout == "finished" else _MAX_OVERLAP,
        )

    def size_of(self, sample: ImageSample) -> float:
        return math.prod(_fitted_px(sample.pixels, self.description, (self.height_px, self.width_px))[1])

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

    def _in_cells(self, answer: np.ndarray, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        kept = ~(answer[:, 4] < self.min_score)  # no score exceeds its objectness
        rows, cells = answer[kept], grid[kept]
        centres = (cells[:, :2] + rows[:, :2]) * cells[:, 2:]
        halves = np.exp(rows[:, 2:4]) * cells[:, 2:] / 2
        scores = rows[:, 5:] * rows[:, 4:5]
        return np.hstack((centres - halves, centres + halves)), scores.max(axis=1), scores.argmax(axis=1)


def load(folder: Path, open_graph: OpenGraph, settings: ModelSettings) -> Yolo:
    description = Description.model_validate_json((folder / "description.json").read_bytes())
    side_px = math.ceil(settings.detector_px / description.stride_px) * description.stride_px
    graph = open_graph("detector", None if description.size_px or description.trims_border else side_px)
    height_px, width_px = description.size_px or (side_px, side_px)
    usual_score = _YOLOX_MIN_SCORE if description.layout == "cells" else _MIN_SCORE
    return Yolo(graph, description, height_px, width_px, settings.detector_min_score or usual_score)
