"""What every layout's reader gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from maoi.agent.sensors.rows.cells import MAX_VALUE, Header, unusable
from maoi.core.errors import InputError
from maoi.core.types.samples import Floats

MAX_FRAME_POINTS = 100_000


class StoredFrame(NamedTuple):
    points: Floats
    stamp_s: float | None = None  # from any origin; may stand still or go back
    number: float | None = None  # may jump or restart
    present: bool | None = None
    tracks: Floats | None = None
    strengths: Floats | None = None


@dataclass(frozen=True)
class Layout:
    columns: tuple[str, ...]
    frames: Callable[[], Iterator[StoredFrame]]  # each call reads from the start
    rate_hz: float | None = None  # as declared; stamps come first
    is_series: bool = False
    # For the line that says how the file was understood:
    content: str = ""
    clock: str = "its stamps"
    left_out: tuple[str, ...] = ()


class Rows(Header, Protocol):
    """A table, or records laid out as one."""

    def rows(self) -> Iterator[tuple[int, list[str]]]: ...


def cloud_of(columns: tuple[str, ...]) -> str:
    return f"a point cloud of {', '.join(columns)}, in m{' and m/s' * ('velocity' in columns)}"


def checked_points(values: Any, width: int, where: str) -> Floats:
    """`values` as (points, width) floats, or an InputError that starts with `where`."""
    try:
        points = np.asarray(values, np.float64).reshape(len(values), width)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{where}: each point should be {width} numbers") from None
    if not (usable := np.abs(points) <= MAX_VALUE).all():
        raise InputError(f"{where}: {unusable(points[~usable][0])}")
    return points.astype(np.float32)


def too_many_points(where: str) -> InputError:
    return InputError(f"{where}: a frame has more than the limit of {MAX_FRAME_POINTS:,} points")
