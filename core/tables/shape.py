"""Finds the separator and the header from the top of a file."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from maoi.core.tables.numerals import DecimalMark, decimal_mark, doubtful_point, is_number

SPACES = " "
_SEPARATORS = ("\t", ";", "|", ",", SPACES)  # the first wins a tie
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
# "#2" is a name and "#REF!" a cell. A spreadsheet may quote InfluxDB's notes.
_COMMENT = re.compile(r'\s*(#(?!\d|N/A|[A-Z/0]+[!?])|//|%\s|```|"#(group|datatype|default)")')
_DATE_OR_TIME = re.compile(r"\d+[:/.-]\d+[:/.-]\d|\d:\d\d")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[mµun]?s|sec|[mck]?m(/s[²2]?)?|°[CF]?|deg|rad|dB\w?|Hz|[mk]?[VAW]|h?Pa|g|%|#|-"
)
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^)\]]*[)\]]| \d\d?:\d\d\S*)?)')
_INVISIBLE = " \t\n\xa0\u200b\u202f\u3000\ufeff"

Row = tuple[int, list[str]]


class BadRowError(Exception):
    """Its arguments are the line's number and the cause."""


@dataclass(frozen=True)
class Shape:
    separator: str
    header: tuple[str, ...] | None
    units: tuple[str, ...] | None  # from a row of their own under the header
    first_line: int  # of the data
    margin: int  # empty columns on the left
    width: int
    rows_are_full: bool  # some writers leave out empty cells at the end of a row
    decimal_mark: DecimalMark
    doubtful_number: str | None = None  # one like "1.234", whose point may group digits
    lacks_last_name: bool = False  # or perhaps the first: the header is one cell short


def split(lines: Iterable[tuple[int, str]], separator: str) -> Iterator[Row]:
    """Rows that hold anything but a comment, trimmed, each with the line it starts on."""
    if separator == SPACES:
        for number, line in lines:
            cells = [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
            if cells and not _COMMENT.match(line):
                yield number, cells
        return
    numbers: list[int] = []

    def texts() -> Iterator[str]:
        for number, line in lines:
            if numbers or not _COMMENT.match(line):
                numbers.append(number)
                yield line
        if numbers:
            raise BadRowError(numbers[0], "a quotation mark opens here and never closes")

    try:
        for raw in csv.reader(texts(), delimiter=separator, skipinitialspace=True):
            cells = [cell.strip(_INVISIBLE) for cell in raw]
            if len(cells) > 1 and cells[-1].endswith(";") and is_number(cells[-1][:-1]):
                cells[-1] = cells[-1][:-1]  # some loggers end each row so
            if any(cells):
                yield numbers[0], cells
            numbers.clear()
    except csv.Error:
        raise BadRowError(numbers[0], "a cell is too long, or its quotation mark never closes") from None


def split_line(line: str) -> tuple[str, list[str]]:
    """The separator and the cells of a line that has to be read before the next has come."""
    unquoted = re.sub(r'"[^"]*"', "", line)
    if "," in unquoted and not is_number(unended := unquoted.rstrip().removesuffix(";")):
        unquoted = unended
    separator = next((mark for mark in _SEPARATORS if mark in unquoted), SPACES)
    if separator == "\t" and " " in line and all(is_number(word) and "." in word for word in line.split()):
        separator = SPACES  # a sketch may print both between its numbers
    try:
        return separator, next((cells for _, cells in split([(0, line)], separator)), [])
    except BadRowError as error:
        raise ValueError(error.args[1]) from None


def uncommented(line: str) -> str | None:
    """None if it is no comment."""
    return line[found.end() :] if (found := _COMMENT.match(line)) else None


def are_units(cells: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in cells if cell)


def find_shape(top: list[tuple[int, str]]) -> Shape | None:
    """None if the lines hold nothing but comments."""
    separators: Iterable[str] = _SEPARATORS
    if top and (declared := _DECLARED.fullmatch(top[0][1])):
        top, separators = top[1:], declared[1]
    separator = max(separators, key=lambda candidate: _fit(_rows(top, candidate), candidate))
    if not (rows := _first_table(_rows(top, separator))):
        return None
    width = _usual_width(rows)
    at = _header_index(rows, width)
    if at is None:
        data = rows[next((i for i, (_, cells) in enumerate(rows) if _is_data(cells, width)), 0) :]
        header = _commented_header(top, data[0], separator)
    else:
        header, data = rows[at][1], rows[at + 1 :]
    is_short = bool(header and data) and all(
        _filled_width(cells) == len(header or ()) + 1 for _, cells in data
    )
    # R quotes each row's name, and gives those names no cell in the header.
    if header and is_short and _has_quoted_names(top, data):
        header, is_short = ["", *header], False
    units = None
    if header and data and are_units(data[0][1]):
        units, data = data[0][1], data[1:]
    block = [cells for _, cells in data] + ([header] if header else [])
    margin = min(next(i for i, cell in enumerate(cells) if cell) for cells in block)
    fitting = [cells for cells in block if len(cells) <= width or cells is header]
    end = max(map(_filled_width, fitting or block))
    mark = decimal_mark((cell for _, cells in data for cell in cells), separator)
    columns = zip(*(cells for _, cells in data if len(cells) >= end), strict=False)
    return Shape(
        separator,
        header=None if header is None else _fitted(header, margin, end),
        units=None if units is None else _fitted(units, margin, end),
        first_line=data[0][0] if data else top[-1][0] + 1,
        margin=margin,
        width=end - margin,
        rows_are_full=all(len(cells) >= end for _, cells in data[:-1]),
        decimal_mark=mark,
        doubtful_number=doubtful_point(columns, mark) if separator == ";" else None,
        lacks_last_name=is_short,
    )


def _has_quoted_names(top: list[tuple[int, str]], data: list[Row]) -> bool:
    lines, names = dict(top), {cells[0] for _, cells in data}
    is_quoted = all(lines[number].startswith(f'"{cells[0]}"') for number, cells in data)
    return is_quoted and len(names) == len(data) and not any(map(_DATE_OR_TIME.match, names))


def _rows(lines: list[tuple[int, str]], separator: str) -> list[Row]:
    """As far as they can be split: the sample may end inside a quoted cell."""
    rows: list[Row] = []
    with suppress(BadRowError):
        rows.extend(split(lines, separator))
    return rows


def _first_table(rows: list[Row]) -> list[Row]:
    """Up to a second header with other columns, as a database writes one for each kind of series."""
    names: list[str] = []
    has_data = False
    for index, (_, cells) in enumerate(rows):
        if has_data and cells != names and renames(names, cells):
            return rows[:index]
        if any(map(is_value, cells)):
            has_data = bool(names)
        elif not has_data and len(cells) >= len(names):
            names = cells
    return rows


def renames(header: Sequence[str], cells: list[str]) -> bool:
    """Whether a row is another header for much the same columns."""
    shared = len((set(header) & set(cells)) - {""})
    return shared >= max(2, len(header) / 2) and not any(map(is_value, cells))


def _fit(rows: list[Row], separator: str) -> tuple[bool, float, float]:
    """Whether it splits at all; how many rows agree on the width; how many cells come out as numbers."""
    if not rows or _usual_width(rows) == 1:
        return False, 0, 0
    width = _usual_width(rows)
    cells = [cell for _, row in rows for cell in row if cell]
    values = sum(map(is_value, cells)) / len(cells)
    has_wide_header = any(len(row) >= width and not any(map(is_value, row)) for _, row in rows)
    # One name over rows like "1,5" is a single column with decimal commas.
    if separator == "," and len(rows[0][1]) == 1 and all(is_number(",".join(row)) for _, row in rows[1:]):
        return False, -1, 0
    last = rows[-1][1]
    if separator == SPACES and (
        sum(map(is_value, last)) < len(last) * (0.5 if has_wide_header else 1)
        or any(cell.endswith((",", ";", "|")) for cell in last)
    ):
        return False, -1, 0
    agreeing = sum(len(row) == width for _, row in rows) / len(rows)
    return True, has_wide_header + 2 * values + agreeing - (separator == SPACES), agreeing


def _usual_width(rows: list[Row]) -> int:
    counts = Counter(len(cells) for _, cells in rows)
    # Titles are narrow, and in a short table they can outnumber the rows.
    return max(counts, key=lambda width: (counts[width] * min(width, 4), width))


def _filled_width(cells: list[str]) -> int:
    return max(i for i, cell in enumerate(cells) if cell) + 1


def is_value(cell: str) -> bool:
    return is_number(cell) or bool(_DATE_OR_TIME.match(cell))


def _is_data(cells: list[str], width: int) -> bool:
    return len(cells) >= width and any(map(is_value, cells))


def _header_index(rows: list[Row], width: int) -> int | None:
    """The first row of words alone that is about as full as the table. Titles and notes are emptier."""
    fills = [sum(map(bool, cells)) for _, cells in rows]
    usual = sorted(fill for fill, (_, cells) in zip(fills, rows, strict=True) if len(cells) == width)
    usual_fill = usual[len(usual) // 2]
    best, data_rows = None, 0
    for index, (_, cells) in enumerate(rows):
        if not any(map(is_value, cells)):
            if fills[index] * 2 > usual_fill and (best is None or fills[index] > fills[best]):
                best = index
        elif len(cells) >= width and fills[index] >= usual_fill:
            # With two columns, a note like "Rate,10" above the header looks like data.
            data_rows += 1
            if best is not None or usual_fill > 2 or is_value(cells[0]) or data_rows > 20:
                break
    return best


def _commented_header(top: list[tuple[int, str]], first: Row, separator: str) -> list[str] | None:
    """numpy.savetxt and many loggers put the names in the last comment above the data."""
    above = [
        (number, _COMMENT.sub("", line, 1)) for number, line in top if number < first[0] and line.strip()
    ]
    for candidate in (separator, ",", SPACES):
        for _, cells in _rows(above[-1:], candidate):
            if len(cells) == len(first[1]) and not any(map(is_value, cells)):
                return cells
    return None


def _fitted(cells: list[str], margin: int, end: int) -> tuple[str, ...]:
    return tuple((cells + [""] * end)[margin:end])
