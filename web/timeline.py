"""Turns update records into the series that the live page and the report both plot."""

import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maoi.core.types.names import MODALITIES, Modality
from maoi.core.types.records import UpdateRecord

__all__ = ["Series", "Timeline", "rounded"]

_DIGITS = 4


class Series:
    """Values over time, a column for each name. Unknown is NaN here, and null on the page."""

    def __init__(self, *names: str) -> None:
        self.names = names
        self._cells = array("d")

    def add(self, time_s: float, values: Sequence[float | None]) -> None:
        self._cells.append(time_s)
        self._cells.extend([math.nan if value is None else value for value in values])

    def add_gap(self) -> None:
        """Break the lines after the last row."""
        if self._cells:
            self.add(self._cells[-1 - len(self.names)], [None] * len(self.names))

    def columns(self, max_rows: int, *, keep_extremes: bool = False) -> dict[str, list[float | None]]:
        """Past `max_rows`, neighbouring rows give way to their mean, or to their least and greatest."""
        rows = np.array(self._cells).reshape(-1, len(self.names) + 1)
        if len(rows) > max_rows:
            rows = _extremes(rows, max_rows) if keep_extremes else _means(rows, max_rows)
        values = {name: rounded(column) for name, column in zip(self.names, rows.T[1:], strict=True)}
        return {"t": rows[:, 0].round(3).tolist(), **values}


class Timeline:
    def __init__(self) -> None:
        self._updates = Series(*MODALITIES, "power", "mean_power", "measured", "predicted", "interval")
        self._ages: dict[Modality, Series] = {}
        self._born_s: dict[Modality, float] = {}  # when the window behind each current answer began
        self._states: dict[str, list[list[Any]]] = {}  # [from_s, to_s, state]
        self.first: UpdateRecord | None = None
        self.last: UpdateRecord | None = None

    def add(self, update: UpdateRecord) -> None:
        follows = self.last is not None and update.seq == self.last.seq + 1
        if not follows:  # records are missing, and what happened meanwhile is unknown
            self._born_s.clear()
            for series in self._updates, *self._ages.values():
                series.add_gap()
        period_s = max(update.interval_s, update.done_s - update.time_s)  # an overrun delays the next tick
        power_w = sum(update.spent_j.values()) / period_s if update.spent_j else None
        means = (update.power_w, update.maoi_measured, update.maoi_predicted)
        self._updates.add(update.time_s, (*update.psi, power_w, *means, update.interval_s))
        self._add_ages(update)
        states = {name: health.state for name, health in update.health.items()}
        for name, state in {"place": "fallback" if update.fallback else update.place, **states}.items():
            spans = self._states.setdefault(name, [])
            if spans and follows:
                spans[-1][1] = round(update.time_s, 3)
            if not (spans and follows and spans[-1][2] == state):
                spans.append([round(update.time_s, 3), None, state])
            spans[-1][1] = round(update.done_s, 3)
        self.first, self.last = self.first or update, update

    def _add_ages(self, update: UpdateRecord) -> None:
        for name in update.age_s.keys() | update.teeth.keys():
            ages = self._ages.setdefault(name, Series("age"))
            if tooth := update.teeth.get(name):
                if name in self._born_s:
                    ages.add(tooth.done_s, [tooth.done_s - self._born_s[name]])
                ages.add(tooth.done_s, [tooth.done_s - tooth.start_s])
                self._born_s[name] = tooth.start_s
            else:
                ages.add(update.done_s, [update.age_s[name]])
                self._born_s[name] = update.done_s - update.age_s[name]

    def plots(self, max_rows: int) -> dict[str, Any]:
        ages = {name: ages.columns(2 * max_rows, keep_extremes=True) for name, ages in self._ages.items()}
        return {
            "from_s": self.first.time_s if self.first else 0.0,
            "to_s": self.last.done_s if self.last else 0.0,
            "updates": self._updates.columns(max_rows),
            "ages": ages,
            "born_s": self._born_s,
            "states": self._states,
        }


def rounded(values: NDArray[np.floating]) -> list[float | None]:
    """Four significant digits are more than a plot shows, and keep the page small."""
    return [float(f"{value:.{_DIGITS}g}") if math.isfinite(value) else None for value in values.tolist()]


def _starts(rows: NDArray[np.float64], groups: int) -> NDArray[np.intp]:
    return np.arange(0, len(rows), math.ceil(len(rows) / groups))


def _means(rows: NDArray[np.float64], max_rows: int) -> NDArray[np.float64]:
    starts = _starts(rows, max_rows)
    with np.errstate(invalid="ignore"):  # 0 / 0 where a whole group is unknown
        return np.add.reduceat(np.nan_to_num(rows), starts) / np.add.reduceat(1.0 - np.isnan(rows), starts)


def _extremes(rows: NDArray[np.float64], max_rows: int) -> NDArray[np.float64]:
    starts = _starts(rows, max_rows // 2)
    pairs = np.stack([np.fmin.reduceat(rows, starts), np.fmax.reduceat(rows, starts)], axis=1)
    return pairs.reshape(-1, rows.shape[1])
