"""A table's header, and its rows as a stream."""

import logging
import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import islice
from pathlib import Path

from maoi.core.errors import InputError
from maoi.core.tables.lines import is_legacy, read_lines
from maoi.core.tables.numerals import parse_number
from maoi.core.tables.shape import BadRowError, Row, Shape, find_shape, renames, split

log = logging.getLogger(__name__)

MAX_COLUMNS = 4096
_TOP_LINES = 200
_TOP_CHARACTERS = 200_000


class Table:
    """Title rows, comments, empty rows and repeats of the header are passed over. Under a later
    header with much the same names, the columns are found by name.

    `header` holds the names as written, trimmed: they may repeat or be empty. Without a header
    (`has_header` is false) they are all empty.
    """

    def __init__(self, path: Path, shape: Shape, warn: Callable[[str], None] = log.warning) -> None:
        self.path = path
        self.has_header = shape.header is not None
        self.header = shape.header or ("",) * shape.width
        self.units = shape.units or ("",) * shape.width
        self._shape = shape
        self._warn = warn

    def rows(self) -> Iterator[Row]:
        """(line number, cells), each as wide as the header. Every call reads from the top."""
        shape, header = self._shape, list(self.header)
        is_unfinished = False

        def data_lines() -> Iterator[tuple[int, str]]:
            nonlocal is_unfinished
            for number, line in read_lines(self.path):
                is_unfinished = not line.endswith("\n")
                if number >= shape.first_line:
                    yield number, line

        names, places = set(header) - {""}, None
        try:
            for line, cells in split(data_lines(), shape.separator):
                if not names.isdisjoint(cells) and renames(header, cells):
                    places = self._places(cells, line)
                    continue
                if places:
                    cells = [cells[at] if at is not None and at < len(cells) else "" for at in places]
                elif len(cells) != shape.width or shape.margin:
                    cells = self._fitted(cells, line, is_unfinished)
                if cells != header:
                    yield line, cells
        except BadRowError as error:
            raise InputError("{}, line {}: {}".format(self.path, *error.args)) from None

    def number(self, cell: str, line: int, column: str | None = None) -> float:
        """A finite number, or an InputError that names the line."""
        try:
            value = parse_number(cell, self._shape.decimal_mark)
            if math.isfinite(value):
                return value
            cause = f"'{cell[:40]}' is {'NaN, not a number' if math.isnan(value) else 'infinite'}"
        except ValueError as error:
            cause = str(error)
        raise InputError(f"{self.path}, line {line}{f', column {column}' if column else ''}: {cause}")

    def _places(self, names: list[str], line: int) -> list[int | None] | None:
        """Where each column is under a later header. None if that only repeats the first."""
        if list(filter(None, names)) == list(filter(None, self.header)):
            return None
        if new := [name[:40] for name in names if name and name not in self.header]:
            self._warn(f"line {line}: another header has {', '.join(new[:8])}, which is left out")
        return [names.index(name) if name and name in names else None for name in self.header]

    def _fitted(self, cells: list[str], line: int, is_unfinished: bool) -> list[str]:
        start, end = self._shape.margin, self._shape.margin + self._shape.width
        counts = f"{len(cells) - start} cells where the table has {self._shape.width}"
        if any(cells[:start] + cells[end:]):
            raise BadRowError(line, counts)
        if len(cells) < end and is_unfinished and self._shape.rows_are_full:
            raise BadRowError(line, f"{counts}. The file is cut short: delete that line")
        return (cells + [""] * (end - len(cells)))[start:end]


def read_table(path: Path, warn: Callable[[str], None] | None = None) -> Table:
    """Without `warn`, a warning is logged."""
    top: list[tuple[int, str]] = []
    characters = 0
    for number, line in islice((entry for entry in read_lines(path) if entry[1].strip()), _TOP_LINES):
        top.append((number, line))
        if (characters := characters + len(line)) > _TOP_CHARACTERS and len(top) > 2:
            break
    if (shape := find_shape(top)) is None:
        raise InputError(f"{path} holds no table" if top else f"{path} is empty")
    if shape.width > MAX_COLUMNS:
        raise InputError(f"{path} has {shape.width:,} columns, and the limit is {MAX_COLUMNS:,}")
    warn = warn or cache(partial(log.warning, "%s: %s", path))
    if is_legacy(path):
        warn("it is not Unicode and is read as Windows-1252; if names look wrong, save it as UTF-8")
    if shape.lacks_last_name:
        warn(
            "the header has one name too few, so the last column is taken to have none. "
            "If it is the first, as with R's row names, put a name at the header's start"
        )
    if cell := shape.doubtful_number:
        warn(
            f"'{cell}' is read as a decimal. If it is {cell.replace('.', '')}, save it without grouped digits"
        )
    return Table(path, shape, warn)
