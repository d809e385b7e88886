"""What every layout's reader gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from maoi.core.errors import InputError
from maoi.core.types.samples import Floats

RATE_OPTION = "--set sensors.radar_rate_hz=N"
COLUMNS_OPTION = "--set sensors.radar_columns="
MAX_FRAME_POINTS = 100_000
MAX_VALUE = 1e15  # its square must fit a 32-bit float


class StoredFrame(NamedTuple):
    points: Floats
    stamp_s: float | None = None  # from any origin; may stand still or go back
    number: float | None = None  # may jump or restart


@dataclass(frozen=True)
class Layout:
    columns: tuple[str, ...]
    frames: Callable[[], Iterator[StoredFrame]]  # each call reads from the start
    rate_hz: float | None = None  # as declared; stamps come first
    is_series: bool = False


class Rows(Protocol):
    """A table, or records laid out as one."""

    path: Path
    has_header: bool
    header: tuple[str, ...]
    units: tuple[str, ...]

    def rows(self) -> Iterator[tuple[int, list[str]]]: ...

    def number(self, cell: str, line: int, column: str | None = None) -> float: ...


def checked_points(values: Any, width: int, where: str) -> Floats:
    """`values` as (points, width) floats, or an InputError that starts with `where`."""
    try:
        points = np.asarray(values, np.float64).reshape(len(values), width)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{where}: each point should be {width} numbers") from None
    if not (usable := np.abs(points) <= MAX_VALUE).all():
        raise InputError(f"{where}: {unusable(points[~usable][0])}")
    return points.astype(np.float32)


def unusable(value: float) -> str:
    if np.isfinite(value):
        return f"{value:g} is beyond the limit of ±{MAX_VALUE:g}"
    return f"a value is {'NaN' if np.isnan(value) else 'infinite'}"


def too_many_points(where: str) -> InputError:
    return InputError(f"{where}: a frame has more than the limit of {MAX_FRAME_POINTS:,} points")
