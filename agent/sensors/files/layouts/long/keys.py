"""Whether a table holds several sensors, and which columns tell them apart."""

from array import array
from contextlib import suppress
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from maoi.agent.sensors.files.layouts.layout import Layout, Rows
from maoi.agent.sensors.files.layouts.long.readings import MAX_READINGS, NO_READINGS, Readings
from maoi.agent.sensors.files.layouts.long.wide import Wide
from maoi.agent.sensors.files.layouts.stamps import Stamps
from maoi.agent.sensors.files.notes import Notes
from maoi.agent.sensors.rows.cells import (
    COLUMNS_OPTION,
    MAX_COLUMNS,
    is_reading,
    is_text,
)
from maoi.agent.sensors.rows.dates import is_date
from maoi.agent.sensors.rows.names import may_number_sensors
from maoi.agent.sensors.rows.roles import Roles
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings

_SEARCHED_ROWS = 50_000  # for a second sensor, in a column whose name does not promise one


def long_layout(table: Rows, roles: Roles, settings: SensorSettings, notes: Notes) -> Layout | None:
    """None for a table of one sensor, or of several that already stand side by side."""
    candidates, is_sparse = _varying(table, roles), _is_sparse(roles)
    if not candidates and not is_sparse:
        return None
    stamps = Stamps(roles, False, notes.warn) if roles.time and not settings.radar_rate_hz else None
    keys = _keys(table, roles, candidates, stamps or _quiet_stamps(roles), notes)
    if not keys and not is_sparse:
        return None
    for at in keys:
        if roles.meanings[at].role is None and is_reading(roles.first(at)):
            notes.warn(
                f"'{roles.title(at)}' is read as the number of a row's sensor. If it is a reading, "
                f"say so with {COLUMNS_OPTION}sensor=none"
            )
    return Wide(Readings(table, roles, keys, stamps or _quiet_stamps(roles)), roles, notes).layout()


def _quiet_stamps(roles: Roles) -> Stamps | None:
    """Where the rate is set, times still tell which rows belong together, if they can be read."""
    is_readable = roles.time and (roles.numbers(roles.time[-1]) or is_date(roles.first(roles.time[-1])))
    return Stamps(roles, False, lambda _: None) if is_readable else None


def _varying(table: Rows, roles: Roles) -> list[int]:
    """The columns that may say which sensor a row is from, the surest first, if they hold several."""
    sure = roles.sensors()
    found: dict[int, set[str]] = {at: set() for at in roles.likely_sensors()}
    for at, cells in enumerate(() if "sensor" in roles.assigned else roles.cells):
        role = roles.meanings[at].role
        is_table = roles.names[at] == "table"  # InfluxDB numbers each series
        is_word = role in (None, "tally", "counter") and all(map(is_text, cells)) and not is_date(cells[0])
        is_named_so = role in ("sensor", "identity", "target") or is_table
        is_named_so |= may_number_sensors(roles.names[at]) and all(roles.digits(c).isdecimal() for c in cells)
        if at not in roles.time and at not in roles.picked and (is_word or is_named_so):
            found.setdefault(at, set())
    with suppress(InputError):  # damage is reported when the replay reaches it
        for _, row in islice(table.rows(), 0 if not found else None if sure else _SEARCHED_ROWS):
            for at, seen in found.items():
                if row[at] and len(seen) <= MAX_COLUMNS:
                    seen.add(row[at])
    varying = [at for at, seen in found.items() if len(seen) > 1 and (at in sure or len(seen) <= MAX_COLUMNS)]
    # Names come before numbers.
    return sorted(varying, key=lambda at: at not in sure and not is_text(roles.first(at)))


def _is_sparse(roles: Roles) -> bool:
    """Whether a sensor's column is mostly empty between its readings, on the rows of the others."""
    for at, cells in enumerate(roles.cells if roles.time else ()):
        if roles.meanings[at].role not in NO_READINGS and is_reading(roles.first(at)):
            marks = "".join("1" if cell else "0" for cell in cells).strip("0")
            if marks.count("0") > max(2, len(marks) / 4) and (not roles.picked or at in roles.picked):
                return True
    return False


def _keys(table: Rows, roles: Roles, candidates: list[int], stamps: Stamps | None, notes: Notes) -> list[int]:
    """Those that tell sensors apart. An unsure one takes turns, or explains why times repeat or go back."""
    sure = roles.sensors() or roles.numbered_sensors()[:1]
    if candidates == sure[:1] or not candidates:
        return candidates
    read_stamp = stamps.reader() if stamps else None
    numbers: list[dict[str, int]] = [{} for _ in candidates]
    codes, times_s = array("i"), array("d")
    for line, row in islice(table.rows(), MAX_READINGS if sure else _SEARCHED_ROWS):
        if not stamps or stamps.text(row):
            times_s.append(read_stamp(row, line) if read_stamp else len(times_s))
            codes.extend(
                known.setdefault(row[at], len(known)) for at, known in zip(candidates, numbers, strict=True)
            )
    times, groups = np.array(times_s), np.zeros(len(times_s), np.int64)
    keys: list[int] = []
    for at, code in zip(candidates, np.array(codes).reshape(len(times), -1).T, strict=True):
        finer = np.unique(groups * (int(code.max()) + 1) + code, return_inverse=True)[1]
        rows_each = len(times) / (finer.max() + 1)
        explains = 2 * _disorder(times, finer) < _disorder(times, groups) and rows_each >= 2
        if finer.max() > groups.max() and (
            at in sure or explains or (rows_each >= 3 and _takes_turns(roles, at, code, notes))
        ):
            keys, groups = [*keys, at], finer
    return keys


def _takes_turns(roles: Roles, at: int, code: NDArray[np.int32], notes: Notes) -> bool:
    """Whether words that change at most rows name sensors. A wind's direction changes as often."""
    if not is_text(roles.first(at)) or np.mean(np.diff(code) != 0) <= 0.6:
        return False
    if may_number_sensors(roles.names[at]) or any(meaning.role == "value" for meaning in roles.meanings):
        return True
    count, name = int(code.max()) + 1, roles.title(at)
    if np.mean(code[count:] == code[:-count]) > 0.8:  # they come round in one order
        notes.warn(
            f"'{name}' is read as the name of a row's sensor. If it is a state of one sensor, "
            f"say so with {COLUMNS_OPTION}sensor=none"
        )
        return True
    notes.warn(
        f"'{name}' is left out. If it names a row's sensor, say so with {COLUMNS_OPTION}sensor={at + 1}"
    )
    return False


def _disorder(times_s: NDArray[np.float64], groups: NDArray[np.int64]) -> int:
    """How often, within a group, the time fails to advance."""
    order = np.argsort(groups, kind="stable")
    return int(((np.diff(times_s[order]) <= 0) & (np.diff(groups[order]) == 0)).sum())
