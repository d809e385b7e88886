"""Tables with a row for each point, or for each reading of a time series."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice, pairwise

import numpy as np

from maoi.agent.sensors.files.layouts.layout import (
    MAX_FRAME_POINTS,
    Layout,
    Rows,
    StoredFrame,
    too_many_points,
)
from maoi.agent.sensors.files.layouts.long.keys import long_layout
from maoi.agent.sensors.files.layouts.stamps import Stamps
from maoi.agent.sensors.files.layouts.unpacking import (
    point_by_point,
    times_across,
    without_messages,
    without_units,
)
from maoi.agent.sensors.files.notes import Notes
from maoi.agent.sensors.rows.cells import COLUMNS_OPTION, GAPS, listed
from maoi.agent.sensors.rows.columns import COUNTING_ROWS, choose_columns, holds_cloud, rises_steadily
from maoi.agent.sensors.rows.framing import SAMPLE_ROWS, Framing
from maoi.agent.sensors.rows.roles import Roles
from maoi.agent.sensors.rows.tracked import stated_presence
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings
from maoi.core.tables import is_number

_SAMPLE_CELLS = 50_000

Drop = Callable[[int, Exception], None]


def table_layout(table: Rows, settings: SensorSettings, notes: Notes, drop: Drop | None = None) -> Layout:
    """With `drop`, a row that lacks a number goes there with its line, and is no error."""
    if not (sample := _sample(table)):
        raise InputError(f"{table.path} has no rows of numbers")
    for unpack in (times_across, without_units, point_by_point, partial(without_messages, warn=notes.warn)):
        if unpacked := unpack(table, sample):
            table, sample = unpacked, _sample(unpacked)
    roles = Roles(table, sample, settings.radar_columns)
    if not (table.has_header or drop or settings.radar_columns or roles.time) and len(table.header) > 1:
        _doubt_unnamed(roles, notes)
    if not holds_cloud(roles) and (layout := long_layout(table, roles, settings, notes)):
        return layout
    return _Reader(table, roles, settings, notes, drop).layout()


def _sample(table: Rows) -> list[list[str]]:
    return [cells for _, cells in islice(table.rows(), min(SAMPLE_ROWS, _SAMPLE_CELLS // len(table.header)))]


def _doubt_unnamed(roles: Roles, notes: Notes) -> None:
    first, cause = roles.numbers(0), f"has no header for its {len(roles.names)} columns"
    is_steady = rises_steadily(first) or (len(first) > 2 * COUNTING_ROWS and len(set(first)) == 1)
    if first and first == sorted(first) and not is_steady:  # it may number a radar's frames
        raise roles.unsettled(cause, "frame,x,y,z,velocity")
    notes.warn(f"it {cause}, and each is read as a time series. Name them as in {COLUMNS_OPTION}time,a,b")


class _Reader:
    def __init__(
        self, table: Rows, roles: Roles, settings: SensorSettings, notes: Notes, drop: Drop | None
    ) -> None:
        self._table, self._roles, self._notes, self._drop = table, roles, notes, drop
        self._columns = columns = choose_columns(roles, notes.warn, is_lossy=drop is not None)
        self._framing = Framing(roles, columns, notes.warn)
        has_stamps = roles.time and not settings.radar_rate_hz and not self._framing.is_one_frame
        self._stamps = Stamps(roles, columns.is_cloud, notes.warn) if has_stamps else None
        self._sensor = listed([roles.first(at) for at in roles.sensors() if not columns.is_cloud])
        self._full_names = [f"{self._sensor} {name}" for name in columns.names]
        strengths = (
            at for at, one in enumerate(roles.meanings) if one.role == "strength" and roles.numbers(at)
        )
        self._strength = next(strengths, None) if columns.is_cloud and not columns.is_tracker else None
        if roles.frame is not None:
            self._require_order(roles.cells[roles.frame])

    def layout(self) -> Layout:
        columns = self._columns
        return Layout(
            columns.names,
            self._frames,
            is_series=not columns.is_cloud,
            content=columns.understood + (f", from {self._sensor}" if self._sensor else ""),
            clock=self._stamps.clock if self._stamps else "",
            left_out=columns.left_out,
        )

    def _frames(self) -> Iterator[StoredFrame]:
        read_stamp, opens = self._stamps.reader() if self._stamps else None, self._framing.starts()
        points: list[list[float]] | None = None
        stamp_s = number = None
        strengths: list[float] = []
        has_gap = False
        for line, cells in self._table.rows():
            if (found := self._points(cells, line)) is None:
                has_gap = has_gap or self._tell_of_gap(cells, line)
                continue
            if opens(cells) or points is None:
                if points is not None:
                    yield self._frame(points, strengths, stamp_s, number)
                points, strengths = [], []
                stamp_s = read_stamp(cells, line) if read_stamp else None
                number = self._frame_number(cells, line)
            points += found
            if found and self._strength is not None:
                with suppress(InputError):  # presence can do without this frame's strengths
                    strengths.append(self._table.number(cells[self._strength], line))
            if len(points) > MAX_FRAME_POINTS:
                raise too_many_points(f"{self._table.path}, line {line}")
            if not self._columns.is_cloud:  # it is whole, even if the next row is damaged
                yield self._frame(points, strengths, stamp_s, number)
                points = None
        if points is not None:
            yield self._frame(points, strengths, stamp_s, number)

    def _points(self, cells: list[str], line: int) -> list[list[float]] | None:
        try:
            return self._framing.points(cells, line)
        except InputError as error:
            if self._drop is None:
                raise
            self._drop(line, error)
            return None

    def _tell_of_gap(self, cells: list[str], line: int) -> bool:
        if word := next((cell for cell in cells if cell.lower() in GAPS), None):
            self._notes.warn(f"line {line}: '{word}' is no reading. Such rows are left out, as gaps")
        return word is not None

    def _frame_number(self, cells: list[str], line: int) -> float | None:
        cell = "" if self._roles.frame is None else cells[self._roles.frame]
        return self._table.number(cell, line, "frame") if is_number(cell) else None

    def _frame(
        self, points: list[list[float]], strengths: list[float], stamp_s: float | None, number: float | None
    ) -> StoredFrame:
        frame = self._framing.frame(points)
        is_named = frame.is_series and self._sensor
        present = stated_presence(self._full_names, frame.points[0]) if is_named else frame.present
        known = np.array(strengths, np.float32) if strengths and len(strengths) == len(points) else None
        return StoredFrame(frame.points, stamp_s, number, present, frame.tracks, known)

    def _require_order(self, keys: tuple[str, ...]) -> None:
        steps = [
            int(b) - int(a)
            for a, b in pairwise(key for key in keys if key.isdecimal() and len(key) < 20)
            if a != b
        ]
        backward = sum(step < 0 for step in steps)
        # A counter that restarts, however often, goes up by one in between.
        if backward > 2 and sum(step == 1 for step in steps) < backward:
            raise InputError(f"{self._table.path}: its rows are not in the order of their frames; sort them")
