"""One reading, in whichever plain form a sensor or a user's code gives it, as a signal frame."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.types.samples import POINT_COLUMNS

_Number = int | float | np.integer | np.floating | np.bool_
MAX_COLUMNS = 256
MAX_POINTS = 10_000
_MAX_VALUE = 1e15  # its square still fits in float32
# These only ever grow, and would drown the changes that the other columns show.
_COUNTER = re.compile(
    r"(t|ts|time|timestamp|uptime|date|datetime|epoch|millis|micros|ms|seq|sequence|index|frame)"
    r"([ _.]?\(?(s|ms|us|ns|id|no|number|#)\)?)?",
    re.IGNORECASE,
)
_VELOCITY_NAMES = ("velocity", "v", "doppler")


def frame_of(reading: Any, wanted: Sequence[str] | None = None) -> SignalFrame:
    """A number, a row or a mapping is one row of a series. A list of those, or {"points": list}, is a cloud.

    `wanted` picks among named values, or names unnamed ones. Raises ValueError, with the cause.
    """
    if isinstance(reading, Mapping) and _is_list(reading.get("points")):
        return _cloud(reading["points"], wanted)
    if isinstance(reading, np.ndarray) and reading.ndim == 2:
        return _cloud(reading, wanted)
    if _is_list(reading) and (not len(reading) or _is_list(reading[0]) or isinstance(reading[0], Mapping)):
        return _cloud(reading, wanted)
    if isinstance(reading, Mapping):
        row = _picked(dict(_flattened(reading)), wanted)
    else:
        row = _named(reading if _is_list(reading) else [reading], wanted)
    return _checked([list(row.values())], tuple(row), is_series=True)


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _flattened(values: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        inner = dict(enumerate(value, start=1)) if _is_list(value) else value
        if isinstance(inner, Mapping):
            yield from _flattened(inner, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _picked(values: dict[str, Any], wanted: Sequence[str] | None) -> dict[str, Any]:
    if not wanted:
        numbers = {name: value for name, value in values.items() if isinstance(value, _Number)}
        return {name: value for name, value in numbers.items() if not _COUNTER.fullmatch(name)}
    folded = {name.casefold(): value for name, value in values.items()} | values
    if missing := [name for name in wanted if name not in folded and name.casefold() not in folded]:
        raise ValueError(
            f"sensors.radar_columns asks for '{missing[0]}', and it has {', '.join(values)[:200]}"
        )
    return {name: folded.get(name, folded.get(name.casefold())) for name in wanted}


def _named(values: Sequence[Any], wanted: Sequence[str] | None) -> dict[str, Any]:
    numbers = [value for value in values if isinstance(value, _Number)]
    if not wanted:
        return {f"value{at}": value for at, value in enumerate(values, start=1) if isinstance(value, _Number)}
    if len(wanted) not in (len(values), len(numbers)):
        raise ValueError(f"it has {len(values)} values, and sensors.radar_columns names {len(wanted)}")
    named = dict(zip(wanted, values if len(wanted) == len(values) else numbers, strict=True))
    return {name: value for name, value in named.items() if not _COUNTER.fullmatch(name)}


def _cloud(points: Any, wanted: Sequence[str] | None) -> SignalFrame:
    """An empty list does not say what its columns would be, so its frame has none."""
    if not len(points):
        return SignalFrame(np.empty((0, 0), np.float32), ())
    if not all(_is_list(point) or isinstance(point, Mapping) for point in points):
        raise ValueError("each point must be a list or an object")
    rows = [_point(point, wanted) for point in points]
    if any(row.keys() != rows[0].keys() for row in rows):
        raise ValueError("its points differ in their columns")
    return _checked([list(row.values()) for row in rows], tuple(rows[0]), is_series=False)


def _point(point: Any, wanted: Sequence[str] | None) -> dict[str, Any]:
    if not isinstance(point, Mapping):
        point = _named(point, wanted) if wanted else dict(zip(POINT_COLUMNS, point, strict=False))
    elif wanted:
        point = _picked(dict(_flattened(point)), wanted)
    values = {str(name).casefold(): value for name, value in point.items()}
    if velocity := next((name for name in _VELOCITY_NAMES if name in values), None):
        values["velocity"] = values[velocity]
    if not (found := {name: values[name] for name in POINT_COLUMNS if name in values}):
        raise ValueError("a point needs x, y, z or velocity")
    return found


def _checked(rows: list[list[Any]], columns: tuple[str, ...], is_series: bool) -> SignalFrame:
    if not columns:
        raise ValueError("it holds no numbers but times and counters; sensors.radar_columns picks columns")
    if len(columns) > MAX_COLUMNS or len(rows) > MAX_POINTS:
        raise ValueError(f"it is past the limit of {MAX_COLUMNS} columns and {MAX_POINTS:,} points")
    for row in rows:
        for name, value in zip(columns, row, strict=True):
            if not (isinstance(value, _Number) and -_MAX_VALUE < value < _MAX_VALUE):
                raise ValueError(f"'{name}' is not a number between -{_MAX_VALUE:g} and {_MAX_VALUE:g}")
    return SignalFrame(np.array(rows, np.float32), columns, is_series=is_series)


class SteadyColumns:
    """Refuses a frame whose columns differ from those before it: most often, part of its line was lost.

    Three in a row with the same new columns are believed.
    """

    def __init__(self) -> None:
        self.columns: tuple[str, ...] | None = None
        self._strangers: list[tuple[str, ...]] = []

    def check(self, frame: SignalFrame) -> SignalFrame:
        if not frame.columns:
            columns = self.columns or POINT_COLUMNS
            return SignalFrame(np.empty((0, len(columns)), np.float32), columns)
        if self.columns is not None and frame.columns != self.columns:
            if set(frame.columns) == set(self.columns):
                order = [frame.columns.index(name) for name in self.columns]
                return SignalFrame(frame.points[:, order], self.columns, is_series=frame.is_series)
            self._strangers = [*self._strangers[-2:], frame.columns]
            if self._strangers != [frame.columns] * 3:
                raise ValueError(f"the readings before it had {', '.join(self.columns)[:200]}")
        self.columns, self._strangers = frame.columns, []
        return frame
