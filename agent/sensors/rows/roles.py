"""Which column plays which role, by the names, the first rows and sensors.radar_columns."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise, takewhile

from maoi.agent.sensors.rows.cells import COLUMNS_OPTION, Header, is_missing, is_reading, is_text
from maoi.agent.sensors.rows.dates import is_date, unix_unit_s, unpacker
from maoi.agent.sensors.rows.names import may_number_sensors, meaning_of, names_quantity, states_presence
from maoi.core.errors import InputError
from maoi.core.tables import is_number
from maoi.core.types.samples import POINT_COLUMNS

KEYS = ("frame", "point", "time", "date")
_ASSIGNMENT = re.compile(
    rf"({'|'.join((*POINT_COLUMNS, *KEYS, 'target', 'sensor'))})(?:_([\w/]+))? ?= ?(.+)", re.IGNORECASE
)
_POSITION = re.compile(r"#?([0-9]{1,4})")
_DATE_PART = r"(y|yr|year),(m|mo|mon|month),(d|day),"
_TIME_PART = r"(h|hr|hour),(m|min|minute),((s|sec|second),((ms|millisecond),)?)?"
_SPLIT_TIME = re.compile(rf"(?<=,)(?:{_DATE_PART}(?:{_TIME_PART}|(?:hr|hour),)?|{_TIME_PART})")
_CLOCK_RISES, _UNIX_DIGITS = 4, 10
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_SURE_TIMES = ("time", "timestamp")
_MAX_UNNAMED_SENSORS = 8
_ZIGZAG_TURNS, _ZIGZAG_RATIO = 6, 4


def zigzags(values: list[float], period: int) -> bool:
    """Whether readings `period` rows apart are far closer than neighbours, as when sensors take turns."""
    if len(values) < _ZIGZAG_TURNS * period or len(set(values)) <= period:
        return False
    near, apart = (sum(abs(b - a) for a, b in zip(values, values[by:], strict=False)) for by in (1, period))
    return near > _ZIGZAG_RATIO * apart


class Roles:
    """Positions count from 0. `sample` is the first rows: from a port, only one."""

    def __init__(self, table: Header, sample: list[list[str]], wanted: Sequence[str] | None) -> None:
        self.table = table
        self.cells = list(zip(*sample, strict=True))
        self.names = list(table.header)
        self.assigned: dict[str, int | None] = {}  # None where the setting says that there is none
        self.not_found: list[str] = []  # entries of the setting
        self.picked: list[int] = []  # as values, by the setting
        entries = self._name_unnamed(wanted or ())
        self.meanings = [meaning_of(*pair) for pair in zip(self.names, table.units, strict=True)]
        split_time = self._split_time()
        self._check_clocks()
        self._apply(entries)
        self.frame, self.point = self.holder("frame"), self.holder("point")
        self.time = self._time_columns(split_time)
        self.time_is_split = len(self.time) > 1 and self.time == split_time

    def holder(self, role: str, among: Sequence[int] | None = None) -> int | None:
        if role in self.assigned:
            return self.assigned[role]
        among = range(len(self.names)) if among is None else among
        found = [at for at in among if (self.meanings[at].role, self.meanings[at].slot) == (role, None)]
        if role in KEYS or self._holds_points:  # a file may begin with many empty frames
            found = [at for at in found if any(self.cells[at])]
        if role in ("time", "date"):  # a stamp that never moves loses to one that does
            found = [at for at in found if len(set(self.cells[at])) > 1] or found
        if not found:
            return None
        best = min(self.meanings[at].rank for at in found)
        found = [at for at in found if self.meanings[at].rank == best]
        if role == "time":  # time_s and time_ms tell the same, and so do host_time and device_time
            found = [at for at in found if self._spelling(at) == self._spelling(found[0])]
        return self._only(found, role)

    def sensors(self) -> list[int]:
        """The columns that surely say which sensor a row is from. One of numbers may be a reading."""
        if "sensor" in self.assigned:
            return [at for at in [self.assigned["sensor"]] if at is not None]
        named = [at for at, meaning in enumerate(self.meanings) if meaning.role == "sensor"]
        kinds = set(self.cells[0])
        is_tag = len(kinds) <= max(2, len(self.cells[0]) / 2) and sum(map(is_text, kinds)) > len(kinds) / 2
        if is_tag and not (self.names[0] or self.table.has_header) and self.time[:1] != (0,):  # "A,21.5"
            named.append(0)
        named.sort(key=lambda at: self.meanings[at].rank)
        return [at for at in named if is_text(self.first(at)) or self.names[at].lower().endswith("id")]

    def numbered_sensors(self) -> list[int]:
        """The columns of whole numbers in which a few sensors or targets take turns."""
        found = []
        for at, cells in enumerate(() if "sensor" in self.assigned else self.cells):
            role, count = self.meanings[at].role, len(set(cells))
            if role not in ("sensor", "identity", "target", None) or at in self.picked:
                continue
            if not (1 < count <= len(cells) / 3 and all(map(str.isdecimal, cells))):
                continue
            changes = sum(a != b for a, b in pairwise(cells))
            in_order = sum(a == b for a, b in zip(cells, cells[count:], strict=False)) / (len(cells) - count)
            # A column named just "sensor" or "channel" may be a reading, which keeps no order.
            is_number_of_one = role != "sensor" or (in_order > 0.8 and max(map(len, cells)) <= 2)
            if role is None:
                is_number_of_one = in_order > 0.9 and (
                    may_number_sensors(self.names[at]) or self._parts_the_readings(at, count)
                )
            if changes >= 2 * count and is_number_of_one:
                found.append(at)
        return found

    def likely_sensors(self) -> list[int]:
        """Those that surely name a row's sensor, and the first that numbers it."""
        return self.sensors() + self.numbered_sensors()[:1]

    def first(self, at: int) -> str:
        return next(filter(None, self.cells[at]), "")

    def numbers(self, at: int) -> list[float]:
        """None of them, unless every cell that holds anything is one."""
        try:
            return [self.table.number(cell, 0) for cell in self.cells[at] if not is_missing(cell)]
        except InputError:
            return []

    def digits(self, cell: str) -> str:
        """A whole number without the point or the grouping that a spreadsheet gave it. Else the cell."""
        with suppress(InputError):
            if not cell.isdigit() and (value := self.table.number(cell, 0)).is_integer():
                return f"{value:.0f}"
        return cell

    def title(self, at: int) -> str:
        return " ".join(self.names[at].split()) or f"column {at + 1}"

    def listing(self) -> str:
        return ", ".join(repr(name[:30]) for name in self.names[:20]) + " ..." * (len(self.names) > 20)

    def lacks(self, name: str) -> InputError:
        return InputError(
            f"sensors.radar_columns: {self.table.path} has no '{name}'; it has {self.listing()}"
        )

    def unsettled(self, cause: str, example: str) -> InputError:
        return InputError(f"{self.table.path} {cause}. Say which to use, as in {COLUMNS_OPTION}{example}")

    def _parts_the_readings(self, at: int, count: int) -> bool:
        """Whether another column has a level of its own for each of this one's numbers, at the same times.

        The levels alone prove nothing: a valve that switches at every row gives its flow two as well.
        """
        name = self.names[at]
        if (
            count > _MAX_UNNAMED_SENSORS
            or self.meanings[at].unit
            or names_quantity(name)
            or not self._come_together(count)
        ):
            return False
        others = (other for other in range(len(self.names)) if other != at and other not in self.time)
        return not states_presence(name) and any(zigzags(self.numbers(other), count) for other in others)

    def _come_together(self, count: int) -> bool:
        """Whether the rows come in groups of `count`, with a far longer time between groups than within."""
        if not self.time:
            return False
        cells, stamps = self.cells[self.time[-1]], self.numbers(self.time[-1])
        steps = [b - a for a, b in pairwise(stamps)] or [float(a != b) for a, b in pairwise(cells)]
        *within, between = sorted(sum(steps[start::count]) for start in range(count))
        return between > _ZIGZAG_RATIO * max(within)

    def _name_unnamed(self, wanted: Sequence[str]) -> Sequence[str]:
        """Without a header the setting names all the columns, or those of numbers. Returns what is left."""
        plain = [entry for entry in wanted if not _ASSIGNMENT.fullmatch(entry)]
        if self.table.has_header or all(map(_POSITION.fullmatch, plain)):
            return wanted
        unnamed = [at for at, name in enumerate(self.names) if not name]
        if len(plain) != len(unnamed):
            count, unnamed = len(unnamed), [at for at in unnamed if is_reading(self.first(at))]
            if len(plain) != len(unnamed):
                cause = f"has {count} columns and no header, and the setting names {len(plain)}"
                raise self.unsettled(cause, "frame,x,y,z,-  (a name for each; - leaves one out)")
        for at, name in zip(unnamed, plain, strict=True):
            self.names[at] = name
        return [entry for entry in wanted if entry not in plain]

    def _split_time(self) -> tuple[int, ...]:
        """Year, month, day, hour, minute and second: in any order by their full names, else in that one."""
        names = [name.lower().replace(",", "") for name in self.names]
        text, parts = f",{','.join(names)},", tuple(map(names.index, takewhile(names.__contains__, _PARTS)))
        if len(parts) < 4 and (found := _SPLIT_TIME.search(text)):
            start = text.count(",", 0, found.start()) - 1
            parts = tuple(range(start, start + found[0].count(",")))
        elif len(parts) < 3:
            return ()
        if not all(self.first(at).removesuffix(".0").isdigit() for at in parts[:2]):
            return ()
        for at in parts:
            self.meanings[at] = self.meanings[at]._replace(role="part of a time", unit="")
        return parts

    def _check_clocks(self) -> None:
        """A name like "t" or "run time" may be a reading's. A clock goes on, whatever its name."""
        for at, meaning in enumerate(self.meanings):
            if meaning.role == "counter" and unix_unit_s(min(self.numbers(at), default=0)):
                meaning = meaning._replace(role=None)  # pandas calls its times the index
            if meaning.role not in ("time", "clock", None) or self.names[at].lower() in _SURE_TIMES:
                continue
            if meaning.role is None and (
                len(self.first(at)) < _UNIX_DIGITS or names_quantity(self.names[at])
            ):
                continue
            values = self.numbers(at)
            rises, falls = (sum(sign * (b - a) > 0 for a, b in pairwise(values)) for sign in (1, -1))
            is_unix = bool(values) and all(map(unix_unit_s, values)) and not falls
            role = meaning.role
            if role == "time":
                is_temperature = self.names[at] == "T" and not rises and "." in self.first(at)
                role = None if is_temperature or (rises and falls > 1 + rises / 3) else role
            elif role == "clock":
                role = "time" if is_unix or (rises > _CLOCK_RISES and falls <= rises / 20) else None
            elif (
                rises > len(values) / 2 and not meaning.unit and unpacker([*map(self.digits, self.cells[at])])
            ):
                role = "time"
            elif is_unix and not meaning.unit and self._is_now(values[0]):
                is_start = len(values) == 1 and len(self.cells[at]) > 1  # as SenML's base time
                role = "time" if rises > len(values) / 2 else "part of a time" if is_start else None
            self.meanings[at] = meaning._replace(
                role=role, rank=meaning.rank if meaning.role == "time" else 100
            )

    @staticmethod
    def _is_now(stamp: float) -> bool:
        """A meter's total may be as large as a Unix time, but seldom as one of these years'."""
        return 1.4e9 < stamp * (unix_unit_s(stamp) or 0) < 2.1e9

    def _apply(self, wanted: Sequence[str]) -> None:
        picked = []
        for entry in wanted:
            if found := _ASSIGNMENT.fullmatch(entry):
                role = found[1].lower()
                if found[2] and found[3] == role and self._give_unit_to_slots(role, found[2].lower()):
                    continue
                at = self._position(found[3])
                if at is None and found[3].lower() != "none":
                    raise self.lacks(found[3])
                self.assigned[role] = at
                if at is not None and found[2]:
                    self.meanings[at] = self.meanings[at]._replace(unit=found[2].lower())
            elif (at := self._position(entry)) is None:
                self.not_found.append(entry)
            else:
                picked.append(at)
                if entry != self.names[at] and entry.casefold() == self.names[at].casefold():
                    self.names[at] = entry.casefold()  # the two spellings agree on no more
        for at in picked:
            if (key := self.meanings[at].role) in KEYS:
                self.assigned.setdefault(key, at)
        self._give_roles()
        self._pick(picked)

    def _give_unit_to_slots(self, role: str, unit: str) -> bool:
        slots = [
            at
            for at, meaning in enumerate(self.meanings)
            if meaning.role == role and meaning.slot is not None
        ]
        for at in slots:
            self.meanings[at] = self.meanings[at]._replace(unit=unit)
        return bool(slots)

    def _give_roles(self) -> None:
        for at, meaning in enumerate(self.meanings):
            if meaning.role in self.assigned and self.assigned[meaning.role] is None:
                self.meanings[at] = meaning._replace(role=None)
        for role, column in self.assigned.items():
            if column is not None:
                self.meanings[column] = self.meanings[column]._replace(role=role, slot=None)

    def _pick(self, picked: list[int]) -> None:
        self.picked = [at for at in picked if self.meanings[at].role not in KEYS]
        if self.picked:
            points = (self.assigned.get(role) for role in POINT_COLUMNS)
            self.picked += [at for at in points if at is not None and at not in self.picked]

    def _position(self, name: str) -> int | None:
        ways: list[Callable[[str], bool]] = [
            lambda known: known == name,
            lambda known: known.casefold() == name.casefold(),
            lambda known: name in POINT_COLUMNS + KEYS and meaning_of(known).role == name,
            lambda known: not name.isdigit() and known.casefold().endswith(f" {name.casefold()}"),
        ]
        for matches in ways:
            if found := [at for at, known in enumerate(self.names) if matches(known)]:
                return self._only(found, name)
        number = _POSITION.fullmatch(name)
        return int(number[1]) - 1 if number and 1 <= int(number[1]) <= len(self.names) else None

    def _spelling(self, at: int) -> tuple[str, str]:
        return self.names[at].casefold(), self.meanings[at].unit

    @property
    def _holds_points(self) -> bool:
        pairs = zip(self.meanings, self.cells, strict=True)
        return any(meaning.role in POINT_COLUMNS and any(cells) for meaning, cells in pairs)

    def _only(self, found: list[int], role: str) -> int:
        """Twins with the same cells are one column."""
        if any(self.cells[at] != self.cells[found[0]] for at in found):
            twins = " and ".join(f"{at + 1} ('{self.names[at]}')" for at in found)
            example = f"{role}={found[0] + 1}" if role in POINT_COLUMNS + KEYS else str(found[0] + 1)
            raise self.unsettled(
                f"is ambiguous: columns {twins} could each be {role}, and they differ", example
            )
        return found[0]

    def _time_columns(self, split_time: tuple[int, ...]) -> tuple[int, ...]:
        if self.assigned.get("time", 0) is None:
            return ()
        date, time = self.holder("date"), self.holder("time")
        if time is None and split_time:
            return split_time
        if date is None and time is None:
            firsts = map(self.first, range(len(self.names)))
            dated = [at for at, cell in enumerate(firsts) if not is_number(cell) and is_date(cell)]
            dated = [at for at in dated if len(set(self.cells[at])) > 1 or ":" not in self.first(at)] or dated
            if len(dated) > 1 and ":" not in self.first(dated[0]) and ":" in self.first(dated[1]):
                return tuple(dated[:2])
            return tuple(sorted(dated, key=lambda at: len(set(self.cells[at])) == 1)[:1])
        if date is None or time is None:
            return tuple(at for at in (date, time) if at is not None)
        is_time_of_day = re.match(r"\d\d?:\d\d", self.first(time)) and ":" not in self.first(date)
        return (date, time) if is_time_of_day and is_date(self.first(date)) else (time,)
