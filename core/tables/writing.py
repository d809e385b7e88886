"""CSV files that a spreadsheet opens as they were meant."""

import codecs
import csv
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from maoi.core.files import replacing

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def safe_cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe. None is written as an empty cell."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Rows are written as they come, so a table need not fit in memory."""
    with (
        replacing(path) as file,
        tempfile.TemporaryFile("w+", encoding="utf-8", newline="", dir=path.parent) as text,
    ):
        writer = csv.writer(text)
        writer.writerow(map(safe_cell, header))
        writer.writerows(map(safe_cell, row) for row in rows)
        text.seek(0)
        # Without the mark, Excel reads UTF-8 in the local code page. Only the last row can rule it out.
        if not all(line.isascii() for line in text):
            file.write(codecs.BOM_UTF8)
        text.seek(0)
        file.writelines(line.encode() for line in text)
