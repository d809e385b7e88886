"""What a serial monitor or a logger showed, saved as a file. Its lines are read as they are from a port."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from maoi.agent.sensors.files.layouts.json.frames import cloud_layout
from maoi.agent.sensors.files.layouts.layout import Layout
from maoi.agent.sensors.files.layouts.records import plain_number
from maoi.agent.sensors.files.layouts.table import table_layout
from maoi.agent.sensors.files.notes import Notes
from maoi.agent.sensors.rows.cells import is_reading, listed, split_unit
from maoi.agent.sensors.rows.framing import SAMPLE_ROWS
from maoi.agent.sensors.rows.names import ARRIVAL
from maoi.agent.sensors.rows.printed.labels import bare_pair
from maoi.agent.sensors.rows.printed.lines import Cloud, PrintedLines, looks_printed
from maoi.agent.sensors.rows.printed.targets import says_nobody
from maoi.agent.sensors.rows.printed.turns import Row
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings
from maoi.core.tables import Table, read_lines, read_pieces

_TOP_LINES, _TOP_CHARACTERS = 200, 2000
_SCOUTED_LINES = 100_000  # a room may be empty for hours before the first target
_MAX_TOLD = 3
_BOOT_MESSAGE = re.compile(r"\s*(ets \w{3} +\d|rst:0x\w+ \(|ESP-ROM:)")  # an ESP board's, whatever its sketch


def is_monitor_log(path: Path) -> bool:
    top = islice(read_pieces(path, _TOP_CHARACTERS), _TOP_LINES)
    lines = [line for _, line in top if any(map(str.isdigit, line)) or says_nobody(line)]
    return sum(map(looks_printed, lines)) > len(lines) / 2 or any(map(_BOOT_MESSAGE.match, lines))


def hides_numbers(table: Table) -> bool:
    """Whether its lines, read as a table, hold no cell that is a number, as with "Distance 80 cm"."""
    with suppress(InputError):
        cells = [cell for _, row in islice(table.rows(), _TOP_LINES) for cell in row if cell]
        if len(table.header) == 1 and sum(bool(bare_pair(cell)) for cell in cells) > len(cells) / 3:
            return True
        units = [split_unit(cell)[1] for cell in table.header]
        if all(units) and units == [split_unit(cell)[1] for cell in cells[: len(units)]]:
            return True  # "20in, 51cm" is a row like the next, and no header
        if table.has_header and not any(map(str.isdigit, "".join(table.header))):
            return False
        return bool(cells) and not any(is_reading(split_unit(cell)[0]) for cell in cells)
    return False


def monitor_layout(path: Path, settings: SensorSettings, notes: Notes) -> Layout:
    log = _Log(path, notes)
    sample = [row for _, row in islice(log.printed(), SAMPLE_ROWS)]
    rows = [row for row in sample if isinstance(row, Row)]
    if not sample:
        raise InputError(f"{path} has no line with a reading{log.first_problem}")
    if len(rows) < len(sample) / 2:
        return cloud_layout(path, log.clouds, settings.radar_columns, notes)
    header = Counter(row.header for row in rows).most_common(1)[0][0]
    return table_layout(
        _Table(log, next(row for row in rows if row.header == header)), settings, notes, log.drop
    )


def _scout(path: Path) -> PrintedLines:
    """One that has read the first readings."""
    scout, readings = PrintedLines(), 0
    with suppress(InputError):  # damage is reported when the replay reaches it
        for _, line in islice(read_lines(path), _SCOUTED_LINES):
            with suppress(ValueError, RecursionError):
                readings += sum(isinstance(row, Row) or row.entry != [] for row in scout.read(line))
            if readings > _TOP_LINES:
                break
    return scout


class _Log:
    def __init__(self, path: Path, notes: Notes) -> None:
        self.path, self._notes = path, notes
        self.first_problem = ""
        self._told: set[int] = set()
        self._scout = _scout(path)

    def printed(self) -> Iterator[tuple[int, Row | Cloud]]:
        lines, number = PrintedLines(self._scout), 0
        for number, line in read_lines(self.path):
            try:
                rows = lines.read(line) if line.strip() else ()
            except (ValueError, RecursionError) as error:
                self.drop(number, error)
            else:
                yield from ((number, row) for row in rows)
        yield from ((number, row) for row in lines.finish())

    def clouds(self) -> Iterator[tuple[int, object]]:
        for number, row in self.printed():
            if isinstance(row, Row):
                self.drop(number, ValueError("it has no list of points, as most lines do"))
            else:
                entry = row.entry if isinstance(row.entry, dict) else {"points": row.entry}
                yield number, ({ARRIVAL: row.stamp} if row.stamp else {}) | entry

    def drop(self, line: int, error: Exception) -> None:
        cause = str(error).removeprefix(f"{self.path}, line {line}: ")
        self.first_problem = self.first_problem or f". Line {line}: {cause}"
        if len(self._told) < _MAX_TOLD:
            self._told.add(line)
            self._notes.warn(f"line {line} is left out: {cause}")
        elif line not in self._told:
            self._notes.warn("more lines are left out, as they would be from a port")


class _Table:
    """The rows that have the usual header, with the monitor's stamp as a last column."""

    def __init__(self, log: _Log, usual: Row) -> None:
        self.path, self._log, self._usual = log.path, log, usual
        self.has_header = any(usual.header)
        self.header = usual.header + (ARRIVAL,) * bool(usual.stamp)
        self.units = usual.units + ("",) * bool(usual.stamp)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        usual, stamp = self._usual.header, self._usual.stamp
        for line, row in self._log.printed():
            if not isinstance(row, Row) or sorted(row.header) != sorted(usual):
                names = listed(usual) if self.has_header else f"{len(usual)} values"
                self._log.drop(line, ValueError(f"most lines have {names}, and it does not"))
                continue
            cells = (
                row.cells if row.header == usual else [row.cells[row.header.index(name)] for name in usual]
            )
            stamp = row.stamp or stamp
            yield line, [*cells, stamp] if self._usual.stamp else cells

    def number(self, cell: str, line: int, column: str | None = None) -> float:
        return plain_number(cell, f"{self.path}, line {line}: {column or 'a value'}")
