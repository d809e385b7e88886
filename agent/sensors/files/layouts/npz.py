"""NumPy archives: frame i is points[offsets[i]:offsets[i + 1]], sensed at t[i] if there is a t.

A fifth column is taken for each point's strength, which only presence uses.
"""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise, repeat
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from maoi.agent.sensors.files.layouts.layout import (
    MAX_FRAME_POINTS,
    Layout,
    StoredFrame,
    checked_points,
    cloud_of,
    too_many_points,
)
from maoi.core.errors import InputError
from maoi.core.types.samples import POINT_COLUMNS

_BLOCK_ROWS = 4096
_MAX_COLUMNS = 64


def npz_layout(path: Path) -> Layout:
    with _opened(path) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist()]
        if "points" not in names or "offsets" not in names:
            raise InputError(
                f"{path} needs the arrays 'points' and 'offsets', and holds {', '.join(names[:8]) or 'none'}"
            )
        shape, offsets = _Array(archive, "points").shape, _Array(archive, "offsets").shape
        if len(shape) != 2 or not 1 <= shape[1] <= _MAX_COLUMNS or len(offsets) != 1:
            raise InputError(
                f"{path}: 'points' should have the shape (points, up to {_MAX_COLUMNS} columns) and "
                f"'offsets' (frames + 1,), not {shape} and {offsets}"
            )
        for name in ("t", "frame"):
            if name in names and (found := _Array(archive, name).shape) != (offsets[0] - 1,):
                raise InputError(f"{path}: '{name}' has the shape {found} for {offsets[0] - 1} frames")
    columns = POINT_COLUMNS[: shape[1]]
    left_out = tuple(f"column {at + 1}" for at in range(len(columns), shape[1]))
    left_out += tuple(name for name in names if name not in ("points", "offsets", "t", "frame"))
    return Layout(
        columns, lambda: _frames(path, len(columns)), content=cloud_of(columns), clock="t", left_out=left_out
    )


def _frames(path: Path, width: int) -> Iterator[StoredFrame]:
    with _opened(path) as archive:
        points = _Array(archive, "points")
        spans = pairwise(_Array(archive, "offsets").values())
        stamps, numbers = (
            _Array(archive, name).values() if f"{name}.npy" in archive.namelist() else repeat(None)
            for name in ("t", "frame")
        )
        for index, ((start, end), stamp_s, number) in enumerate(zip(spans, stamps, numbers, strict=False)):
            where = f"{path}, frame {index}"
            if start != points.position or not start <= end <= points.shape[0]:
                raise InputError(f"{where}: 'offsets' should rise from 0 to the number of points")
            if end - start > MAX_FRAME_POINTS:
                raise too_many_points(where)
            if stamp_s is not None and not math.isfinite(stamp_s):
                raise InputError(f"{where}: its time is {stamp_s}")
            cloud = points.take(int(end - start))
            strengths = np.nan_to_num(cloud[:, width]) if cloud.shape[1] > width else None
            yield StoredFrame(
                checked_points(cloud[:, :width], width, where), stamp_s, number, strengths=strengths
            )
        if points.position != points.shape[0]:
            raise InputError(f"{path}: 'offsets' ends at {points.position} of {points.shape[0]} points")


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (
        zipfile.BadZipFile,
        zlib.error,
        tokenize.TokenError,
        EOFError,
        KeyError,
        OSError,
        RuntimeError,
        ValueError,
    ) as error:
        raise InputError(f"{path} is cut short or damaged: {error}") from None


class _Array:
    """An array's rows in order. numpy.load would unpack all of them at once."""

    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self._file = archive.open(f"{name}.npy")
        is_first_version = npy.read_magic(self._file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        self.shape, by_column, self._dtype = read_header(self._file)
        if self._dtype.kind not in "fiu":
            raise InputError(f"{archive.filename}: '{name}' should hold numbers, not {self._dtype}")
        self.position = 0
        # pandas hands out arrays that are stored column by column: each column gets its own reader.
        self._columns = []
        for column in range(self.shape[1] if by_column and len(self.shape) == 2 else 0)[
            : len(POINT_COLUMNS) + 1
        ]:
            self._columns.append(archive.open(f"{name}.npy"))
            self._columns[-1].seek(self._file.tell() + column * self.shape[0] * self._dtype.itemsize)

    def take(self, rows: int) -> NDArray[Any]:
        self.position += rows
        size = rows * self._dtype.itemsize
        if self._columns:
            return np.column_stack(
                [np.frombuffer(file.read(size), self._dtype, rows) for file in self._columns]
            )
        content = self._file.read(size * math.prod(self.shape[1:]))
        return np.frombuffer(content, self._dtype).reshape(rows, *self.shape[1:])

    def values(self) -> Iterator[float]:
        while (left := self.shape[0] - self.position) > 0:
            yield from self.take(min(left, _BLOCK_ROWS)).tolist()
