"""JSON: the replay files of TI's visualizer, a point cloud in each entry, or an entry for each row."""

import json
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import groupby, islice
from pathlib import Path
from typing import Any

import numpy as np

from maoi.agent.sensors.files.layouts.json.document import names_in, rate_in, table_in, timed_values
from maoi.agent.sensors.files.layouts.json.stream import entries
from maoi.agent.sensors.files.layouts.layout import (
    MAX_FRAME_POINTS,
    Layout,
    StoredFrame,
    checked_points,
    cloud_of,
    too_many_points,
)
from maoi.agent.sensors.files.layouts.records import Record, RecordTable
from maoi.agent.sensors.files.layouts.table import table_layout
from maoi.agent.sensors.files.notes import Notes
from maoi.agent.sensors.rows.cells import RATE_OPTION, is_text
from maoi.agent.sensors.rows.dates import Dates, unix_unit_s
from maoi.agent.sensors.rows.entries import frame_of, points_in
from maoi.agent.sensors.rows.names import meaning_of
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings
from maoi.core.tables import is_number
from maoi.core.types.samples import POINT_COLUMNS

Entries = Callable[[], Iterator[tuple[int, Any]]]  # each with its line

_SLOWEST_RADAR_S, _FARTHEST_M = 10, 300
_MAX_DEPTH = 8
_MAX_ENTRIES_OF_FRAME = 16
_FRAME_PERIOD = re.compile(r"\s*frameCfg(?:\s+\S+){4}\s+(\d{1,6}(?:\.\d+)?)\s")


def json_layout(path: Path, settings: SensorSettings, notes: Notes) -> Layout:
    beside: dict[str, Any] = {}
    first = next((entry for _, entry in entries(path, beside)), None)
    if isinstance(first, dict) and "frameData" in first:
        if "cfg" not in beside:  # another program may have saved it after the frames
            with suppress(InputError):  # damage is reported when the replay reaches it
                deque(entries(path, beside), maxlen=0)
        rate_hz = _configured_rate_hz(beside.get("cfg"))
        content = f"a replay of TI's visualizer, {cloud_of(POINT_COLUMNS)}"
        return Layout(
            POINT_COLUMNS, lambda: _visualizer_frames(path, rate_hz is None), rate_hz, content=content
        )
    units, rate_hz = names_in(beside, first), rate_in(beside)
    left_out: tuple[str, ...] = ()
    source: Entries = lambda: entries(path, {})  # noqa: E731
    if (
        isinstance(first, dict)
        and not beside
        and (rate_in(first) or not _is_cloud(first) or _holds_frames(first))
        and _is_alone(source)
    ):
        if found := table_in(first):
            rows, units, rate_hz, left_out = found
            source, first = lambda: ((1, row) for row in rows), rows[0]
    elif units:
        source = partial(_named_rows, path, list(units), beside.get("index"))
    if _is_cloud(first):
        layout = cloud_layout(path, source, settings.radar_columns, notes)
    else:
        layout = table_layout(RecordTable(path, lambda: _records(source), notes, units), settings, notes)
    return replace(layout, rate_hz=rate_hz, left_out=layout.left_out + left_out)


def _named_rows(path: Path, names: list[str], index: Any) -> Iterator[tuple[int, dict[str, Any]]]:
    """pandas puts the rows' times in `index`."""
    for count, (line, entry) in enumerate(entries(path, {})):
        if not isinstance(entry, list):
            raise InputError(f"{path}, line {line}: a row should be a list, as those above it are")
        beside = {"index": index[count]} if isinstance(index, list) and count < len(index) else {}
        yield line, beside | dict(zip(names, entry, strict=False))


def _is_alone(source: Entries) -> bool:
    return len(list(islice(source(), 2))) == 1


def _is_cloud(entry: Any) -> bool:
    try:
        points = points_in(entry)
    except ValueError:  # reported with its line when it is read
        return True
    return points is not None and not _is_batch(entry)


def _holds_frames(document: dict[str, Any]) -> bool:
    return sum(isinstance(inner, dict) and _is_cloud(inner) for inner in document.values()) > 1


def _is_batch(entry: Any) -> bool:
    """A list of records that have no position, as Home Assistant gives one for each entity."""
    if not (isinstance(entry, list) and entry and isinstance(entry[0], dict)):
        return False
    return not any(meaning_of(name).role in POINT_COLUMNS for name in entry[0])


def _configured_rate_hz(cfg: Any) -> float | None:
    """The board's own. The visualizer stamps a frame when it gets round to drawing it."""
    for command in cfg if isinstance(cfg, list) else ():
        if (period_ms := _FRAME_PERIOD.match(str(command))) and float(period_ms[1]) >= 0.1:
            return 1000 / float(period_ms[1])
    return None


def _visualizer_frames(path: Path, with_stamps: bool) -> Iterator[StoredFrame]:
    width = len(POINT_COLUMNS)
    for line, entry in entries(path, {}):
        where = f"{path}, line {line}"
        try:
            frame = entry["frameData"]
            # The visualizer pads the cloud with rows of zeros.
            cloud = frame.get("pointCloud", [])
            cloud = cloud[: int(frame.get("numDetectedPoints", len(cloud)))]
            rows = [point[:width] for point in cloud]
            stamp_s = (
                _number(entry["timestamp"], where) / 1000 if with_stamps and "timestamp" in entry else None
            )
        except (KeyError, TypeError, AttributeError, ValueError, OverflowError):
            raise InputError(f"{where}: not a frame as TI's visualizer saves them") from None
        if len(rows) > MAX_FRAME_POINTS:
            raise too_many_points(where)
        yield StoredFrame(checked_points(rows, width, where), stamp_s)


def cloud_layout(path: Path, source: Entries, wanted: Sequence[str] | None, notes: Notes) -> Layout:
    """Entries are read as they would be from standard input, and may carry a time as well."""

    def clouds() -> Iterator[tuple[str, tuple[str, ...], StoredFrame]]:
        dates = Dates(notes.warn)
        for line, entry in _without_repeating_tracks(source()):
            where = f"{path}, line {line}"
            try:
                frame = frame_of(entry, wanted)
                if frame.is_series:
                    raise ValueError("it has no list of points, as the entries above it do")
                stamp_s = _stamp_s(entry, dates, line, where) if isinstance(entry, dict) else None
            except (ValueError, RecursionError) as error:
                raise InputError(f"{where}: {error}") from None
            yield where, frame.columns, StoredFrame(frame.points, stamp_s, tracks=frame.tracks)

    columns, first = next(((found, frame) for _, found, frame in clouds() if found), (POINT_COLUMNS, None))
    if first and np.abs(first.points).max(initial=0) > _FARTHEST_M:
        notes.warn(
            f"its points reach {np.abs(first.points).max():g}, which is read as metres. "
            "If that is millimetres, name the fields x_mm and y_mm"
        )
    unit_s = _unit_s(source, [frame.stamp_s for _, _, frame in islice(clouds(), 20)], notes)

    def frames() -> Iterator[StoredFrame]:
        for where, found, frame in clouds():
            if found and found != columns:
                raise InputError(
                    f"{where}: its points have {', '.join(found)}, not {', '.join(columns)} as above"
                )
            points = frame.points if found else np.empty((0, len(columns)), np.float32)
            yield StoredFrame(points, frame.stamp_s and frame.stamp_s * unit_s, tracks=frame.tracks)

    return Layout(columns, frames, content=cloud_of(columns))


def _without_repeating_tracks(found: Iterator[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
    """A radar's own points count before the tracks made of them, also in an entry apart."""
    for frame, entries_of_frame in groupby(found, lambda pair: _field(pair[1], "frame")):
        while frame and (some := list(islice(entries_of_frame, _MAX_ENTRIES_OF_FRAME))):
            yield from [pair for pair in some if not _field(pair[1], "target")] or some
        yield from entries_of_frame  # those with no frame number


def _unit_s(source: Entries, stamps: list[float | None], notes: Notes) -> float:
    """The unit of time stamps that state none, and lie too far apart to be a radar's seconds."""
    steps = np.diff([stamp for stamp in stamps if stamp is not None])
    if not len(steps) or (step := float(np.median(steps))) < _SLOWEST_RADAR_S:
        return 1.0
    name, value = next(filter(None, (_field(entry, "time") for _, entry in source())))
    if meaning_of(name).unit_s or not isinstance(value, int | float) or unix_unit_s(value):
        return 1.0
    unit_s = next((unit_s for unit_s in (1e-3, 1e-6) if step * unit_s < _SLOWEST_RADAR_S), 1e-9)
    notes.warn(
        f"'{name}' has no unit and rises by {step:g} a frame, which is taken for {step * unit_s:g} s. "
        f"Name the unit, as in time_s, or give the rate with {RATE_OPTION}"
    )
    return unit_s


def _field(entry: Any, role: str) -> tuple[str, Any] | None:
    fields = entry.items() if isinstance(entry, dict) else ()
    return next(((name, value) for name, value in fields if meaning_of(name).role == role), None)


def _stamp_s(entry: dict[str, Any], dates: Dates, line: int, where: str) -> float | None:
    if (field := _field(entry, "time")) is None:
        return None
    name, value = field
    if isinstance(value, str) and not is_number(value):
        return dates.elapsed_s(value, line)
    stamp = _number(float(value) if isinstance(value, str) else value, where)
    return stamp * (meaning_of(name).unit_s or unix_unit_s(stamp) or 1.0)


def _number(value: Any, where: str) -> float:
    if not (isinstance(value, int | float) and abs(value) < 1e30):
        raise InputError(f"{where}: its time is {json.dumps(value)[:40]}, not a number")
    return float(value)


def _records(source: Entries) -> Iterator[Record]:
    for line, found in source():
        for entry in _batch_in(found):
            yield {
                name: (line, text)
                for name, text in _fields(entry, "" if isinstance(entry, dict) else "value")
            }


def _batch_in(entry: Any) -> list[Any]:
    """The records in an entry: mostly itself, but a message may carry a list of them, each with its time."""
    if _is_batch(entry):
        return list(entry)
    for records in entry.values() if isinstance(entry, dict) else ():
        if isinstance(records, list) and records and (_field(records[0], "time") or timed_values(records[0])):
            rest = {name: value for name, value in entry.items() if value is not records}
            sensor = {"sensor": _name_in(rest)} if timed_values(records[0]) else _sensor_fields(rest)
            rows = (timed_values(record) or record for record in records)
            return [sensor | row if isinstance(row, dict) else row for row in rows]
    return [entry]


def _name_in(labels: dict[str, Any]) -> str:
    return ".".join(text for _, text in _fields(labels, "") if is_text(text))


def _sensor_fields(message: dict[str, Any]) -> dict[str, Any]:
    """What a message says of the sensor holds for each of its records."""
    return {
        name: value
        for name, value in message.items()
        if isinstance(value, str) and (name == "name" or meaning_of(name).role in ("sensor", "unit"))
    }


def _fields(value: Any, name: str, depth: int = 0) -> Iterator[tuple[str, str]]:
    """Nested objects as "outer.inner", and lists as "name1", "name2"."""
    if not isinstance(value, dict | list):
        yield name, "" if value is None else str(int(value) if isinstance(value, bool) else value)
    elif depth < _MAX_DEPTH:
        dot = "." if name and isinstance(value, dict) else ""
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value, start=1):
            yield from _fields(inner, f"{name}{dot}{key}", depth + 1)
