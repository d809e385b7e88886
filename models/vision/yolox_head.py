"""Runs YOLOX's class branches only where there is an object.

A score is objectness times a class's chance, so a cell whose objectness is under the least score needs no
class. The branches are a sixth of the network's work. Each runs on the rectangle that holds its candidates
and the cells that they draw on, so the answer is the same.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from maoi.core.types.results import EngineChoice
from maoi.models.runtime import engines
from maoi.models.runtime.interface import Graph
from maoi.models.vision.yolo_reading import YOLOX_STRIDES_PX, Candidates, corners_in_cells

# The graph without the branches. For each stride it gives maps of boxes, of objectness and of features.
TRUNK = "trunk"
FEATURES = "features"  # a branch's input


def branch_path(folder: Path, stride_px: int) -> Path:
    return folder / f"classes{stride_px}.onnx"


@dataclass(frozen=True)
class ClassBranches:
    graphs: Sequence[Graph]  # for each stride
    reach_cells: int  # how far from a cell the features lie that decide its class

    @classmethod
    def open(cls, folder: Path, reach_cells: int) -> "ClassBranches":
        """In ONNX Runtime, as each call has a new shape, for which other engines would compile anew."""
        paths = [branch_path(folder, stride_px) for stride_px in YOLOX_STRIDES_PX]
        return cls([engines.open_graph(path, EngineChoice(), 1) for path in paths], reach_cells)

    def candidates(self, outputs: Sequence[np.ndarray], min_score: float) -> Candidates:
        found = [Candidates(np.empty((0, 4)), np.empty(0), np.empty(0, int))]
        for level, stride_px in enumerate(YOLOX_STRIDES_PX):
            boxes, objectness, features = (each[0] for each in outputs[3 * level : 3 * level + 3])
            rows, columns = np.nonzero(~(objectness[0] < min_score))  # NaN stays, to be refused
            if not len(rows):
                continue
            top, left = (max(0, each.min() - self.reach_cells) for each in (rows, columns))
            bottom, right = (each.max() + self.reach_cells + 1 for each in (rows, columns))
            near = np.ascontiguousarray(features[None, :, top:bottom, left:right])
            chances = self.graphs[level]({FEATURES: near})[0][0][:, rows - top, columns - left]
            cells = np.column_stack((columns, rows, np.full(len(rows), stride_px)))
            corners = corners_in_cells(boxes[:, rows, columns].T, cells)
            found.append(
                Candidates(
                    corners, chances.max(axis=0) * objectness[0, rows, columns], chances.argmax(axis=0)
                )
            )
        return Candidates(*map(np.concatenate, zip(*found, strict=True)))
