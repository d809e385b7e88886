"""A table's time columns as seconds."""

import statistics
from collections.abc import Callable
from itertools import pairwise

from maoi.agent.sensors.rows.cells import COLUMNS_OPTION, RATE_OPTION
from maoi.agent.sensors.rows.dates import DAY_S, Dates, unix_unit_s, unpacker
from maoi.agent.sensors.rows.names import measures_motion
from maoi.agent.sensors.rows.roles import Roles
from maoi.core.errors import InputError
from maoi.core.tables import is_number

_SPREADSHEET_DAYS = (32_000, 75_000)  # 1987 to 2105, counted from 1900
_LOGGING_MINUTES = (2, 3, 5, 10, 15, 20, 30, 60)
_SHORTEST_STEP_S = 0.0009
_UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_LONGER_UNITS = {60.0: "minutes", 3600.0: "hours", DAY_S: "days"}
_SLOWEST_RADAR_S, _SLOWEST_MOTION_S = 10, 2
_FEW_STEPS = 10


class Stamps:
    def __init__(self, roles: Roles, is_cloud: bool, warn: Callable[[str], None]) -> None:
        self._roles, self._is_cloud, self._warn = roles, is_cloud, warn
        self._name = roles.title(roles.time[-1])
        texts = [text for cells in zip(*roles.cells, strict=True) if (text := self.text(list(cells)))]
        stated_s = roles.meanings[roles.time[-1]].unit_s
        self._unpack = None if stated_s else unpacker([*map(roles.digits, texts)])
        is_dated = not texts or not is_number(texts[0]) or self._unpack is not None
        self._unit_s = None if is_dated else stated_s or self._unstated_unit_s(self._of_one_sensor() or texts)
        unit = f" in {(_UNITS | _LONGER_UNITS)[self._unit_s]}" if self._unit_s else ""
        if self._unit_s and not stated_s and not any(map(unix_unit_s, roles.numbers(roles.time[-1]))):
            unit += " (assumed)"
        if self._unpack:
            unit = f", with {texts[0]} read as {self._spelled_out(texts[0]).removesuffix('.0')}"
        self.clock = ", ".join(map(roles.title, roles.time)) + unit

    def reader(self) -> Callable[[list[str], int], float]:
        """For one pass over the rows, in order."""
        table, dates = self._roles.table, Dates(self._warn)

        def read(cells: list[str], line: int) -> float:
            if self._unit_s is not None:
                return table.number(self.text(cells), line, self._name) * self._unit_s
            try:
                return dates.elapsed_s(self._spelled_out(self.text(cells)), line)
            except ValueError as error:
                raise InputError(
                    f"{table.path}, line {line}, column {self._name}: {error}. "
                    f"To do without the times, give the rate with {RATE_OPTION}"
                ) from None

        return read

    def text(self, cells: list[str]) -> str:
        parts = [cells[at] for at in self._roles.time]
        if self._roles.time_is_split and any(parts):
            return _joined(parts, has_date=self._roles.names[self._roles.time[0]].lower().startswith("y"))
        return " ".join(parts).strip()

    def _spelled_out(self, text: str) -> str:
        return self._unpack(self._roles.digits(text)) if self._unpack else text

    def _of_one_sensor(self) -> list[str]:
        """Where sensors take turns, the step between two of them says nothing of the rate."""
        keys = [] if self._is_cloud else self._roles.likely_sensors()
        rows = list(zip(*self._roles.cells, strict=True))
        own = [self.text(list(row)) for row in rows if all(row[at] == rows[0][at] for at in keys)]
        return list(filter(None, own)) if len(own) > _FEW_STEPS else []

    def _unstated_unit_s(self, texts: list[str]) -> float:
        values = []
        for text in texts:
            try:
                values.append(self._roles.table.number(text, 0))
            except InputError:  # reported with its line when the row is read
                break
        if values and (unit_s := unix_unit_s(values[0])):
            return unit_s
        if not (steps := [b - a for a, b in pairwise(values) if b > a]):
            return 1.0
        step = statistics.median(steps)
        if _SPREADSHEET_DAYS[0] < values[0] < _SPREADSHEET_DAYS[1] and self._counts_days(step):
            return DAY_S
        is_timestamp = self._name.lower() == "timestamp"
        is_motion = not self._is_cloud and measures_motion(self._roles.names)
        if step < (_SLOWEST_RADAR_S if self._is_cloud else _SLOWEST_MOTION_S):
            is_stepwise = min(steps) >= 1 and len(steps) == len(values) - 1
            if not (is_stepwise and is_motion and (is_timestamp or len(steps) > _FEW_STEPS)):
                return 1.0
            unit_s = 1e-3 if is_timestamp else 1.0
        elif self._is_cloud or is_motion:
            slowest_s = _SLOWEST_RADAR_S if self._is_cloud else _SLOWEST_MOTION_S
            unit_s = next((unit_s for unit_s in _UNITS if step * unit_s < slowest_s), 1e-9)
        else:
            # Edge Impulse's "timestamp" is milliseconds from 0, and a sketch's delays are hundreds of them.
            is_milliseconds = step % 60 != 0 and (step >= 100 or (is_timestamp and values[0] == 0))
            unit_s = 1e-3 if is_milliseconds else 1.0
        other = "ms" if unit_s == 1 else "s"
        self._warn(
            f"'{self._name}' has no unit and rises by {step:g} a frame; {_UNITS[unit_s]} are assumed. "
            f"Give the unit as in {COLUMNS_OPTION}time_{other}={self._roles.time[-1] + 1}, "
            f"or the rate with {RATE_OPTION}"
        )
        return unit_s

    def _counts_days(self, step: float) -> bool:
        """A spreadsheet's dates lie in the same range as the seconds since midnight."""
        if step < _SHORTEST_STEP_S or (step <= 1 and "dat" in self._name.lower()):
            return True
        if not any(abs(step * DAY_S / 60 - minutes) < 0.01 for minutes in _LOGGING_MINUTES):
            return False
        self._warn(f"'{self._name}' is read as a spreadsheet's days. If it holds seconds, name it time_s")
        return True


def _joined(parts: list[str], has_date: bool) -> str:
    """Year, month, day, hour, minute, second and millisecond, or the first or the last few of them."""
    date, parts = "", [part.removesuffix(".0") for part in parts]
    if has_date:
        year, month, day, *parts = parts
        date = f"{'20' * (len(year) == 2)}{year}-{month:0>2}-{day:0>2} "
    hour, minute, second, millisecond = parts + ["0"] * (4 - len(parts))
    whole, _, fraction = second.replace(",", ".").partition(".")
    return f"{date}{hour:0>2}:{minute:0>2}:{whole:0>2}.{fraction or millisecond.zfill(3)}"
