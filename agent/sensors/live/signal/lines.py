"""Lines of text from a port or a pipe into signal frames."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from maoi.agent.sensors.live.signal.readings import SteadyColumns
from maoi.agent.sensors.rows.cells import MAX_COLUMNS, is_missing, listed
from maoi.agent.sensors.rows.columns import COUNTING_ROWS, Columns, choose_columns
from maoi.agent.sensors.rows.entries import MAX_POINTS, frame_of
from maoi.agent.sensors.rows.framing import Framing
from maoi.agent.sensors.rows.names import name_by_sensor
from maoi.agent.sensors.rows.printed.lines import BY_SENSOR, Cloud, PrintedLines, is_esphomes
from maoi.agent.sensors.rows.printed.turns import Row
from maoi.agent.sensors.rows.roles import Roles
from maoi.agent.sensors.rows.tracked import frame_from, says_untracked, slots_of_sensors
from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.errors import InputError

log = logging.getLogger(__name__)

MAX_LINE_BYTES = 1 << 20
_LINE_END = re.compile(rb"[\r\n]")
_MAX_HEADERS = 16
_STUDIED_ROWS = 2 * COUNTING_ROWS
_PATIENCE_ROWS = 3  # a sensor's first readings are often NaN


class LineParser:
    """Feed it bytes as they come. A line that cannot be used is dropped, and counted in `broken_frames`."""

    def __init__(self, wanted: Sequence[str] | None = None) -> None:
        self.broken_frames = 0
        self.problem: str | None = None  # with the newest line that was dropped
        self._wanted = wanted
        self._steady, self._printed = SteadyColumns(), PrintedLines()
        self._tables: dict[tuple[str, ...], _Table] = {}
        self._pending = b""
        self._may_be_cut = False

    def restart(self) -> None:
        """The next bytes may start in mid-line."""
        self._pending, self._may_be_cut = b"", True
        self._printed.restart()
        for table in self._tables.values():
            table.restart()

    def feed(self, data: bytes) -> list[SignalFrame]:
        *lines, self._pending = _LINE_END.split(self._pending + data)
        frames = [frame for line in lines for frame in self._read(line.decode(errors="replace"))]
        if len(self._pending) > MAX_LINE_BYTES:
            self.broken_frames += 1
            self.problem = f"a line is longer than the limit of {MAX_LINE_BYTES:,} bytes"
            self.restart()
        return frames

    def finish(self) -> list[SignalFrame]:
        """At the end of the input: a last line with no line end, and whatever was still being gathered."""
        frames = self.feed(b"\n") + self._frames(self._printed.finish(), "")
        for frame in (frame for table in self._tables.values() for frame in table.close()):
            try:
                frames.append(self._steady.check(frame))
            except ValueError:
                self.broken_frames += 1
        return frames

    def _read(self, text: str) -> list[SignalFrame]:
        may_be_cut, self._may_be_cut = self._may_be_cut, False
        has_digit = any(map(str.isdigit, text))
        if not text.strip() or (may_be_cut and has_digit and not self._printed.may_be_header(text)):
            return []
        try:
            rows = self._printed.read(text)
        except (ValueError, RecursionError) as error:
            self._drop(text, error)
            return []
        if not rows and not self._tables and is_esphomes(text):
            self.problem = "ESPHome prints no states here: set its logger's level to VERBOSE"
        elif not rows and not has_digit:
            self.problem = f"the line {text[:60]!r} holds no number"
        return self._frames(rows, text)

    def _frames(self, rows: Sequence[Row | Cloud], text: str) -> list[SignalFrame]:
        frames = []
        for row in rows:
            try:
                for frame in self._framed(row):
                    frames.append(self._steady.check(frame))
            except (ValueError, InputError, RecursionError) as error:
                self._drop(text, error)
        return frames

    def _framed(self, row: Row | Cloud) -> Iterator[SignalFrame]:
        if isinstance(row, Cloud):
            yield frame_of(row.entry, self._wanted)
            return
        if row.header not in self._tables:
            if len(self._tables) >= _MAX_HEADERS:
                del self._tables[next(iter(self._tables))]
            self._tables[row.header] = _Table(row, self._wanted)
        table = self._tables[row.header]
        yield from table.add(row.cells)
        if table.reconsider():
            self._steady.columns = None

    def _drop(self, text: str, error: Exception) -> None:
        self.broken_frames += 1
        self.problem = f"cannot use the line {text[:60]!r}: {error}"


class _Table:
    """The rows under one header. Its columns are chosen as a file's are, from the first row at once.

    A counter, or a column that numbers sensors, shows only later. So they are chosen again after a few rows.
    """

    path = "it"

    def __init__(self, row: Row, wanted: Sequence[str] | None) -> None:
        self.has_header, self.header, self.units = any(row.header), row.header, row.units
        self._wanted = wanted
        self._framing: Framing | None = None
        self._waited = 0
        self._first_rows: list[list[str]] | None = []  # None once studied
        self._points: list[list[float]] | None = None  # of the frame being gathered
        self._newest: dict[str, dict[str, float]] = {}  # of each sensor
        self._heard: set[str] = set()  # since the last frame
        self._sensor_units: dict[str, str] = {}

    def number(self, cell: str, line: int, column: str | None = None) -> float:
        try:
            if math.isfinite(value := float(cell)):
                return value
        except ValueError:
            pass
        raise InputError(f"'{column}' is {cell[:40] or 'missing'}, not a finite number")

    def restart(self) -> None:
        self._points = None
        if self._framing:
            self._opens = self._framing.starts()

    def add(self, cells: list[str]) -> Iterator[SignalFrame]:
        if self.header == BY_SENSOR and cells[-1] and says_untracked(cells[0], cells[1]):
            cells = [cells[0], "0", cells[-1]]
        framing = self._framing or self._choose(cells)
        if self._sensors:
            yield from self._add_by_sensor(framing, cells)
            return
        if self._opens(cells):
            yield from self.close()
        if (points := framing.points(cells, 0)) is None:
            raise ValueError("the sensor has no reading")
        self._points = self._points or []
        if len(self._points) + len(points) > MAX_POINTS:
            raise ValueError(f"a frame is past the limit of {MAX_POINTS:,} points")
        self._points += points
        if self._first_rows is not None and (framing.is_by_row or not self._columns.is_cloud):
            self._first_rows.append(cells)
        if framing.is_by_row or not self._columns.is_cloud:
            yield from self.close()

    def reconsider(self) -> bool:
        """Whether the columns were chosen again."""
        if self._first_rows is None or len(self._first_rows) < _STUDIED_ROWS:
            return False
        rows, self._first_rows = self._first_rows, None
        with suppress(InputError):  # then the first choice stands
            roles = Roles(self, rows, self._wanted)
            warnings: list[str] = []
            columns = choose_columns(roles, warnings.append, is_lossy=True)
            for warning in warnings if columns.names != self._columns.names else ():
                log.warning("From now on, %s", warning)
            self._use(roles, columns)
            return True
        return False

    def close(self) -> list[SignalFrame]:
        points, self._points = self._points, None
        return [] if points is None or self._framing is None else [self._framing.frame(points)]

    def _choose(self, cells: list[str]) -> Framing:
        roles = Roles(self, [cells], self._wanted)
        self._sensor_names: list[str] = []
        if roles.sensors():
            self._sensor_names, roles.not_found = roles.not_found, []
        if roles.not_found:
            raise ValueError(
                f"sensors.radar_columns asks for '{roles.not_found[0]}', and it has {listed(self.header)}"
            )
        columns = choose_columns(roles, lambda _: None, is_lossy=True)
        lacking = [
            name for name, cell in zip(self.header, cells, strict=True) if is_missing(cell) and (name or cell)
        ]
        if lacking and not (columns.is_cloud or roles.sensors()) and self._waited < _PATIENCE_ROWS:
            self._waited += 1
            raise ValueError(f"'{lacking[0] or 'a value'}' is missing")
        return self._use(roles, columns)

    def _use(self, roles: Roles, columns: Columns) -> Framing:
        self._columns, self._framing = columns, Framing(roles, columns, lambda _: None, is_live=True)
        self._sensors = [] if columns.is_cloud else roles.sensors() or roles.numbered_sensors()[:1]
        self._opens = self._framing.starts()
        return self._framing

    def _add_by_sensor(self, framing: Framing, cells: list[str]) -> Iterator[SignalFrame]:
        """Each sensor keeps its reading until its next. A frame ends when all have spoken, or one twice."""
        sensor = ".".join(cells[at] for at in self._sensors)
        if self._sensor_names and sensor not in self._sensor_names:
            return
        if sensor in self._heard:
            yield self._side_by_side()
        try:
            points = framing.points(cells, 0)
        except InputError:
            points = None
        if not points:
            self._newest.pop(sensor, None)
            self._sensor_units.pop(sensor, None)
            raise ValueError(f"'{sensor[:80]}' has no reading")
        if sensor not in self._newest and (len(self._newest) + 1) * len(points[0]) > MAX_COLUMNS:
            raise ValueError(f"it is past the limit of {MAX_COLUMNS} columns")
        is_known = sensor in self._newest
        self._newest[sensor] = dict(zip(self._columns.names, points[0], strict=True))
        self._sensor_units[sensor] = cells[-1] if self.header == BY_SENSOR else ""
        self._heard.add(sensor)
        if is_known and self._heard == set(self._newest):
            yield self._side_by_side()

    def _side_by_side(self) -> SignalFrame:
        self._heard.clear()
        row = {
            name_by_sensor(sensor, name) if len(self._newest) > 1 else name: value
            for sensor, values in self._newest.items()
            for name, value in values.items()
        }
        names, values = tuple(row), np.array([list(row.values())], np.float64)
        slots = slots_of_sensors(names, [self._sensor_units.get(name, "") for name in names])
        return (
            slots.frame(values[0])
            if slots and all(slots.units)
            else frame_from(values, names, is_series=True)
        )
