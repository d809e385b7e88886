"""From a YOLO's outputs to its candidates, in each of the layouts that exports have."""

import functools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from maoi.core.types.schema import Data
from maoi.models.vision.graph_port import Size

YOLOX_STRIDES_PX = (8, 16, 32)

# What a candidate holds after its four box values. The names are those of the exports that had them first.
# rows: objectness, then a score for each class, as in YOLOv5.
# columns: a score for each class, as in YOLOv8 and YOLO11.
# finished: score and class, as in YOLOv10 and exports with suppression built in.
# cells: as rows, but the box is relative to a cell of a grid, as in YOLOX.
Layout = Literal["rows", "columns", "finished", "cells"]


class Candidates(NamedTuple):
    corners_px: np.ndarray  # (candidates, 4): left, top, right and bottom in the graph's input
    scores: np.ndarray
    classes: np.ndarray


class Part(Data):
    """An output that holds `width` of each candidate's values."""

    output: int
    width: int
    by_columns: bool = False

    def table(self, outputs: Sequence[np.ndarray]) -> np.ndarray:
        values = outputs[self.output].astype(np.float32, copy=False)
        return values.reshape(self.width, -1).T if self.by_columns else values.reshape(-1, self.width)


class Reading(Data):
    """One way to read the outputs. The defaults are those of exports that were prepared without a search."""

    layout: Layout
    parts: tuple[Part, ...] = ()  # side by side. None stated: the first output, as its layout usually lies
    order: tuple[int, ...] = ()  # the columns that hold box, score and class, if not the first six
    # Two corners, or the size after the centre or the top left. None: corners if finished, else centre.
    box: Literal["corners", "centre", "top-left"] | None = None
    y_first: bool = False
    in_shares: bool = False  # of the input's width and height, not in pixels
    as_logits: bool = False

    @property
    def first_class(self) -> int:
        return 4 if self.layout == "columns" else 5

    def table(self, outputs: Sequence[np.ndarray]) -> np.ndarray:
        """(candidates, values)."""
        if not self.parts:
            table = outputs[0][0].astype(np.float32, copy=False)
            return table.T if self.layout == "columns" else table
        tables = [part.table(outputs) for part in self.parts]
        table = np.hstack(tables) if tables[1:] else tables[0]
        return table[:, self.order] if self.order else table

    def candidates(self, table: np.ndarray, input_px: Size, classes: int, min_score: float) -> Candidates:
        """Those that may reach `min_score`. NaN stays, to be refused."""
        if self.layout == "finished":
            return Candidates(self._corners_px(table[:, :4], input_px), table[:, 4], table[:, 5])
        end = self.first_class + classes  # masks and key points come after the classes, and are left aside
        # No score exceeds its objectness.
        bounds = table[:, 4:end].max(axis=1) if self.layout == "columns" else table[:, 4]
        kept = ~(self._chances(bounds) < min_score)
        boxes, scores = table[kept, :4], self._chances(table[kept, 4:end])
        if self.layout != "columns":
            scores = scores[:, 1:] * scores[:, :1]
        corners = (
            corners_in_cells(boxes, grid_cells(*input_px)[kept])
            if self.layout == "cells"
            else self._corners_px(boxes, input_px)
        )
        return Candidates(corners, scores.max(axis=1), scores.argmax(axis=1))

    def _chances(self, values: np.ndarray) -> np.ndarray:
        return (1 + np.tanh(values / 2)) / 2 if self.as_logits else values  # a sigmoid that cannot overflow

    def _corners_px(self, boxes: np.ndarray, input_px: Size) -> np.ndarray:
        boxes = boxes[:, (1, 0, 3, 2)] if self.y_first else boxes
        boxes = boxes * (input_px[::-1] * 2) if self.in_shares else boxes
        if self.box == "corners" or (self.box is None and self.layout == "finished"):
            return boxes
        starts = boxes[:, :2] if self.box == "top-left" else boxes[:, :2] - boxes[:, 2:] / 2
        return np.hstack((starts, starts + boxes[:, 2:]))


@functools.lru_cache(maxsize=64)
def grid_cells(height_px: int, width_px: int) -> np.ndarray:
    """(cells, 3): the column, row and stride of each of YOLOX's candidates."""
    return np.array(
        [
            (column, row, stride)
            for stride in YOLOX_STRIDES_PX
            for row in range(height_px // stride)
            for column in range(width_px // stride)
        ],
        np.float32,
    )


def corners_in_cells(boxes: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """YOLOX gives a centre as an offset from its cell, and a size as a logarithm, both in strides."""
    centres = (cells[:, :2] + boxes[:, :2]) * cells[:, 2:]
    halves = np.exp(boxes[:, 2:].clip(max=20)) * cells[:, 2:] / 2
    return np.hstack((centres - halves, centres + halves))
