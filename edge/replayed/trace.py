"""How much a link can carry at each moment, from a measured trace that plays over and over."""

import math
import re
from array import array
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from maoi.core.errors import InputError
from maoi.core.tables import Table, read_table

MAX_ROWS = 5_000_000
MAX_MBIT_PER_S = 100_000.0
MAX_LENGTH_S = 31 * 86_400.0
_PACKET_BITS = 8 * 1500
_TIME = re.compile("time|^sec", re.IGNORECASE)
_RATE = re.compile("bit|bps|rate|throughput|bandwidth", re.IGNORECASE)
_OTHER_RATE_UNIT = re.compile(r"(?<![a-z])([kg]?(bits?|bps|b/s)|[kmg]?bytes?)(?![a-z])", re.IGNORECASE)
_OTHER_TIME_UNIT = re.compile(r"(?<![a-z])([mun]s|min|(milli|micro|nano)\w*)(?![a-z])", re.IGNORECASE)


class LinkTrace:
    """The bits carried since the start, as a line through points. Times may lie beyond its length."""

    def __init__(self, times_s: ArrayLike, bits: ArrayLike) -> None:
        self._times_s, self._bits = np.asarray(times_s, dtype=float), np.asarray(bits, dtype=float)
        self.length_s, self._lap_bits = float(self._times_s[-1]), float(self._bits[-1])

    @classmethod
    def of_phases(cls, phases: Sequence[tuple[float, float]] | np.ndarray) -> "LinkTrace":
        """From (seconds, bit/s), one after the other."""
        durations_s, rates_bps = np.array([(0.0, 0.0), *phases]).T
        return cls(durations_s.cumsum(), (durations_s * rates_bps).cumsum())

    def carried_bits(self, time_s: float) -> float:
        laps, within_s = divmod(time_s, self.length_s)
        return laps * self._lap_bits + float(np.interp(within_s, self._times_s, self._bits))

    def sent_s(self, start_s: float, bits: float) -> float:
        """When the last of `bits` has left, if the first is offered at `start_s`."""
        wanted_bits = self.carried_bits(start_s) + bits
        laps = math.ceil(wanted_bits / self._lap_bits) - 1
        wanted_bits -= laps * self._lap_bits
        end = int(np.clip(np.searchsorted(self._bits, wanted_bits), 1, len(self._bits) - 1))
        within_s = np.interp(wanted_bits, self._bits[end - 1 : end + 1], self._times_s[end - 1 : end + 1])
        return max(start_s, laps * self.length_s + float(within_s))


def read_trace(path: Path) -> LinkTrace:
    """Two columns are seconds and Mbit/s. One, Mahimahi's form, is each 1,500-byte packet's millisecond."""
    table = read_table(path)
    if len(table.header) == 1:
        return _of_packets(table)
    named = [[at for at, name in enumerate(table.header) if each.search(name)] for each in (_TIME, _RATE)]
    if all(len(found) == 1 for found in named) and named[0] != named[1]:
        return _of_rates(table, [*named[0], *named[1]])
    if len(table.header) > 2:
        raise InputError(f"{path} has {len(table.header)} columns. Name two of them time_s and mbit_per_s")
    return _of_rates(table, [0, 1])


def _of_rates(table: Table, places: Sequence[int]) -> LinkTrace:
    """A rate holds until the next row, and the last for the usual time between rows."""
    for at, other_unit in zip(places, (_OTHER_TIME_UNIT, _OTHER_RATE_UNIT), strict=True):
        if other_unit.search(name := f"{table.header[at]} {table.units[at]}".strip()):
            raise InputError(f"{table.path}: the column {name!r:.60} is not in s or Mbit/s")
    lines, (times_s, rates) = _columns(table, places)
    _refuse(table, lines, (rates < 0) | (rates > MAX_MBIT_PER_S), f"not 0 to {MAX_MBIT_PER_S:,.0f} Mbit/s")
    gaps_s = np.diff(times_s)
    if not gaps_s.any():
        raise InputError(f"{table.path}, line {lines[-1]}: a trace needs rows at two times or more")
    _refuse(table, lines, times_s - times_s[0] > MAX_LENGTH_S, "more than 31 days after the first row")
    durations_s = np.append(gaps_s, np.median(gaps_s[gaps_s > 0]))
    if not durations_s @ rates:
        raise InputError(f"{table.path}: the link never carries anything")
    return LinkTrace.of_phases(np.column_stack([durations_s, 1e6 * rates]))


def _of_packets(table: Table) -> LinkTrace:
    """A packet takes the millisecond that ends at its stamp. The last stamp is the next lap's 0."""
    lines, (stamps_ms,) = _columns(table, [0])
    is_odd = (stamps_ms < 0) | (stamps_ms != stamps_ms.round()) | (stamps_ms > 1000 * MAX_LENGTH_S)
    _refuse(table, lines, is_odd, "not a whole millisecond within 31 days of the trace's start")
    if not stamps_ms[-1]:
        raise InputError(f"{table.path}, line {lines[-1]}: the last packet must come after millisecond 0")
    ends_ms, packets = np.unique(np.where(stamps_ms == 0, stamps_ms[-1], stamps_ms), return_counts=True)
    times_ms = np.column_stack([ends_ms - 1, ends_ms]).ravel()
    counts = np.column_stack([packets.cumsum() - packets, packets.cumsum()]).ravel()
    return LinkTrace(np.append(0, times_ms) / 1000, _PACKET_BITS * np.append(0, counts))


def _columns(table: Table, places: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's line, and the columns. The first is a time, which never goes back."""
    lines, values = array("q"), array("d")
    for line, cells in table.rows():
        if len(lines) == MAX_ROWS:
            raise InputError(f"{table.path} has more than the limit of {MAX_ROWS:,} rows")
        lines.append(line)
        values.extend(table.number(cells[at], line) for at in places)
    if not lines:
        raise InputError(f"{table.path} has no rows")
    numbers, columns = np.array(lines), np.array(values).reshape(len(lines), -1).T
    _refuse(table, numbers[1:], np.diff(columns[0]) < 0, "its time is before the previous row's")
    return numbers, columns


def _refuse(table: Table, lines: np.ndarray, is_bad: np.ndarray, cause: str) -> None:
    if is_bad.any():
        raise InputError(f"{table.path}, line {lines[is_bad.argmax()]}: {cause}")
