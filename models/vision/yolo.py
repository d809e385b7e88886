"""Runs a user's YOLO graph: letterboxing on the way in, boxes on the way out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from pydantic import model_validator

from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import Detection
from maoi.core.types.samples import ImageSample, Pixels
from maoi.models.runtime.interface import Graph, OpenGraph
from maoi.models.vision.boxes import best_boxes
from maoi.models.vision.graph_port import ImagePort, Size
from maoi.models.vision.pixels import resize
from maoi.models.vision.yolo_reading import Reading
from maoi.models.vision.yolox_head import TRUNK, ClassBranches

EXPORT_VERSION = 1

_MIN_SCORE, _YOLOX_MIN_SCORE, _MAX_OVERLAP, _BORDER_GREY = 0.25, 0.4, 0.45, (114, 114, 114)

Place = tuple[int, int, int, int]  # the left, top, width and height of the picture in the graph's input


def usual_normalisation(*, is_yolox: bool) -> str:
    return "0..255 bgr" if is_yolox else "0..1"


class Description(ImagePort, Reading):
    """What was found out about the graph when it was adopted. A free size is any multiple of the stride."""

    stride_px: int
    labels: list[str]
    is_yolox: bool  # which was trained with the picture at the top left, and needs a higher score
    normalisation: str
    trims_border: bool = False  # the graph takes smaller inputs too, so the border need only fill a stride
    class_reach_cells: int | None = None  # set where the class branches were split off (`yolox_head`)

    @model_validator(mode="before")
    @classmethod
    def _fill_in_for_older_exports(cls, values: dict[str, Any]) -> dict[str, Any]:
        is_yolox = values.get("layout") == "cells"
        return {"is_yolox": is_yolox, "normalisation": usual_normalisation(is_yolox=is_yolox)} | values

    @property
    def usual_score(self) -> float:
        return _YOLOX_MIN_SCORE if self.is_yolox else _MIN_SCORE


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
) -> tuple[np.ndarray, Place]:
    """The graph's input, and where the picture lies in it."""
    (height, width), canvas = _fitted_px(pixels, description, (height_px, width_px))
    below, right = canvas[0] - height, canvas[1] - width
    top, left = (0, 0) if description.is_yolox else (below // 2, right // 2)
    borders = (top, below - top, left, right - left)
    framed = cv2.copyMakeBorder(
        resize(pixels, width, height), *borders, cv2.BORDER_CONSTANT, value=_BORDER_GREY
    )
    image = description.tensor(np.asarray(framed, np.uint8), description.normalisation)
    return image, (left, top, width, height)


@dataclass(frozen=True)
class Yolo:
    graph: Graph
    description: Description
    height_px: int
    width_px: int
    min_score: float
    class_branches: ClassBranches | None = None  # then `graph` is the network without them

    @property
    def labels(self) -> list[str]:
        return self.description.labels

    def __call__(self, sample: ImageSample) -> Detection:
        image, place = letterbox(sample.pixels, self.description, self.height_px, self.width_px)
        return self.decode(self.graph({self.description.input_name: image}), self._input_px(sample), place)

    def decode(self, outputs: Sequence[np.ndarray], input_px: Size, place: Place) -> Detection:
        description, (left, top, width, height) = self.description, place
        corners, scores, classes = (
            self.class_branches.candidates(outputs, self.min_score)
            if self.class_branches
            else description.candidates(
                description.table(outputs), input_px, len(self.labels), self.min_score
            )
        )
        return best_boxes(
            (corners - (left, top, left, top)) / (width, height, width, height),
            scores,
            classes,
            self.labels,
            min_score=self.min_score,
            max_overlap=None if description.layout == "finished" else _MAX_OVERLAP,
        )

    def size_of(self, sample: ImageSample) -> float:
        return math.prod(self._input_px(sample))

    def _input_px(self, sample: ImageSample) -> Size:
        return _fitted_px(sample.pixels, self.description, (self.height_px, self.width_px))[1]


def load(folder: Path, open_graph: OpenGraph, settings: ModelSettings, *, whole: bool = False) -> Yolo:
    """`whole` runs the network as one graph, as other programs would."""
    description = Description.model_validate_json((folder / "description.json").read_bytes())
    side_px = math.ceil(settings.detector_px / description.stride_px) * description.stride_px
    size_px = description.size_px or (side_px, side_px)
    min_score = settings.detector_min_score or description.usual_score
    if description.class_reach_cells is not None and not whole:
        branches = ClassBranches.open(folder, description.class_reach_cells)
        return Yolo(open_graph(TRUNK), description, *size_px, min_score, branches)
    graph = open_graph("detector", None if description.size_px or description.trims_border else side_px)
    return Yolo(graph, description, *size_px, min_score)
