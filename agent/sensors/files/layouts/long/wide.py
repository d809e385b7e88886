"""The sensors of a long table, side by side."""

import math
from array import array
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from maoi.agent.sensors.files.layouts.layout import Layout, StoredFrame, cloud_of
from maoi.agent.sensors.files.layouts.long.readings import UNTRACKED, Readings
from maoi.agent.sensors.files.notes import Notes
from maoi.agent.sensors.hilink.reports import FARTHEST_M
from maoi.agent.sensors.rows.cells import (
    COLUMNS_OPTION,
    GAPS,
    MAX_COLUMNS,
    listed,
)
from maoi.agent.sensors.rows.names import name_by_sensor
from maoi.agent.sensors.rows.roles import Roles
from maoi.agent.sensors.rows.tracked import Slots, frame_from, slots_of_sensors
from maoi.core.errors import InputError

_BLOCK_FRAMES = 4096


class Wide:
    """A sensor keeps its reading until its next. A frame ends before a sensor speaks twice, or at a pause."""

    def __init__(self, readings: Readings, roles: Roles, notes: Notes) -> None:
        self._readings, self._roles, self._notes = readings, roles, notes
        self._left_out: list[str] = []
        self._units: dict[str, str] = {}
        series = self._chosen()
        self._tracked = None if roles.assigned.get("frame", 0) is None else self._radar_in(series)
        for _, values in series.values():
            values[values == UNTRACKED] = 0 if self._tracked else math.nan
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
        names, known = tuple(self._columns), np.flatnonzero(self._is_known)
        for start in range(0, len(known), _BLOCK_FRAMES):
            frames = known[start : start + _BLOCK_FRAMES]
            block = np.column_stack([self._held(name, frames) for name in self._columns])
            for row, time_s in zip(block, self._times_s[frames].tolist(), strict=True):
                frame = (
                    self._tracked.frame(row)
                    if self._tracked
                    else frame_from(row[None], names, is_series=True)
                )
                stamp_s = time_s if self._readings.stamps else None
                yield StoredFrame(frame.points, stamp_s, None, frame.present, frame.tracks)

    def _radar_in(self, series: dict[str, tuple[NDArray[np.int32], NDArray[np.float64]]]) -> Slots | None:
        """If there is one, `series` is cut down to its columns."""
        names = list(series)
        if not (tracked := slots_of_sensors(names, [self._units.get(name, "") for name in names])):
            return None
        used = {names[at]: series.pop(names[at]) for slot in tracked.positions for at in slot}
        self._left_out[:0] = series
        series.clear()
        series.update(used)
        y = used[names[tracked.positions[0][1]]][1]
        if not tracked.units[1] and (np.abs(y[np.isfinite(y)]) > FARTHEST_M).any():
            self._notes.warn("its targets' positions have no unit, and millimetres are assumed")
            tracked = tracked._replace(units=("mm", "mm", *tracked.units[2:]))
        return tracked._replace(positions=np.arange(len(used)).reshape(len(tracked.positions), -1).tolist())

    def _held(self, name: str, frames: NDArray[np.intp]) -> NDArray[np.float64]:
        reported, values = self._columns[name]
        last = np.searchsorted(reported, frames, side="right") - 1
        return np.where(last >= 0, values[last], math.nan)

    def _chosen(self) -> dict[str, tuple[NDArray[np.int32], NDArray[np.float64]]]:
        roles, chosen, known_names = self._roles, {}, {}
        wanted = {entry.casefold(): entry for entry in roles.not_found}
        used_sensors, used_positions = set(), {*self._readings.keys, *roles.time}
        for (sensor, at), (rows, stored) in self._readings.series.items():
            values = np.array(stored, np.float64)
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
            # How many of this sensor's earlier rows have the same stamp.
            turns[own] = np.arange(len(own)) - np.searchsorted(times_s[own], times_s[own])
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
