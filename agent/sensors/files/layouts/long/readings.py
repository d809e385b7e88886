"""A long table's cells, gathered by sensor."""

import math
from array import array
from collections import defaultdict

from maoi.agent.sensors.files.layouts.layout import Rows
from maoi.agent.sensors.files.layouts.stamps import Stamps
from maoi.agent.sensors.rows.cells import (
    MAX_VALUE,
    STATES,
    is_reading,
    unusable,
)
from maoi.agent.sensors.rows.columns import no_reading
from maoi.agent.sensors.rows.names import sensor_key
from maoi.agent.sensors.rows.roles import KEYS, Roles
from maoi.agent.sensors.rows.tracked import says_untracked
from maoi.core.errors import InputError

MAX_READINGS = 10_000_000
NO_READINGS = (*KEYS, "part of a time", "counter", "label", "identity", "target", "unit")
UNTRACKED = math.inf  # stands for a radar's empty slot until it is known whether points are wanted
_MAX_SENSORS = 4096


class Readings:
    """Every cell that is a reading. Where a sensor says that it has none, the value is NaN."""

    def __init__(self, table: Rows, roles: Roles, keys: list[int], stamps: Stamps | None) -> None:
        self.keys, self.stamps = keys, stamps
        self.sensors: dict[str, int] = {}
        self.row_sensors, self.row_times_s = array("i"), array("d")
        self.units: dict[str, str] = {}
        # By sensor and column: the rows that hold it, and its values there.
        self.series: dict[tuple[str, int], tuple[array[int], array[float]]] = defaultdict(
            lambda: (array("i"), array("d"))
        )
        skipped = {*keys, *roles.time, *roles.sensors()}
        self._positions = (
            roles.picked
            or [
                at
                for at, meaning in enumerate(roles.meanings)
                if at not in skipped
                and meaning.role not in NO_READINGS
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
                self.series.setdefault((sensor, -1), (array("i"), array("d")))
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
                        UNTRACKED if says_untracked(sensor, cells[at]) else self._value(cells[at], line, at)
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
