"""Finds out what a user's YOLO ONNX file takes and gives."""

import ast
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from maoi.core.child_process import run_apart
from maoi.core.errors import InputError
from maoi.models.runtime import engines
from maoi.models.vision.labels import COCO_LABELS, labels_for, own_labels
from maoi.models.vision.yolo import Description, Layout, grid_cells

__all__ = ["adopt"]

_MAX_SIDE_PX = 4096
_PROBE_SIDE_PX = 320  # a multiple of every YOLO's stride
_TYPES = {"tensor(float)": "float32", "tensor(float16)": "float16"}


def adopt(path: Path, folder: Path) -> None:
    """Copy the graph into `folder`, with its description."""
    copy = shutil.copyfile(path, folder / "detector.onnx")
    try:
        description = _describe(engines.open_session(copy, engines.session_options(1)), path)
    except (InputError, ImportError):
        raise
    except Exception as error:  # ONNX Runtime's own exceptions share no base
        cause = " ".join(str(error).replace(str(copy), path.name).split())[:300]
        raise InputError(f"{path} is not a working ONNX graph in a single file: {cause}") from None
    if description.layout == "cells":  # apart, so that an agent keeps neither onnx nor the tapped graphs
        arguments = {"graph": copy, "description": description}
        description = run_apart("maoi.models.vision.yolox_graph:improve", arguments, f"preparing {path.name}")
    (folder / "description.json").write_bytes(description.model_dump_json().encode())


def _describe(session: Any, path: Path) -> Description:
    metadata = session.get_modelmeta().custom_metadata_map
    if metadata.get("task", "detect") not in ("detect", "segment", "pose"):
        raise InputError(
            f"{path} was exported for the task '{metadata['task']}', not to detect upright boxes"
        )
    image = session.get_inputs()[0]
    shape = [size if isinstance(size, int) and size > 0 else None for size in image.shape]
    takes_image = len(shape) == 4 and shape[0] in (1, None) and shape[1] in (3, None)
    if len(session.get_inputs()) != 1 or not takes_image or image.type not in _TYPES:
        found = ", ".join(f"{each.type} {each.shape}" for each in session.get_inputs())
        raise InputError(f"{path} takes {found}; a YOLO takes one float image of [1, 3, height, width]")
    height, width = shape[2] or _PROBE_SIDE_PX, shape[3] or _PROBE_SIDE_PX
    if max(height, width) > _MAX_SIDE_PX:
        raise InputError(f"{path} takes {width} x {height} pixels; the limit is {_MAX_SIDE_PX} a side")
    answer = session.run(None, {image.name: np.full((1, 3, height, width), 0.45, _TYPES[image.type])})[0]
    layout, room = _layout(answer, height, width, path)
    names = _names(metadata)
    if layout == "cells" and not names and room == len(COCO_LABELS):  # YOLOX's exports hold no names
        names = list(COCO_LABELS)
    # With masks or key points there is room for more than the classes.
    classes = len(own_labels(path) or names) if layout == "finished" else min(len(names), room) or room
    return Description.model_validate(
        {
            "input_name": image.name,
            "input_type": _TYPES[image.type],
            "size_px": (height, width) if any(shape[2:]) else None,
            "stride_px": 64 if metadata.get("stride") == "64" else 32,
            "layout": layout,
            "labels": labels_for(path, classes, names),
        }
    )


def _names(metadata: Mapping[str, str]) -> list[str]:
    """Ultralytics writes them as a Python literal."""
    try:
        names = ast.literal_eval(metadata.get("names", "[]"))
        return [str(names[index]) for index in range(len(names))]
    except (ValueError, SyntaxError, TypeError, LookupError):
        return []


def _layout(answer: np.ndarray, height_px: int, width_px: int, path: Path) -> tuple[Layout, int]:
    """The layout, and how many classes it has room for, from the answer to a blank image."""
    side_px = min(height_px, width_px)
    if answer.ndim == 3 and len(answer) == 1:
        table = answer[0].astype(np.float32)
        rows, columns = table.shape
        if 5 <= rows < columns and _is_grid(table[:2].T, side_px) and _are_scores(table[4]):
            return "columns", rows - 4
        if columns >= 6 and _are_scores(table[:, 4]):
            # A right edge is never left of the left one, but a width is often less than a centre's x.
            if _is_grid(table[:, :2], side_px) and np.mean(table[:, 2] < table[:, 0]) > 0.1:
                return "rows", columns - 5
            in_cells = rows == len(grid_cells(height_px, width_px)) and _are_scores(table[:, 5:])
            if in_cells and table[:, :4].any():
                return "cells", columns - 5
            in_pixels = not 0 < table[:, :4].max(initial=0) < 2
            if in_pixels and not (table[:, 5] % 1).any():
                return "finished", 0
    raise InputError(
        f"{path} answers with {list(answer.shape)}, which is not boxes in pixels as YOLOv5, v8, v10 or 11 "
        "give them, nor YOLOX's cells. Export it with `yolo export format=onnx`"
    )


def _is_grid(centres: np.ndarray, side_px: int) -> bool:
    """A YOLO has candidates all over the image, whatever it shows."""
    return len(centres) > 6 and bool((np.ptp(centres, axis=0) > side_px / 2).all())


def _are_scores(values: np.ndarray) -> bool:
    return bool(((values > -1e-3) & (values < 1 + 1e-3)).all())
