"""Numbers as people write them: either decimal mark, digits in groups, a typographic minus."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Literal

# "either": both marks are in use, so neither groups digits. None: nothing tells what "1,234" means.
DecimalMark = Literal[".", ",", "either"] | None

_MINUS_AND_APOSTROPHE = str.maketrans("−–’", "--'")
_PLAIN = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?|[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<by>[.,' ])(?:\d{2,3}(?P=by))*\d{3}(?:(?!(?P=by))(?P<mark>[.,])\d*)?"
)
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_FORCED_TEXT = re.compile(r"""^'|^="(.*)"$""")  # how spreadsheets keep a number as text


def _tidied(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_MINUS_AND_APOSTROPHE)
    return _FORCED_TEXT.sub(r"\1", cell.strip())


def is_number(cell: str) -> bool:
    text = _tidied(cell)
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def decimal_mark(cells: Iterable[str], separator: str) -> DecimalMark:
    """The mark that `cells` prove, else the one that goes with the separator, if any."""
    marks: set[str] = set()
    doubtful: set[str] = set()
    for text in map(_tidied, cells):
        grouped, plain = _GROUPED.fullmatch(text), _PLAIN.fullmatch(text)
        if plain:
            (doubtful if grouped else marks).update(mark for mark in ".," if mark in text)
        elif grouped:
            marks.update(grouped["mark"] or {".": ",", ",": "."}.get(grouped["by"], ""))
    if len(marks) == 2:
        return "either"
    if marks:
        return "," if "," in marks else "."
    return "," if separator == ";" and doubtful == {","} else None


def doubtful_point(columns: Iterable[Sequence[str]], mark: DecimalMark) -> str | None:
    """A cell like "1.234" that is read as a decimal, though nothing proves it or its column has "987" too."""
    for cells in columns if mark != "," else ():
        pointed = [cell for cell in cells if "." in cell]
        is_mixed = any(re.fullmatch(r"-?\d{3}", cell) for cell in cells)
        if pointed and (is_mixed or mark is None) and all(map(_THOUSANDS.fullmatch, pointed)):
            return pointed[0]
    return None


def parse_number(cell: str, mark: DecimalMark) -> float:
    """May be NaN or infinite. The ValueError says what is wrong with the cell."""
    if mark != "," and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    text = _tidied(cell)
    grouped, plain = _GROUPED.fullmatch(text), _PLAIN.fullmatch(text)
    if grouped and plain and mark is None and grouped["by"] == ",":
        raise ValueError(
            f"'{cell}' could be {text.replace(',', '.')} or {text.replace(',', '')}; write one of these"
        )
    if grouped and (not plain or (mark in (".", ",") and mark != grouped["by"])):
        return float(text.replace(grouped["by"], "").replace(",", "."))
    if plain:
        return float(text.replace(",", "."))
    raise ValueError(f"'{cell[:40]}' is not a number" if text else "a number is missing")
