"""CSV files that a spreadsheet opens as they were meant."""

import codecs
import csv
import itertools
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO

from maoi.core.files import replacing

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def safe_cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe. None is written as an empty cell."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Rows are written as they come, so a table need not fit in memory."""
    with replacing(path) as file:
        writer, is_ascii = csv.writer(codecs.getwriter("utf-8")(file)), True
        for row in itertools.chain([header], rows):
            if is_ascii and not all(cell.isascii() for cell in row if isinstance(cell, str)):
                is_ascii = False
                _prepend_mark(file)
            writer.writerow(map(safe_cell, row))


def _prepend_mark(file: IO[bytes]) -> None:
    """Without it, Excel reads UTF-8 in the local code page."""
    file.flush()
    path = Path(file.name)
    with path.open("rb") as written, tempfile.TemporaryFile(dir=path.parent) as copy:
        shutil.copyfileobj(written, copy)
        copy.seek(0)
        file.seek(0)
        file.write(codecs.BOM_UTF8)
        shutil.copyfileobj(copy, file)
