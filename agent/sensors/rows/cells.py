"""What a table is to its readers, and what its cells may hold."""

import math
import re
from collections.abc import Sequence
from typing import Protocol

from maoi.core.tables import is_number

RATE_OPTION = "--set sensors.radar_rate_hz=N"
COLUMNS_OPTION = "--set sensors.radar_columns="
MAX_COLUMNS = 256
MAX_VALUE = 1e15  # its square must fit a 32-bit float

STATES = {
    **dict.fromkeys(("on", "true", "yes", "open", "detected", "home"), 1.0),
    **dict.fromkeys(("off", "false", "no", "closed", "clear", "not_home"), 0.0),
}
GAPS = ("unavailable", "unknown")  # the logger itself says that it has no reading
_MISSING = re.compile(r"|-+|\?|n/?a|-?nan|null|none|#.*", re.IGNORECASE)
UNIT = (
    r"[*°]\w?|%\w*|(?:deg)?[CFK]|[mck]?m(?:/s(?:\^?2|²)?|/h)?|(?:rad|deg)(?:/s)?|[hk]?Pa|mbar|[mk]?[VAW]"
    r"|k?Wh|pp[mb]|lu?x|dB\w?|Hz|[mµu]?s|[µu]T|[mk]?g|[µu]g/m.|bpm|rpm|in"
)
_WITH_UNIT = re.compile(rf"([-+−]?[\d.,]{{1,30}})\s?({UNIT})")


class Header(Protocol):
    @property
    def path(self) -> object:
        """Whatever messages call it."""

    has_header: bool
    header: tuple[str, ...]
    units: tuple[str, ...]

    def number(self, cell: str, line: int, column: str | None = None) -> float:
        """A finite number, or an InputError."""


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_reading(cell: str) -> bool:
    return cell.lower() in STATES or (is_number(cell) and not is_missing(cell))


def is_text(cell: str) -> bool:
    return not (is_reading(cell) or is_missing(cell) or cell.lower() in GAPS)


def split_unit(cell: str) -> tuple[str, str]:
    """Gives "21.5" and "°C" for "21.5 °C", and leaves any other cell whole."""
    found = _WITH_UNIT.fullmatch(cell)
    return (found[1], found[2]) if found and is_number(found[1]) else (cell, "")


def unusable(value: float) -> str:
    if math.isfinite(value):
        return f"{value:g} is beyond the limit of ±{MAX_VALUE:g}"
    return f"a value is {'NaN' if math.isnan(value) else 'infinite'}"


def listed(names: Sequence[str], most: int = 12) -> str:
    """For one line of a message, whatever the names hold."""
    shown = ", ".join("".join(filter(str.isprintable, name[:80])) for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")
