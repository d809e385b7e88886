"""A recording saved as one JSON object: its table lies somewhere inside, among notes about it."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from maoi.agent.sensors.rows.dates import is_date, unix_unit_s
from maoi.agent.sensors.rows.names import meaning_of

_MAX_DEPTH = 8
_MIN_ROWS = 2
_UNIX_DIGITS = 10
_FEW_SENSORS = 8
_ROW_KEY = re.compile(r"(frame|row|sample|record)?[ _-]?\d+", re.IGNORECASE)
_INTERVALS_S = {"interval_ms": 1e-3, "period_ms": 1e-3, "interval_s": 1.0, "period_s": 1.0}
_RATES = ("rate_hz", "sample_rate", "sampling_rate", "samplerate", "frequency", "frequency_hz", "fs", "fps")


class Found(NamedTuple):
    entries: list[Any]
    units: dict[str, str]
    rate_hz: float | None
    left_out: tuple[str, ...]


def table_in(document: dict[str, Any]) -> Found | None:
    """The longest list of rows, or lists of one length as columns. None if it is itself one row."""
    if rows := _keyed_rows(document):
        return Found(rows, {}, None, ())
    lists = [
        (place, values, holder) for place, values, holder in _lists(document, ()) if len(values) >= _MIN_ROWS
    ]
    tables = [found for found in lists if isinstance(found[1][0], dict | list) or _has_number(found[1])]
    if not tables:
        return None
    place, longest, holder = max(
        tables, key=lambda found: (_size(found[1]), isinstance(found[1][0], dict | list))
    )
    units: dict[str, str] = {}
    if isinstance(longest[0], dict | list):
        # A database answers with a list like this for each series.
        parts = [found for found in lists if found[0] == place]
        entries = [entry for _, rows, holder in parts for entry in _rows(rows, holder, len(parts) > 1)]
        units = names_in(holder, longest[0])
        used = [place]
        alike = [(path, rows) for path, rows, _ in tables if _is_alike(rows[0], longest[0])]
        if len(parts) == 1 and len(alike) > 1:  # a list for each sensor, under its name
            used = [path for path, _ in alike]
            entries = [
                _with_sensor(row, name)
                for name, (_, rows) in zip(_shortest(used), alike, strict=True)
                for row in rows
            ]
    else:
        columns = {path: values for path, values, _ in lists if len(values) == len(longest)}
        units = names_in(holder, [0]) if len(columns) == 1 else {}
        names = list(units) or _shortest(list(columns))
        entries = [dict(zip(names, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        used = list(columns)
    others = (
        path for path, values, _ in tables if path not in used and _names(values) != (list(units) or None)
    )
    return Found(
        entries, units, rate_in(holder) or rate_in(document), tuple(dict.fromkeys(map(".".join, others)))
    )


def names_in(holder: dict[str, Any], row: Any) -> dict[str, str]:
    """The names and units of a row's values, from a list beside the rows such as "columns" or "sensors"."""
    for values in holder.values() if isinstance(row, list) else ():
        if isinstance(values, list) and len(set(names := _names(values))) == len(values) == len(row):
            units = (
                value.get("units", value.get("unit", "")) if isinstance(value, dict) else ""
                for value in values
            )
            return {name: "" if unit == "N/A" else str(unit) for name, unit in zip(names, units, strict=True)}
    return {}


def rate_in(holder: dict[str, Any]) -> float | None:
    for name, value in holder.items():
        if isinstance(value, str) and re.fullmatch(r"\d+(\.\d+)?", value):
            value = float(value)
        if type(value) in (int, float) and 1e-6 < value < 1e9:
            if name.lower() in _INTERVALS_S:
                return float(f"{1 / (value * _INTERVALS_S[name.lower()]):.6g}")
            if name.lower() in _RATES:
                return float(value)
    return None


def _lists(
    holder: dict[str, Any], place: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], list[Any], Any]]:
    for name, value in holder.items() if len(place) < _MAX_DEPTH else ():
        if isinstance(value, dict) and (rows := _keyed_rows(value)):
            yield (*place, name), rows, holder
        elif isinstance(value, dict) and len(value) >= _MIN_ROWS and all(key.isdecimal() for key in value):
            yield (*place, name), list(value.values()), holder  # pandas keys each column by its index
            if len(next(iter(value))) >= _UNIX_DIGITS:
                yield (*place, "time"), [int(key[:20]) for key in value], holder
        elif isinstance(value, dict):
            yield from _lists(value, (*place, name))
        elif isinstance(value, list) and value and _holds_tables(value[0]):
            for inner in value:
                yield from _lists(inner, (*place, name)) if isinstance(inner, dict) else ()
        elif isinstance(value, list):
            yield (*place, name), value, holder


def _keyed_rows(holder: dict[str, Any]) -> list[Any]:
    """Rows or frames under their times, their numbers or a database's keys, in place of a list."""
    keys, rows = list(holder), list(holder.values())
    if len(rows) < _MIN_ROWS or not all(
        isinstance(row, dict) and row.keys() == rows[0].keys() for row in rows
    ):
        return []
    if any(key.isdecimal() for key in rows[0]):  # these are columns
        return []
    if all(is_date(key) or (key.isdecimal() and unix_unit_s(float(key))) for key in (keys[0], keys[-1])):
        return [{"time": key} | row for key, row in holder.items()]
    if all(_ROW_KEY.fullmatch(key) for key in keys):
        return rows
    has_time = any(meaning_of(name).role == "time" for name in rows[0])
    is_made_up = len(keys) > _FEW_SENSORS or all(len(key) >= 2 * _UNIX_DIGITS for key in keys)
    return rows if has_time and is_made_up and not _has_list(rows[0]) else []


def _has_list(row: dict[str, Any]) -> bool:
    return any(isinstance(value, list) for value in row.values())


def timed_values(row: Any) -> dict[str, Any] | None:
    """The record in a pair like [1700000000, "21.5"], as time-series databases give them in either order."""
    if not (isinstance(row, list) and len(row) == 2):
        return None
    for time, value in (row, row[::-1]):
        if type(time) in (int, float) and abs(time) < 1e30 and unix_unit_s(time):
            return {"time": time, "value": value}
    return None


def _is_alike(row: Any, other: Any) -> bool:
    if isinstance(row, dict) and isinstance(other, dict):
        return row.keys() == other.keys() and any(meaning_of(name).role == "time" for name in row)
    return bool(timed_values(row) and timed_values(other))


def _with_sensor(row: Any, name: str) -> Any:
    row = timed_values(row) or row
    return {"sensor": name} | row if isinstance(row, dict) else row


def _holds_tables(entry: Any) -> bool:
    """Whether it is a wrapper around rows, rather than a row or a frame."""
    if not isinstance(entry, dict) or any(meaning_of(name).role in ("time", "frame") for name in entry):
        return False
    lists = [value for value in entry.values() if isinstance(value, list) and value]
    return any(names_in(entry, rows[0]) or _holds_tables(rows[0]) for rows in lists)


def _names(values: list[Any]) -> list[str]:
    names = (value.get("name") if isinstance(value, dict) else value for value in values)
    return [name for name in names if isinstance(name, str)]


def _has_number(values: list[Any]) -> bool:
    return any(isinstance(value, int | float) for value in values)


def _size(values: list[Any]) -> int:
    """A list of the columns' names is no table, though the rows may be fewer."""
    return (
        0 if len(_names(values)) == len(values) and len(set(_names(values))) == len(values) else len(values)
    )


def _rows(rows: list[Any], holder: dict[str, Any], is_one_of_several: bool) -> list[Any]:
    if not (names := names_in(holder, rows[0])):
        return rows
    tags = holder.get("tags")
    parts = [holder.get("name", ""), *(tags.values() if isinstance(tags, dict) else ())]
    sensor = {"sensor": ".".join(map(str, parts))} if is_one_of_several else {}
    return [sensor | dict(zip(names, row, strict=False)) if isinstance(row, list) else row for row in rows]


def _shortest(places: list[tuple[str, ...]]) -> list[str]:
    """Without the keys that all begin or end with: buffer.accX.buffer is accX."""
    for end in (0, -1):
        while all(len(place) > 1 and place[end] == places[0][end] for place in places):
            places = [place[1:] if end == 0 else place[:-1] for place in places]
    return [".".join(place) for place in places]
