"""Tables whose cells hold more than a number, turned into plain ones. None means that there is no need."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from maoi.agent.sensors.files.layouts.layout import Rows
from maoi.agent.sensors.rows.cells import is_missing, is_reading, is_text, split_unit
from maoi.agent.sensors.rows.dates import is_date
from maoi.agent.sensors.rows.names import meaning_of
from maoi.core.errors import InputError
from maoi.core.tables import is_number
from maoi.core.tables.shape import Row, is_value
from maoi.core.types.samples import POINT_COLUMNS

_LIST = re.compile(r"[(\[](.*)[)\]]", re.DOTALL)
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")


@dataclass
class _Unpacked:
    path: object
    has_header: bool
    header: tuple[str, ...]
    units: tuple[str, ...]
    _table: Rows
    _rows: Callable[[], Iterator[Row]]

    def rows(self) -> Iterator[Row]:
        return self._rows()

    def number(self, cell: str, line: int, column: str | None = None) -> float:
        return self._table.number(cell, line, column)


def without_units(table: Rows, sample: list[list[str]]) -> Rows | None:
    """For columns like "21.5 °C". A cell with another unit stays as it is, and is then no number."""
    units = {}
    for at, cells in enumerate(zip(*sample, strict=True)):
        found = (split_unit(cell)[1] for cell in cells if not is_missing(cell))
        if (unit := next(found, "")) and all(other == unit for other in found):
            units[at] = unit

    def rows() -> Iterator[Row]:
        for line, cells in table.rows():
            for at, unit in units.items():
                number, found = split_unit(cells[at])
                cells[at] = number if found == unit else cells[at]
            yield line, cells

    stated = tuple(units.get(at, unit) for at, unit in enumerate(table.units))
    return _Unpacked(table.path, table.has_header, table.header, stated, table, rows) if units else None


def point_by_point(table: Rows, sample: list[list[str]]) -> Rows | None:
    """For a row to each frame, with cells like "[0.1, 0.2]" under x and y."""
    roles = [meaning_of(name).role for name in table.header]
    lists = [
        at
        for at, role in enumerate(roles)
        if role in POINT_COLUMNS and _LIST.fullmatch(next((row[at] for row in sample if row[at]), ""))
    ]
    if not {"x", "y"} <= {roles[at] for at in lists}:
        return None
    numbering = () if "frame" in roles else ("frame",)

    def rows() -> Iterator[Row]:
        for count, (line, cells) in enumerate(table.rows()):
            columns = [re.findall(r"[^\s,;()\[\]]+", _NUMPY_SCALAR.sub(r"\1", cells[at])) for at in lists]
            if len(set(map(len, columns))) > 1:
                raise InputError(f"{table.path}, line {line}: its lists differ in length")
            for point in list(zip(*columns, strict=True)) or [("",) * len(lists)]:
                values = dict(zip(lists, point, strict=True))
                row = [values.get(at, cell) for at, cell in enumerate(cells)]
                yield line, row + [str(count)] * len(numbering)

    units = table.units + ("",) * len(numbering)
    return _Unpacked(table.path, True, table.header + numbering, units, table, rows)


def times_across(table: Rows, sample: list[list[str]]) -> Rows | None:
    """For a row to each sensor and a column to each time, as in Home Assistant's energy export."""
    if table.has_header or len(sample) < 2:
        return None
    names, first = sample[:2]
    start = next((at for at, cell in enumerate(names) if is_value(cell)), len(names))
    is_across = all(not is_number(name) and is_date(name) for name in names[start:])
    if not (0 < start < len(names) - 1 and is_across and not any(map(is_text, first[start:]))):
        return None
    unit_at = next((at for at in range(start) if meaning_of(names[at]).role == "unit"), None)

    def rows() -> Iterator[Row]:
        for line, cells in islice(table.rows(), 1, None):
            unit = "" if unit_at is None else cells[unit_at]
            sensor = next(filter(None, cells[:start]), f"line {line}")
            for time, cell in zip(names[start:], cells[start:], strict=True):
                if cell:
                    yield line, [sensor, time, cell, unit]

    return _Unpacked(table.path, True, ("sensor", "time", "value", "unit"), ("",) * 4, table, rows)


def without_messages(table: Rows, sample: list[list[str]], warn: Callable[[str], None]) -> Rows | None:
    """For lines like "Sensor error, retrying" among rows that start with a number or a time."""
    if sum(is_value(row[0]) and any(map(is_reading, row)) for row in sample) <= len(sample) / 2:
        return None

    def rows() -> Iterator[Row]:
        is_told = False
        for line, cells in table.rows():
            if not (cells[0][:1].isalpha() and _is_message(cells)):
                yield line, cells
            elif not is_told:
                is_told = True
                warn(f"line {line} is left out, as is any other of words alone: '{cells[0][:40]}'")

    return _Unpacked(table.path, table.has_header, table.header, table.units, table, rows)


def _is_message(cells: list[str]) -> bool:
    """A single word in a table of one column stands for a reading, and is refused."""
    words = [cell for cell in cells if cell]
    is_row = len(words) == len(cells) and " " not in "".join(words)
    return not is_row and all(
        is_text(cell) and not is_value(cell) and cell.lower() != "inf" for cell in words
    )
