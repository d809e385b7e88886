"""Records of named fields, laid out as a table."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from maoi.agent.sensors.files.notes import Notes
from maoi.agent.sensors.rows.cells import is_reading
from maoi.agent.sensors.rows.framing import SAMPLE_ROWS
from maoi.agent.sensors.rows.names import meaning_of
from maoi.core.errors import InputError
from maoi.core.tables.table import MAX_COLUMNS

Record = dict[str, tuple[int, str]]  # each field's line and text
_MAX_TOLD = 3


class _Cell(str):
    """A record spans lines, and a message should name the field's own."""

    line: int


class RecordTable:
    """Its columns are the fields of the first records or, where each names its sensor, of all."""

    has_header = True

    def __init__(
        self,
        path: Path,
        records: Callable[[], Iterator[Record]],
        notes: Notes,
        units: dict[str, str] | None = None,
    ) -> None:
        self.path, self._records, self._notes = path, records, notes
        fields = dict.fromkeys(next(records(), ()))
        has_sensors = any(meaning_of(name).role == "sensor" for name in fields)
        with suppress(InputError):  # damage is reported when the replay reaches it
            for record in islice(records(), None if has_sensors else SAMPLE_ROWS):
                if len(fields) <= MAX_COLUMNS:
                    fields |= dict.fromkeys(record)
        if not fields:
            raise InputError(f"{path} holds no frames")
        if len(fields) > MAX_COLUMNS:
            raise InputError(f"{path} has more than the limit of {MAX_COLUMNS:,} fields in its records")
        self.header = tuple(fields)
        self.units = tuple((units or {}).get(name, "") for name in fields)
        self._known = set(fields)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        for record in filter(None, self._records()):
            start = next(iter(record.values()))[0]
            if not self._known.issuperset(record):
                self._tell_of_new_fields(record, start)
            cells: list[str] = []
            for name in self.header:
                line, text = record.get(name, (start, ""))
                if line != start:
                    text = _Cell(text)
                    text.line = line
                cells.append(text)
            yield start, cells

    def number(self, cell: str, line: int, column: str | None = None) -> float:
        with suppress(ValueError):
            if math.isfinite(value := float(cell)):
                return value
        return plain_number(cell, f"{self.path}, line {getattr(cell, 'line', line)}: {column or 'a value'}")

    def _tell_of_new_fields(self, record: Record, line: int) -> None:
        for name, (_, text) in record.items():
            if (
                name not in self._known
                and is_reading(text)
                and len(self._known) < len(self.header) + _MAX_TOLD
            ):
                self._known.add(name)
                self._notes.warn(f"'{name[:80]}' is left out: it first appears on line {line}")


def plain_number(cell: str, subject: str) -> float:
    """One that a program wrote. The InputError starts with `subject`."""
    try:
        if math.isfinite(value := float(cell)):
            return value
        cause = "is NaN" if math.isnan(value) else "is infinite"
    except ValueError:
        cause = (
            f"is '{cell[:40]}', not a number"
            if cell
            else "is missing: the record is cut short or has other fields"
        )
    raise InputError(f"{subject} {cause}")
