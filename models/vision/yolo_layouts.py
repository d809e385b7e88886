"""The readings that a YOLO's outputs allow, judged by their shapes and values alone."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from maoi.models.vision.graph_port import Size
from maoi.models.vision.yolo_reading import Part, Reading, grid_cells

Outputs = Sequence[np.ndarray]

_YOLOV7_ORDER = (1, 2, 3, 4, 6, 5)  # its rows are picture, corners, class and score
_MAX_SHARE = 2.0  # a box may reach beyond the picture
_MAX_OFFSET_CELLS = 20.0
_QUIET_SCORE, _SURE_SCORE = 0.02, 0.25


class Fit(NamedTuple):
    reading: Reading
    classes: int  # 0 where the outputs do not tell
    is_yolox: bool
    is_guess: bool  # to be believed only if it finds the objects in the probe photos


def fitting_readings(answers: Sequence[Outputs], input_px: Size, named: int) -> Iterator[Fit]:
    """The likeliest first. `answers` has the outputs for several pictures; the file names `named` classes."""
    for parts in _tables(answers[0]):
        try:
            tables = [Reading(layout="rows", parts=parts).table(outputs) for outputs in answers]
        except ValueError:  # the outputs agreed in length for one picture only
            continue
        if not np.isfinite(table := np.vstack(tables)).all():
            continue
        fits = list(_finished(parts, table))
        if len({len(each) for each in tables}) == 1 and len(tables[0]) > 6:
            fits += _dense(parts, table, len(tables[0]), input_px, named)
        yield from fits
        yield from (_with_rarer_boxes(fit) for fit in fits if fit.reading.layout != "cells")


def _with_rarer_boxes(fit: Fit) -> Fit:
    """Values cannot tell TensorFlow's corners from the usual ones, nor a top left corner from a centre."""
    change = {"y_first": True} if fit.reading.box == "corners" else {"box": "top-left"}
    return fit._replace(reading=fit.reading.model_copy(update=change), is_guess=True)


def _tables(outputs: Outputs) -> Iterator[tuple[Part, ...]]:
    """One output with all the values, or one with the boxes and one or two with the rest."""
    parts = [each for index, values in enumerate(outputs) for each in _parts(index, values)]
    yield from ((part,) for part, _ in parts if part.width >= 5)
    for boxes, count in parts:
        others = [part for part, length in parts if length == count and part.output != boxes.output]
        for taken in (2, 1) if boxes.width in (4, 5) else ():
            for rest in itertools.permutations(others, taken):
                if len({part.output for part in rest}) == taken and rest[0].width <= (
                    1 if taken == 2 else np.inf
                ):
                    yield (boxes, *rest)


def _parts(index: int, values: object) -> Iterator[tuple[Part, int]]:
    """Each way to take an output as a table, with its number of candidates."""
    if not isinstance(values, np.ndarray) or not values.ndim or values.dtype.kind not in "fiu":
        return
    sides = [side for side in values.shape if side != 1]
    if len(sides) == 2:
        rows, columns = sides
        if 0 < rows < columns and columns > len(_YOLOV7_ORDER) + 1:
            yield Part(output=index, width=rows, by_columns=True), columns
        if columns and (rows >= columns or rows > 8 or columns <= len(_YOLOV7_ORDER) + 1):
            yield Part(output=index, width=columns), rows
    elif len(sides) < 2:
        yield Part(output=index, width=1), values.size
        if 4 <= values.shape[-1] <= len(_YOLOV7_ORDER) + 1:  # a single box
            yield Part(output=index, width=values.size), 1


def _finished(parts: tuple[Part, ...], table: np.ndarray) -> Iterator[Fit]:
    order = _YOLOV7_ORDER if table.shape[1] == 7 and not table[:, 0].any() else ()
    table = table[:, order] if order else table
    if table.shape[1] < 6 or not _are_scores(table[:, 4]) or (table[:, 5] % 1).any():
        return
    boxes = table[table[:, 4] > 0, :4]  # the other rows are padding
    is_centre = not _are_corners(boxes)
    reading = Reading(
        layout="finished",
        parts=parts,
        order=order,
        box="centre" if is_centre else "corners",
        in_shares=0 < boxes.max(initial=0) < _MAX_SHARE,
    )
    yield Fit(reading, 0, is_yolox=False, is_guess=is_centre)


def _dense(
    parts: tuple[Part, ...], table: np.ndarray, count: int, input_px: Size, named: int
) -> Iterator[Fit]:
    """A candidate for each place in the picture, whatever that shows."""
    boxes, scores, grid = table[:, :4], table[:, 4:], grid_cells(*input_px)
    as_logits = not _are_scores(scores[:, 0])
    # Masks and key points follow the classes, and are no chances.
    width = len(list(itertools.takewhile(_are_scores, scores.T))) or scores.shape[1]
    reach = np.percentile(np.abs(boxes), 99)
    follows_grid = count == len(grid) and any(
        _rise_together(values, grid[:, 0] * grid[:, 2]) for values in boxes[:count, :2].T
    )
    in_cells = count == len(grid) and 0 < reach < _MAX_OFFSET_CELLS and not follows_grid
    in_shares = reach < _MAX_SHARE
    if not in_cells and not (np.ptp(boxes[:, :2], axis=0) > (1 if in_shares else min(input_px)) / 2).all():
        return
    usual = _has_objectness(scores[:, :width], named)
    for has_objectness in (True,) if in_cells else (usual, not usual):
        if (room := width - has_objectness) < 1:
            continue
        reading = Reading(
            layout="cells" if in_cells else "rows" if has_objectness else "columns",
            parts=parts,
            box="corners" if not in_cells and _are_corners(boxes) else "centre",
            in_shares=in_shares and not in_cells,
            as_logits=as_logits,
        )
        # YOLOv5 has three candidates for each cell, and YOLOv6's objectness is always one.
        is_yolox = has_objectness and count == len(grid) and np.ptp(scores[:, 0]) > 0
        is_guess = as_logits or (has_objectness != usual and not in_cells)
        yield Fit(reading, min(named, room) or room, is_yolox=bool(is_yolox or in_cells), is_guess=is_guess)


def _has_objectness(scores: np.ndarray, named: int) -> bool:
    """Without it, each class's score must be low on the background. With it, nothing trains them there."""
    if named and scores.shape[1] in (named, named + 1):
        return scores.shape[1] > named
    if scores.shape[1] == 1:
        return False
    first, others = scores[:, 0], scores[:, 1:].max(axis=1)
    # On the background, YOLOX-Nano's objectness is 2e-7 and its best class 0.17; the best of seven is 0.008.
    usual_first, usual_others = np.median(first), np.median(others)
    if max(usual_first, usual_others) > _QUIET_SCORE or usual_others > max(
        _QUIET_SCORE / 10, 1000 * usual_first
    ):
        return True
    sure = np.maximum(first, others) > _SURE_SCORE
    return bool(sure.any() and (np.minimum(first, others)[sure] > _SURE_SCORE).all())


def _rise_together(one: np.ndarray, other: np.ndarray) -> bool:
    return bool(one.std() > 0 and np.corrcoef(one, other)[0, 1] > 0.5)


def _are_corners(boxes: np.ndarray) -> bool:
    """A right edge is never left of the left one, but a width is often less than a centre's x."""
    return bool((boxes[:, 2:] < boxes[:, :2]).any(axis=1).sum() <= 0.1 * len(boxes))


def _are_scores(values: np.ndarray) -> bool:
    return bool(((values > -1e-3) & (values < 1 + 1e-3)).all())
