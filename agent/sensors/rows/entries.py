"""One reading, in whichever plain form JSON or a user's code gives it, as a signal frame."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from maoi.agent.sensors.rows.cells import MAX_COLUMNS, MAX_VALUE
from maoi.agent.sensors.rows.names import meaning_of
from maoi.agent.sensors.rows.tracked import frame_from
from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.types.samples import POINT_COLUMNS

_Number = int | float | np.integer | np.floating | np.bool_
MAX_POINTS = 10_000
_POINT_LIST = re.compile(r"(points|pts|cloud|targets|tracks|detections|obj(ect)?s)(_?list)?$", re.IGNORECASE)


def frame_of(reading: Any, wanted: Sequence[str] | None = None) -> SignalFrame:
    """A number, a row or a mapping is one row of a series. A cloud is whatever `points_in` finds.

    `wanted` picks among named values, or names unnamed ones. Raises ValueError, with the cause.
    """
    if (points := points_in(reading)) is not None:
        return _cloud(points, wanted)
    if isinstance(reading, Mapping):
        row = _picked(dict(flattened(reading)), wanted)
    else:
        row = _named(reading if _is_list(reading) else [reading], wanted)
    return frame_from(_checked([list(row.values())], tuple(row)), tuple(row), is_series=True)


def points_in(reading: Any) -> Any | None:
    """A list of points, bare or under a name like "points", or made of lists named x, y and so on."""
    if not isinstance(reading, Mapping):
        return reading if _is_list(reading) and (not len(reading) or _is_point(reading[0])) else None
    if _is_list(points := reading.get("points")):
        return points
    for holder in (reading, *(inner for inner in reading.values() if isinstance(inner, Mapping))):
        lists = {str(name): inner for name, inner in holder.items() if _is_list(inner)}
        for name in sorted(filter(_POINT_LIST.search, lists), key=lambda name: not _is_raw(name)):
            if _has_positions(lists[name], name):
                return lists[name]
        roles = {name: meaning_of(name).role for name in lists}
        if {"x", "y"} <= set(roles.values()) and not {"time", "frame"} & set(roles.values()):
            axes = {name: lists[name] for name, role in roles.items() if role in POINT_COLUMNS}
            if len({len(values) for values in axes.values()}) > 1:
                raise ValueError(f"its lists {', '.join(axes)} differ in length")
            return [dict(zip(axes, point, strict=True)) for point in zip(*axes.values(), strict=True)]
    return None


def _is_point(value: object) -> bool:
    return _is_list(value) or isinstance(value, Mapping)


def _is_raw(name: str) -> bool:
    """A radar's own points, rather than the tracks made of them."""
    return bool(re.search("point|pts|cloud", name.lower())) and "data" not in name.lower()


def _has_positions(points: Any, name: str) -> bool:
    """An empty list may have had them."""
    if not len(points):
        return "data" not in name.lower()
    if isinstance(points[0], Mapping):
        return {"x", "y"} <= {meaning_of(str(field)).role for field in points[0]}
    return _is_raw(name) and _is_list(points[0])


def counts(name: str) -> bool:
    """Times and counters only ever grow, and would drown the changes that the other columns show."""
    return meaning_of(name).role in ("time", "date", "frame", "counter", "identity")


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def flattened(values: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        inner = dict(enumerate(value, start=1)) if _is_list(value) else value
        if isinstance(inner, Mapping):
            yield from flattened(inner, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _picked(values: dict[str, Any], wanted: Sequence[str] | None) -> dict[str, Any]:
    if not wanted:
        numbers = {name: value for name, value in values.items() if isinstance(value, _Number)}
        return {name: value for name, value in numbers.items() if not counts(name)}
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
    return {name: value for name, value in named.items() if not counts(name)}


def _cloud(points: Any, wanted: Sequence[str] | None) -> SignalFrame:
    """An empty list does not say what its columns would be, so its frame has none."""
    if not len(points):
        return SignalFrame(np.empty((0, 0), np.float32), ())
    if not all(map(_is_point, points)):
        raise ValueError("each point must be a list or an object")
    rows = [_point(point, wanted) for point in points]
    if any(row.keys() != rows[0].keys() for row in rows):
        raise ValueError("its points differ in their columns")
    columns = tuple(rows[0])
    fields = [meaning_of(str(name)) for name in points[0]] if isinstance(points[0], Mapping) else []
    is_tracker = "z" not in columns and any(field.to_metres != 1 for field in fields)
    return frame_from(_checked([list(row.values()) for row in rows], columns), columns, is_tracker=is_tracker)


def _point(point: Any, wanted: Sequence[str] | None) -> dict[str, Any]:
    if not isinstance(point, Mapping):
        point = _named(point, wanted) if wanted else dict(zip(POINT_COLUMNS, point, strict=False))
    elif wanted:
        point = _picked(dict(flattened(point)), wanted)
    values = {}
    meanings = sorted(
        ((meaning_of(str(name)), value) for name, value in point.items()), key=lambda pair: -pair[0].rank
    )
    for meaning, value in meanings:  # the surest name comes last, and wins
        if meaning.slot is None:
            is_scaled = isinstance(value, _Number) and meaning.unit and -MAX_VALUE < value < MAX_VALUE
            values[meaning.role] = value * meaning.to_metres if is_scaled else value
    if not (found := {name: values[name] for name in POINT_COLUMNS if name in values}):
        raise ValueError("a point needs x, y, z or velocity")
    return found


def _checked(rows: list[list[Any]], columns: tuple[str, ...]) -> np.ndarray:
    if not columns:
        raise ValueError("it holds no numbers but times and counters; sensors.radar_columns picks columns")
    if len(columns) > MAX_COLUMNS or len(rows) > MAX_POINTS:
        raise ValueError(f"it is past the limit of {MAX_COLUMNS} columns and {MAX_POINTS:,} points")
    for row in rows:
        for name, value in zip(columns, row, strict=True):
            if not (isinstance(value, _Number) and -MAX_VALUE < value < MAX_VALUE):
                raise ValueError(f"'{name}' is not a number between -{MAX_VALUE:g} and {MAX_VALUE:g}")
    return np.array(rows, np.float64)
