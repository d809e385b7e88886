"""Which of a table's columns hold points or values, and which say where a frame ends and when it was."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from maoi.agent.sensors.files.layouts.dates import is_date
from maoi.agent.sensors.files.layouts.layout import COLUMNS_OPTION, Rows
from maoi.agent.sensors.files.layouts.names import Meaning, meaning_of
from maoi.agent.sensors.live.signal.readings import MAX_COLUMNS
from maoi.core.errors import InputError
from maoi.core.tables import is_number
from maoi.core.types.samples import POINT_COLUMNS

_KEYS = ("frame", "point", "time", "date")
_ASSIGNMENT = re.compile(rf"({'|'.join(POINT_COLUMNS + _KEYS)}) ?= ?(.+)", re.IGNORECASE)
_MISSING = re.compile(r"|-+|\?|n/?a|null|none|#.*", re.IGNORECASE)
_POSITION = re.compile(r"#?([0-9]{1,4})")


@dataclass(frozen=True)
class Columns:
    """Positions count from 0."""

    values: dict[str, int]
    scales: tuple[float, ...]
    is_cloud: bool
    frame: int | None
    point: int | None
    time: tuple[int, ...]  # none, one, or a date and a time of day
    time_unit_s: float | None


def choose_columns(
    table: Rows, sample: list[list[str]], wanted: Sequence[str] | None, warn: Callable[[str], None]
) -> Columns:
    """`sample` is the first rows, and `wanted` is sensors.radar_columns."""
    return _Chooser(table, sample, warn).choose(wanted or ())


class _Chooser:
    def __init__(self, table: Rows, sample: list[list[str]], warn: Callable[[str], None]) -> None:
        self._table, self._warn = table, warn
        self._cells = list(zip(*sample, strict=True))
        self._names = list(table.header)
        self._meanings: list[Meaning] = []
        self._assigned: dict[str, int] = {}

    def choose(self, wanted: Sequence[str]) -> Columns:
        picked = self._apply(wanted)
        frame, point = self._holder("frame"), self._holder("point")
        time = self._time_columns()
        candidates = picked or [at for at in range(len(self._names)) if at not in (frame, point, *time)]
        roles = {self._meanings[at].role for at in candidates} | set(self._assigned)
        is_cloud = self._is_cloud(roles, frame, point, time)
        if is_cloud:
            holders = {role: self._holder(role, candidates) for role in POINT_COLUMNS}
            values = {role: at for role, at in holders.items() if at is not None}
        else:
            values = self._named(
                [at for at in picked if at not in (frame, point, *time)] or self._measured(time)
            )
        if not values:
            raise InputError(f"{self._table.path} has no column of numbers to use: it has {self._listing()}")
        if len(values) > MAX_COLUMNS:
            raise self._unsettled(
                f"has {len(values)} columns of values, past the limit of {MAX_COLUMNS}", "a,b"
            )
        scales = tuple(self._meanings[at].to_metres if is_cloud else 1.0 for at in values.values())
        unit_s = self._meanings[time[-1]].unit_s if time else None
        return Columns(values, scales, is_cloud, frame, point if is_cloud else None, time, unit_s)

    def _apply(self, wanted: Sequence[str]) -> list[int]:
        """Takes in the setting. Returns the columns that it picks as values, if it picks any."""
        plain = [entry for entry in wanted if not _ASSIGNMENT.fullmatch(entry)]
        if not self._table.has_header and plain and not all(map(_POSITION.fullmatch, plain)):
            if len(plain) != len(self._names):
                cause = f"has {len(self._names)} columns and no header, and the setting names {len(plain)}"
                raise self._unsettled(cause, "frame,x,y,z,-  (a name for each; - leaves one out)")
            self._names, plain = plain, []
        elif not self._table.has_header and not wanted and len(self._names) > 1 and not self._dated():
            raise self._unsettled(f"has no header for its {len(self._names)} columns", "frame,x,y,z,velocity")
        self._meanings = [meaning_of(*pair) for pair in zip(self._names, self._table.units, strict=True)]
        for entry in wanted:
            if found := _ASSIGNMENT.fullmatch(entry):
                self._assigned[found[1].lower()] = self._position(found[2])
        picked = [self._position(entry) for entry in plain]
        for at in picked:
            if (role := self._meanings[at].role) in _KEYS:
                self._assigned.setdefault(role, at)
        for role, at in self._assigned.items():
            self._meanings[at] = self._meanings[at]._replace(role=role)
        picked = [at for at in picked if self._meanings[at].role not in _KEYS]
        return picked + [at for role, at in self._assigned.items() if picked and role in POINT_COLUMNS]

    def _position(self, name: str) -> int:
        for matches in (str.__eq__, lambda a, b: a.casefold() == b.casefold(), _same_role):
            found = [at for at, known in enumerate(self._names) if matches(known, name)]
            if found:
                return self._only(found, name)
        if (number := _POSITION.fullmatch(name)) and 1 <= int(number[1]) <= len(self._names):
            return int(number[1]) - 1
        raise InputError(
            f"sensors.radar_columns: {self._table.path} has no '{name}'; it has {self._listing()}"
        )

    def _holder(self, role: str, among: Sequence[int] | None = None) -> int | None:
        if role in self._assigned:
            return self._assigned[role]
        among = range(len(self._names)) if among is None else among
        found = [at for at in among if self._meanings[at].role == role]
        if role in _KEYS or self._holds_points:  # a file may begin with a long run of empty frames
            found = [at for at in found if any(self._cells[at])]
        if role in ("time", "date"):  # a stamp that never moves loses to one that does
            found = [at for at in found if len(set(self._cells[at])) > 1] or found
        if not found:
            return None
        best = min(self._meanings[at].rank for at in found)
        found = [at for at in found if self._meanings[at].rank == best]
        if role == "time":  # time_s and time_ms tell the same
            found = [at for at in found if self._meanings[at].unit == self._meanings[found[0]].unit]
        return self._only(found, role)

    @property
    def _holds_points(self) -> bool:
        pairs = zip(self._meanings, self._cells, strict=True)
        return any(meaning.role in POINT_COLUMNS and any(cells) for meaning, cells in pairs)

    def _only(self, found: list[int], role: str) -> int:
        """Twins with the same cells are one column."""
        if any(self._cells[at] != self._cells[found[0]] for at in found):
            twins = " and ".join(f"{at + 1} ('{self._names[at]}')" for at in found)
            is_role = role in POINT_COLUMNS + _KEYS
            example = f"{role}={found[0] + 1}" if is_role else str(found[0] + 1)
            raise self._unsettled(
                f"is ambiguous: columns {twins} could each be {role}, and they differ", example
            )
        return found[0]

    def _time_columns(self) -> tuple[int, ...]:
        date, time = self._holder("date"), self._holder("time")
        if date is None and time is None:
            dated = self._dated()
            if len(dated) > 1 and ":" not in self._cells[dated[0]][0] and ":" in self._cells[dated[1]][0]:
                return tuple(dated[:2])
            return tuple(dated[:1])
        if date is None or time is None:
            return tuple(at for at in (date, time) if at is not None)
        is_time_of_day = re.match(r"\d\d?:\d\d", self._cells[time][0]) and ":" not in self._cells[date][0]
        return (date, time) if is_time_of_day and is_date(self._cells[date][0]) else (time,)

    def _dated(self) -> list[int]:
        return [at for at, cells in enumerate(self._cells) if not is_number(cells[0]) and is_date(cells[0])]

    def _is_cloud(
        self, roles: set[str | None], frame: int | None, point: int | None, time: tuple[int, ...]
    ) -> bool:
        """An accelerometer has x, y and z as well, but one row at each time and no radar's columns."""
        if not roles & set(POINT_COLUMNS):
            return False
        if frame is not None:
            keys = self._cells[frame]
            return {"x", "y"} <= roles or any(a == b or not b for a, b in pairwise(keys))
        if len(roles & set(POINT_COLUMNS)) > 1 and (point is not None or roles & {"velocity", "strength"}):
            return True
        stamps = self._cells[time[-1]] if time else ()
        return bool(roles & {"x", "y", "z"}) and sum(a == b for a, b in pairwise(stamps)) > len(stamps) / 10

    def _measured(self, time: tuple[int, ...]) -> list[int]:
        """The columns of numbers. Times and counters only grow, and would drown the rest."""
        found = []
        for at, cells in enumerate(self._cells):
            role, name = self._meanings[at].role, self._names[at]
            if at in time or role in _KEYS or name == "-" or not any(map(is_number, cells)):
                continue
            words = [cell for cell in cells if not is_number(cell) and not _MISSING.fullmatch(cell)]
            if len(words) > len(cells) / 4:
                self._warn(f"'{name}' is left out: it holds text such as '{words[0][:40]}'")
            elif not (self._counts(at) and (role == "counter" or (not name and self._table.has_header))):
                found.append(at)
        if not time and len(found) > 1 and self._rises(found[0]):
            self._warn(
                f"'{self._names[found[0]]}' only rises, and is read as a value. If it is the time, "
                f"say so with {COLUMNS_OPTION}time={found[0] + 1}"
            )
        return found

    def _counts(self, at: int) -> bool:
        return all(cell.isdigit() for cell in self._cells[at])

    def _rises(self, at: int) -> bool:
        try:
            values = [self._table.number(cell, 0) for cell in self._cells[at]]
        except InputError:
            return False
        return len(values) > 10 and all(a < b for a, b in pairwise(values))

    def _named(self, positions: list[int]) -> dict[str, int]:
        values: dict[str, int] = {}
        for at in positions:
            name = " ".join(self._names[at].split()) or f"value{at + 1}"
            values[f"{name} ({at + 1})" if name in values else name] = at
        return values

    def _listing(self) -> str:
        return ", ".join(repr(name[:30]) for name in self._names[:20]) + (
            " ..." if len(self._names) > 20 else ""
        )

    def _unsettled(self, cause: str, example: str) -> InputError:
        return InputError(f"{self._table.path} {cause}. Say which to use, as in {COLUMNS_OPTION}{example}")


def _same_role(known: str, name: str) -> bool:
    return name in POINT_COLUMNS + _KEYS and meaning_of(known).role == name
