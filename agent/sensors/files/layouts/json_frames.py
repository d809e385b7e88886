"""JSON: the replay files of TI's visualizer, a point cloud in each entry, or an entry for each row."""

import json
import logging
import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from maoi.agent.sensors.files.layouts.dates import Dates
from maoi.agent.sensors.files.layouts.json_stream import entries
from maoi.agent.sensors.files.layouts.layout import (
    MAX_FRAME_POINTS,
    Layout,
    StoredFrame,
    checked_points,
    too_many_points,
)
from maoi.agent.sensors.files.layouts.names import meaning_of
from maoi.agent.sensors.files.layouts.records import Record, RecordTable
from maoi.agent.sensors.files.layouts.stamps import unix_unit_s
from maoi.agent.sensors.files.layouts.table import table_layout
from maoi.agent.sensors.live.signal.readings import frame_of
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.samples import POINT_COLUMNS

log = logging.getLogger(__name__)

_MAX_DEPTH = 8
_FRAME_PERIOD = re.compile(r"\s*frameCfg(?:\s+\S+){4}\s+(\d{1,6}(?:\.\d+)?)\s")


def json_layout(path: Path, settings: SensorSettings) -> Layout:
    beside: dict[str, Any] = {}
    first = next((entry for _, entry in entries(path, beside)), None)
    if isinstance(first, dict) and "frameData" in first:
        if "cfg" not in beside:  # another program may have saved it after the frames
            with suppress(InputError):  # damage is reported when the replay reaches it
                deque(entries(path, beside), maxlen=0)
        rate_hz = _configured_rate_hz(beside.get("cfg"))
        return Layout(POINT_COLUMNS, lambda: _visualizer_frames(path, rate_hz is None), rate_hz)
    points = first.get("points") if isinstance(first, dict) else first
    if isinstance(points, list) and all(isinstance(point, list | dict) for point in points):
        return _cloud_layout(path, settings.radar_columns)
    return table_layout(RecordTable(path, lambda: _records(path)), settings)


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


def _cloud_layout(path: Path, wanted: Sequence[str] | None) -> Layout:
    """Entries are read as they would be from standard input, and may carry a time as well."""
    columns = next((found for _, found, _ in _clouds(path, wanted) if found), POINT_COLUMNS)

    def frames() -> Iterator[StoredFrame]:
        for where, found, frame in _clouds(path, wanted):
            if found and found != columns:
                raise InputError(
                    f"{where}: its points have {', '.join(found)}, not {', '.join(columns)} as above"
                )
            yield frame if found else frame._replace(points=np.empty((0, len(columns)), np.float32))

    return Layout(columns, frames)


def _clouds(path: Path, wanted: Sequence[str] | None) -> Iterator[tuple[str, tuple[str, ...], StoredFrame]]:
    dates = Dates(lambda message: log.warning("%s, %s", path, message))
    for line, entry in entries(path, {}):
        where = f"{path}, line {line}"
        try:
            frame = frame_of(entry, wanted)
            if frame.is_series:
                raise ValueError("it has no list of points, as the entries above it do")
            stamp_s = _stamp_s(entry, dates, line, where) if isinstance(entry, dict) else None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{where}: {error}") from None
        yield where, frame.columns, StoredFrame(frame.points, stamp_s)


def _stamp_s(entry: dict[str, Any], dates: Dates, line: int, where: str) -> float | None:
    for name, value in entry.items():
        if (meaning := meaning_of(name)).role == "time":
            if isinstance(value, str):
                return dates.elapsed_s(value, line)
            stamp = _number(value, where)
            return stamp * (meaning.unit_s or unix_unit_s(stamp) or 1.0)
    return None


def _number(value: Any, where: str) -> float:
    if not (isinstance(value, int | float) and abs(value) < 1e30):
        raise InputError(f"{where}: its time is {json.dumps(value)[:40]}, not a number")
    return float(value)


def _records(path: Path) -> Iterator[Record]:
    for line, entry in entries(path, {}):
        yield {
            name: (line, text) for name, text in _fields(entry, "" if isinstance(entry, dict) else "value")
        }


def _fields(value: Any, name: str, depth: int = 0) -> Iterator[tuple[str, str]]:
    """Nested objects as "outer.inner", and lists as "name1", "name2"."""
    if not isinstance(value, dict | list):
        yield name, "" if value is None else str(int(value) if isinstance(value, bool) else value)
    elif depth < _MAX_DEPTH:
        dot = "." if name and isinstance(value, dict) else ""
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value, start=1):
            yield from _fields(inner, f"{name}{dot}{key}", depth + 1)
