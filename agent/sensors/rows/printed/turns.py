"""The lines that a sketch prints in one turn of its loop, as one row."""

import re
from collections import deque
from typing import NamedTuple

from maoi.agent.sensors.rows.cells import STATES

MAX_KINDS = 64  # of line, that anything is remembered about
_MISFITS = 3  # in a row, after which what was learnt no longer holds
_MAX_SENSORS, _PROVING_TURNS = 8, 4
_MAX_TITLE_CHARACTERS = 60
_NO_SENSORS_NAME = re.compile(rf"\b({'|'.join(STATES)}|high|low|(point|obj|object) \d+)\b", re.IGNORECASE)


class Row(NamedTuple):
    header: tuple[str, ...]  # names may be empty
    cells: list[str]  # numbers among them are plain, with a decimal point
    units: tuple[str, ...]
    stamp: str = ""


class Titles:
    """Tells apart sensors whose values have the same names, by the words before or above them.

    Such words may also be a state or a log's level. They are a sensor's name once they have taken turns.
    """

    def __init__(self) -> None:
        self.heading = ""
        self._recent: dict[tuple[str, ...], deque[str]] = {}
        self._sensors: dict[tuple[str, ...], set[str]] = {}

    def learn_from(self, other: "Titles") -> None:
        self._sensors = dict(other._sensors)

    def named(self, row: Row, lead: str) -> Row:
        """`lead` is what stands before the line's first name."""
        for kind, text in (("lead", lead), ("heading", self.heading)):
            title = text and " ".join(re.findall(r"[^\W_]+", text[:_MAX_TITLE_CHARACTERS]))
            if self._is_sensor((kind, *row.header), title):
                return row._replace(header=tuple(f"{title} {name}".lstrip() for name in row.header))
        return row

    def _is_sensor(self, key: tuple[str, ...], title: str) -> bool:
        if key in self._sensors:
            return title in self._sensors[key]
        if key not in self._recent and len(self._recent) >= 2 * MAX_KINDS:
            return False
        recent = self._recent.setdefault(key, deque(maxlen=_MAX_SENSORS * _PROVING_TURNS))
        recent.appendleft(title)
        if len(recent) < 2 * _PROVING_TURNS or title == recent[1] or recent.count(title) < _PROVING_TURNS:
            return False
        titles = list(recent)
        turn = titles[: titles.index(title, 1)]
        takes_turns = (
            len(set(turn)) == len(turn) and titles[: len(turn) * _PROVING_TURNS] == turn * _PROVING_TURNS
        )
        if takes_turns and not any(map(_NO_SENSORS_NAME.search, turn)):
            self._sensors[key] = set(turn)
        return False  # so that the names change between two turns


class Rounds:
    """Joins the labelled lines that a sketch prints in one turn of its loop.

    The first round ends when a name comes again. From then on, a round ends with its last line.
    """

    def __init__(self) -> None:
        self.lines: list[Row] = []
        self._usual: list[tuple[str, ...]] = []
        self._misfits = 0

    def add(self, row: Row) -> list[Row]:
        done: list[Row] = []
        row = self._without_known_target(row)
        clashes = (line.header[0] in row.header or row.header[0] in line.header for line in self.lines)
        if (start := next((at for at, clash in enumerate(clashes) if clash), None)) is not None:
            del self.lines[:start]  # what a board prints as it boots
            if self._usual:
                self._count_misfit()
            else:
                self._usual = [line.header for line in self.lines]
            done = self.close()
        self.lines = [*self.lines[-MAX_KINDS:], row]
        if (count := len(self._usual)) and [line.header for line in self.lines[-count:]] == self._usual:
            extra, self.lines = self.lines[:-count], self.lines[-count:]
            done += extra + self.close()
            if extra:
                self._count_misfit()
            else:
                self._misfits = 0
        return done

    def close(self) -> list[Row]:
        lines, self.lines = self.lines, []
        if len(lines) < 2:
            return lines
        header, cells, units = ([part for line in lines for part in line[at]] for at in range(3))
        return [Row(tuple(header), cells, tuple(units), lines[-1].stamp)]

    def _without_known_target(self, row: Row) -> Row:
        """As in "Target 1 x: 5" and then "Target 1 y: 7", which are of one point."""
        if row.header[0] != "target" or len(row.header) < 2 or not self.lines:
            return row
        first, names = self.lines[0], {name for line in self.lines for name in line.header}
        if (first.header[0], first.cells[0]) != ("target", row.cells[0]) or row.header[1] in names:
            return row
        return Row(row.header[1:], row.cells[1:], row.units[1:], row.stamp)

    def _count_misfit(self) -> None:
        self._misfits += 1
        if self._misfits >= _MISFITS:
            self._usual, self._misfits = [], 0
