"""Tables in which each row holds the readings of one sensor among several. They are set side by side.

The sensors may follow each other whole, so unlike any other layout this one is held in memory.
"""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from maoi.agent.sensors.files.layouts.layout import Layout, Rows, StoredFrame, cloud_of
from maoi.agent.sensors.files.layouts.stamps import Stamps
from maoi.agent.sensors.files.notes import Notes
from maoi.agent.sensors.rows.cells import (
    COLUMNS_OPTION,
    GAPS,
    MAX_COLUMNS,
    MAX_VALUE,
    STATES,
    is_reading,
    is_text,
    listed,
    unusable,
)
from maoi.agent.sensors.rows.columns import no_reading
from maoi.agent.sensors.rows.dates import is_date
from maoi.agent.sensors.rows.framing import presence_reader
from maoi.agent.sensors.rows.names import name_by_sensor, sensor_key
from maoi.agent.sensors.rows.roles import KEYS, Roles
from maoi.agent.sensors.rows.tracked import Tracked, says_untracked, tracked_among
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings

MAX_READINGS = 10_000_000
_SEARCHED_ROWS = 50_000  # for a second sensor, in a column whose name does not promise one
_MAX_SENSORS = 4096
_BLOCK_FRAMES = 4096
_UNTRACKED = math.inf  # stands for a radar's empty slot until it is known whether points are wanted
_RADAR_RANGE_M = 20
_NO_READINGS = (*KEYS, "part of a time", "counter", "label", "identity", "target", "unit")


def long_layout(table: Rows, roles: Roles, settings: SensorSettings, notes: Notes) -> Layout | None:
    """None for a table of one sensor, or of several that already stand side by side."""
    candidates, is_sparse = _varying(table, roles), _is_sparse(roles)
    if not candidates and not is_sparse:
        return None
    stamps = Stamps(roles, False, notes.warn) if roles.time and not settings.radar_rate_hz else None
    keys = _keys(table, roles, candidates, stamps or _quiet_stamps(roles))
    if not keys and not is_sparse:
        return None
    for at in keys:
        if roles.meanings[at].role is None and is_reading(roles.first(at)):
            notes.warn(
                f"'{roles.title(at)}' is read as the number of a row's sensor. If it is a reading, "
                f"say so with {COLUMNS_OPTION}sensor=none"
            )
    return _Wide(_Readings(table, roles, keys, stamps or _quiet_stamps(roles)), roles, notes).layout()


def _quiet_stamps(roles: Roles) -> Stamps | None:
    """Where the rate is set, times still tell which rows belong together, if they can be read."""
    is_readable = roles.time and (roles.numbers(roles.time[-1]) or is_date(roles.first(roles.time[-1])))
    return Stamps(roles, False, lambda _: None) if is_readable else None


def _varying(table: Rows, roles: Roles) -> list[int]:
    """The columns that may say which sensor a row is from, the surest first, if they hold several."""
    sure = roles.sensors()
    found: dict[int, set[str]] = {at: set() for at in sure + roles.numbered_sensors()[:1]}
    for at, cells in enumerate(() if "sensor" in roles.assigned else roles.cells):
        role = roles.meanings[at].role
        is_table = roles.names[at] == "table"  # InfluxDB numbers each series
        is_word = role in (None, "tally", "counter") and all(map(is_text, cells)) and not is_date(cells[0])
        is_named_so = role in ("sensor", "identity", "target") or is_table
        if at not in roles.time and at not in roles.picked and (is_word or is_named_so):
            found.setdefault(at, set())
    with suppress(InputError):  # damage is reported when the replay reaches it
        for _, row in islice(table.rows(), 0 if not found else None if sure else _SEARCHED_ROWS):
            for at, seen in found.items():
                if row[at] and len(seen) <= MAX_COLUMNS:
                    seen.add(row[at])
    varying = [at for at, seen in found.items() if len(seen) > 1 and (at in sure or len(seen) <= MAX_COLUMNS)]
    return sorted(
        varying, key=lambda at: at not in sure and not is_text(roles.first(at))
    )  # names before numbers


def _is_sparse(roles: Roles) -> bool:
    """Whether a sensor's column is mostly empty between its readings, on the rows of the others."""
    for at, cells in enumerate(roles.cells if roles.time else ()):
        if roles.meanings[at].role not in _NO_READINGS and is_reading(roles.first(at)):
            marks = "".join("1" if cell else "0" for cell in cells).strip("0")
            if marks.count("0") > max(2, len(marks) / 4) and (not roles.picked or at in roles.picked):
                return True
    return False


def _keys(table: Rows, roles: Roles, candidates: list[int], stamps: Stamps | None) -> list[int]:
    """Those that tell sensors apart. An unsure one must explain why times repeat or go back."""
    sure = roles.sensors() or roles.numbered_sensors()[:1]
    if candidates == sure[:1] or not candidates:
        return candidates
    read_stamp = stamps.reader() if stamps else None
    numbers: list[dict[str, int]] = [{} for _ in candidates]
    codes, times_s = array("i"), array("d")
    for line, row in islice(table.rows(), MAX_READINGS if sure else _SEARCHED_ROWS):
        if not stamps or stamps.text(row):
            times_s.append(read_stamp(row, line) if read_stamp else len(times_s))
            codes.extend(
                known.setdefault(row[at], len(known)) for at, known in zip(candidates, numbers, strict=True)
            )
    times, groups = np.array(times_s), np.zeros(len(times_s), np.int64)
    keys: list[int] = []
    for at, code in zip(candidates, np.array(codes).reshape(len(times), -1).T, strict=True):
        finer = np.unique(groups * (int(code.max()) + 1) + code, return_inverse=True)[1]
        rows_each = len(times) / (finer.max() + 1)
        takes_turns = is_text(roles.first(at)) and np.mean(np.diff(code) != 0) > 0.6 and rows_each >= 3
        explains = 2 * _disorder(times, finer) < _disorder(times, groups) and rows_each >= 2
        if finer.max() > groups.max() and (at in sure or explains or takes_turns):
            keys, groups = [*keys, at], finer
    return keys


def _disorder(times_s: NDArray[np.float64], groups: NDArray[np.int64]) -> int:
    """How often, within a group, the time fails to advance."""
    order = np.argsort(groups, kind="stable")
    return int(((np.diff(times_s[order]) <= 0) & (np.diff(groups[order]) == 0)).sum())


class _Readings:
    """Every cell that is a reading. Where a sensor says that it has none, the value is NaN."""

    def __init__(self, table: Rows, roles: Roles, keys: list[int], stamps: Stamps | None) -> None:
        self.keys, self.stamps = keys, stamps
        self.sensors: dict[str, int] = {}
        self.row_sensors, self.row_times_s = array("i"), array("d")
        self.units: dict[str, str] = {}
        # By sensor and column: the rows that hold it, and its values there.
        self.series: dict[tuple[str, int], tuple[array[int], array[float]]] = defaultdict(
            lambda: (array("i"), array("f"))
        )
        skipped = {*keys, *roles.time, *roles.sensors()}
        self._positions = (
            roles.picked
            or [
                at
                for at, meaning in enumerate(roles.meanings)
                if at not in skipped
                and meaning.role not in _NO_READINGS
                and roles.names[at] not in ("", "-")
                and not (meaning.role == "tally" and no_reading(roles, at))
            ]
            or [at for at in range(len(roles.names)) if at not in skipped and not roles.names[at]]
        )
        self._table, self._roles = table, roles
        self._load(roles.holder("unit"))

    def _load(self, unit_at: int | None) -> None:
        read_stamp = self.stamps.reader() if self.stamps else None
        sensor, count = "", 0
        spellings: dict[str, str] = {}
        for line, cells in self._table.rows():
            # Merged cells and terse exports name a sensor on its first row only.
            sensor = ".".join(cells[at] for at in self.keys if cells[at]) or sensor
            sensor = spellings.setdefault(sensor_key(sensor), sensor)
            if self.stamps and not self.stamps.text(cells):
                self.series.setdefault((sensor, -1), (array("i"), array("f")))
                continue
            row = len(self.row_sensors)
            self.row_sensors.append(self.sensors.setdefault(sensor, len(self.sensors)))
            self.row_times_s.append(read_stamp(cells, line) if read_stamp else 0.0)
            if unit_at is not None and cells[unit_at]:
                self.units[sensor] = cells[unit_at]
            for at in self._positions:
                if cells[at]:
                    rows, values = self.series[sensor, at]
                    rows.append(row)
                    values.append(
                        _UNTRACKED if says_untracked(sensor, cells[at]) else self._value(cells[at], line, at)
                    )
                    count += 1
            if max(count, row) > MAX_READINGS or len(self.sensors) > _MAX_SENSORS:
                raise InputError(
                    f"{self._table.path}, line {line}: a table of several sensors may hold {MAX_READINGS:,} "
                    f"readings of {_MAX_SENSORS:,} sensors; export a shorter time, or fewer sensors"
                )

    def _value(self, cell: str, line: int, at: int) -> float:
        if (state := STATES.get(cell.lower())) is not None:
            return state
        try:
            value = self._table.number(cell, line, self._roles.title(at))
        except InputError:
            if is_reading(cell):  # infinite, or with a doubtful decimal mark
                raise
            return math.nan
        if abs(value) > MAX_VALUE:
            raise InputError(f"{self._table.path}, line {line}: {unusable(value)}")
        return value


class _Wide:
    """A sensor keeps its reading until its next. A frame ends before a sensor speaks twice, or at a pause."""

    def __init__(self, readings: _Readings, roles: Roles, notes: Notes) -> None:
        self._readings, self._roles, self._notes = readings, roles, notes
        self._left_out: list[str] = []
        self._units: dict[str, str] = {}
        series = self._chosen()
        self._tracked = None if roles.assigned.get("frame", 0) is None else self._radar_in(series)
        for _, values in series.values():
            values[values == _UNTRACKED] = 0 if self._tracked else math.nan
        frame_of_row, self._times_s = self._rounds([rows for rows, _ in series.values()])
        self._columns = {}
        for name, (rows, values) in series.items():
            order = np.argsort(frame_of_row[rows], kind="stable")
            self._columns[name] = frame_of_row[rows][order], values[order]
        self._is_known = self._known_frames()

    def layout(self) -> Layout:
        readings, roles, names = self._readings, self._roles, tuple(self._columns)
        by = f", set side by side by {listed([roles.title(at) for at in readings.keys])}" * bool(
            readings.keys
        )
        shown = listed([f"{name} in {self._units[name]}" if name in self._units else name for name in names])
        content = f"{cloud_of(self._tracked.columns)}, from" if self._tracked else "a time series of"
        return Layout(
            self._tracked.columns if self._tracked else names,
            self._frames,
            is_series=not self._tracked,
            content=f"{content} {shown}{by}, each held until its next reading",
            clock=readings.stamps.clock if readings.stamps else "",
            left_out=tuple(self._left_out),
        )

    def _frames(self) -> Iterator[StoredFrame]:
        presence, known = presence_reader(tuple(self._columns)), np.flatnonzero(self._is_known)
        for start in range(0, len(known), _BLOCK_FRAMES):
            frames = known[start : start + _BLOCK_FRAMES]
            block = np.column_stack([self._held(name, frames) for name in self._columns])
            for row, time_s in zip(block, self._times_s[frames].tolist(), strict=True):
                points = self._tracked.points(row) if self._tracked else row[None]
                present = bool(len(points)) if self._tracked else presence(row)
                yield StoredFrame(points, time_s if self._readings.stamps else None, None, present)

    def _radar_in(self, series: dict[str, tuple[NDArray[np.int32], NDArray[np.float32]]]) -> Tracked | None:
        """If there is one, `series` is cut down to its columns."""
        names = list(series)
        if not (tracked := tracked_among(names, [self._units.get(name, "") for name in names])):
            return None
        used = {names[at]: series.pop(names[at]) for slot in tracked.slots for at in slot}
        self._left_out[:0] = series
        series.clear()
        series.update(used)
        y = used[names[tracked.slots[0][1]]][1]
        if not tracked.units[1] and (np.abs(y[np.isfinite(y)]) > _RADAR_RANGE_M).any():
            self._notes.warn("its targets' positions have no unit, and millimetres are assumed")
            tracked = tracked._replace(units=("mm", "mm", *tracked.units[2:]))
        return tracked._replace(slots=np.arange(len(used)).reshape(len(tracked.slots), -1).tolist())

    def _held(self, name: str, frames: NDArray[np.intp]) -> NDArray[np.float32]:
        reported, values = self._columns[name]
        last = np.searchsorted(reported, frames, side="right") - 1
        return np.where(last >= 0, values[last], np.float32(math.nan))

    def _chosen(self) -> dict[str, tuple[NDArray[np.int32], NDArray[np.float32]]]:
        roles, chosen, known_names = self._roles, {}, {}
        wanted = {entry.casefold(): entry for entry in roles.not_found}
        used_sensors, used_positions = set(), {*self._readings.keys, *roles.time}
        for (sensor, at), (rows, stored) in self._readings.series.items():
            values = np.array(stored, np.float32)
            if np.isnan(values).all():
                continue
            name = name_by_sensor(sensor, " ".join(roles.names[at].split()) or "value")
            name = f"{name} ({at + 1})" if name in known_names else name
            known_names[name] = aliases = {name.casefold(), sensor.casefold()}
            if not wanted or aliases & set(wanted):
                chosen[name] = np.array(rows, np.int32), values
                used_sensors.add(sensor)
                used_positions.add(at)
                if unit := roles.table.units[at] or self._readings.units.get(sensor):
                    self._units[name] = unit
        if missing := set(wanted).difference(*known_names.values()):
            raise InputError(
                f"sensors.radar_columns: {roles.table.path} has no '{wanted[min(missing)]}'; "
                f"it has {listed(list(known_names), 30)}"
            )
        if not chosen:
            raise InputError(f"{roles.table.path} has no column of numbers to use: it has {roles.listing()}")
        if len(chosen) > MAX_COLUMNS:
            cause = f"has {len(chosen)} columns of values, past the limit of {MAX_COLUMNS}"
            raise roles.unsettled(cause, listed(list(chosen)[:2]).replace(", ", ","))
        self._left_out += dict.fromkeys(
            sensor for sensor, _ in self._readings.series if sensor not in used_sensors
        )
        self._left_out += [
            name
            for at, name in enumerate(roles.names)
            if name and at not in used_positions and not (self._units and roles.meanings[at].role == "unit")
        ]
        return chosen

    def _rounds(self, columns: list[NDArray[np.int32]]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Each row's frame, and each frame's time: that of its last row."""
        readings = self._readings
        rows = np.unique(np.concatenate(columns))
        sensors, times_s = np.array(readings.row_sensors)[rows], np.array(readings.row_times_s)[rows]
        if not readings.keys:  # then a row is told by the columns that it fills
            sensors = np.zeros(len(rows), np.int32)
            for column in columns:
                sensors = np.unique(2 * sensors + np.isin(rows, column), return_inverse=True)[1]
        turns, pause_s = np.zeros(len(rows), np.int64), math.inf
        for sensor in np.unique(sensors):
            own = np.flatnonzero(sensors == sensor)
            own = own[np.argsort(times_s[own], kind="stable")]
            turns[own] = np.arange(len(own)) - np.searchsorted(
                times_s[own], times_s[own]
            )  # at the same stamp
            if len(steps_s := np.diff(np.unique(times_s[own]))):
                pause_s = min(pause_s, 0.9 * float(np.median(steps_s)))
        takes_turns = not readings.stamps and np.count_nonzero(np.diff(sensors)) >= len(np.unique(sensors))
        order = np.arange(len(rows)) if takes_turns else np.lexsort((turns, times_s))
        frame_of_row, ends_s = np.zeros(len(readings.row_sensors), np.int64), array("d")
        heard: set[int] = set()
        start_s = -math.inf
        for row, sensor, time_s in zip(rows[order], sensors[order], times_s[order], strict=True):
            if not ends_s or sensor in heard or time_s - start_s > pause_s:
                heard, start_s = set(), time_s
                ends_s.append(time_s)
            heard.add(sensor)
            frame_of_row[row], ends_s[-1] = len(ends_s) - 1, time_s
        return frame_of_row, np.array(ends_s)

    def _known_frames(self) -> NDArray[np.bool_]:
        """Those in which every column has a value. One that would cost half of them is left out."""
        frames = np.arange(len(self._times_s))
        shares = {name: np.mean(~np.isnan(self._held(name, frames))) for name in self._columns}
        rare = [name for name, share in shares.items() if share <= max(shares.values()) / 2]
        if rare and not self._tracked:
            self._notes.warn(f"left out for having no reading half of the time or more: {listed(rare)}")
            self._left_out[:0] = rare
            self._columns = {name: column for name, column in self._columns.items() if name not in rare}
        is_known = np.ones(len(frames), bool)
        for name in self._columns:
            is_known &= ~np.isnan(self._held(name, frames))
        if not is_known.any():
            raise self._roles.unsettled(
                "has no moment at which all its sensors have a reading", next(iter(shares))
            )
        if not is_known.all():
            self._notes.warn(
                f"{np.count_nonzero(~is_known):,} of {len(frames):,} frames are left out as gaps, "
                f"since a sensor had no reading yet or was {GAPS[0]}. "
                f"To use only some sensors, name them with {COLUMNS_OPTION}..."
            )
        return is_known
