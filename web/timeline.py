"""Turns update records into the series that the live page and the report both plot."""

import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maoi.core.types.names import MODALITIES
from maoi.core.types.records import AgeReset, UpdateRecord

__all__ = ["Series", "Timeline", "rounded"]

FEATURES = ("i_img", "r_img", "v_sem", "d_sig")
_DIGITS, _FLOAT32_DIGITS, _MAX_DIGITS = 4, 7, 12
_SHORTEST_STEP_S = 0.5  # over less, one network's run would set the scale of the power plot

Rows = NDArray[np.float64]


def camera_key(name: str) -> str:
    """For a camera other than the first, which is "image"."""
    return f"camera:{name}"


class Series:
    """Values over time, a column for each name. Unknown is NaN here, and null on the page."""

    def __init__(self, *names: str) -> None:
        self.names = names
        self._cells = array("d")
        self._gaps: list[int] = []  # the rows that mark them

    def add(self, time_s: float, values: Sequence[float | None]) -> None:
        self._cells.append(time_s)
        self._cells.extend([math.nan if value is None else value for value in values])

    def add_gap(self) -> None:
        """Break the lines after the last row."""
        if self._cells:
            self._gaps.append(len(self._cells) // (1 + len(self.names)))
            self.add(self._cells[-1 - len(self.names)], [None] * len(self.names))

    def columns(
        self, max_rows: int, *, keep_extremes: bool = False, steps: bool = False
    ) -> dict[str, list[float | None]]:
        """Past `max_rows`, neighbouring rows give way to their mean, or to their least and greatest.

        With `steps`, each value is the mean since the row before, and counts by that time.
        """
        rows = np.array(self._cells).reshape(-1, len(self.names) + 1)
        if len(rows) > max_rows:
            size = math.ceil(len(rows) / (max_rows // 2 if keep_extremes else max_rows))
            # A gap's marker is a group of its own, and so is the row at which a line's first step begins.
            alone = [*self._gaps, *([0, *(row + 1 for row in self._gaps)] if steps else [])]
            starts = np.unique([*range(0, len(rows), size), *alone, *(row + 1 for row in alone)])
            merge = _extremes if keep_extremes else _steps if steps else _means
            starts = starts[starts < len(rows)]
            rows = merge(rows, starts)
            if not keep_extremes:  # the page knows a marker by its repeating the time before it
                markers = np.searchsorted(starts, self._gaps)
                rows[markers, 0] = rows[markers - 1, 0]
        values = {name: rounded(column) for name, column in zip(self.names, rows.T[1:], strict=True)}
        return {"t": rows[:, 0].round(3).tolist(), **values}


class Timeline:
    def __init__(self) -> None:
        self._updates = Series(*MODALITIES, "measured", "predicted", "interval")
        self._features = Series(*FEATURES)
        self._power = Series("power", "mean")
        self._step_from_s: float | None = None  # of the power's step that is not yet plotted
        self._step_j: float | None = 0.0
        self._ages: dict[str, Series] = {}
        self._born_s: dict[str, float] = {}  # when the window behind each current answer began
        self._states: dict[str, list[list[Any]]] = {}  # [from_s, to_s, state]
        self.first: UpdateRecord | None = None
        self.last: UpdateRecord | None = None

    def add(self, update: UpdateRecord) -> None:
        follows = self.last is not None and update.seq == self.last.seq + 1
        if not follows:  # records are missing, and what happened meanwhile is unknown
            self._born_s.clear()
            for series in self._updates, self._features, self._power, *self._ages.values():
                series.add_gap()
            self._step_from_s, self._step_j = (0.0 if update.seq == 0 else None), 0.0
        means = update.maoi_measured, update.maoi_predicted
        self._updates.add(update.time_s, (*update.psi, *means, update.interval_s))
        self._features.add(update.time_s, [getattr(update.features, name) for name in FEATURES])
        self._add_power(update)
        states = {name: health.state for name, health in update.health.items()}
        for name in update.age_s.keys() | update.teeth.keys():
            self._add_age(name, update.teeth.get(name), update.done_s, update.age_s.get(name))
        for camera, part in list(update.cameras.items())[1:]:
            self._add_age(camera_key(camera), part.age_reset, update.done_s, part.age_s)
            states[camera_key(camera)] = part.health.state
        for key, state in {"place": "fallback" if update.fallback else update.place, **states}.items():
            spans = self._states.setdefault(key, [])
            if spans and follows:
                spans[-1][1] = round(update.time_s, 3)
            if not (spans and follows and spans[-1][2] == state):
                spans.append([round(update.time_s, 3), None, state])
            spans[-1][1] = round(update.done_s, 3)
        self.first, self.last = self.first or update, update

    def _add_power(self, update: UpdateRecord) -> None:
        """An update holds the energy since the one before it ended, so the steps average to the mean."""
        if self._step_from_s is None:  # that one is missing, and with it the time
            self._power.add(update.done_s, [None, update.power_w])
        else:
            is_known = self._step_j is not None and bool(update.spent_j)
            self._step_j = (self._step_j or 0.0) + sum(update.spent_j.values()) if is_known else None
            if (span_s := update.done_s - self._step_from_s) < _SHORTEST_STEP_S:
                return
            power_w = None if self._step_j is None else self._step_j / span_s
            if self._step_from_s == 0:
                self._power.add(0.0, [power_w, None])
            self._power.add(update.done_s, [power_w, update.power_w])
        self._step_from_s, self._step_j = update.done_s, 0.0

    def _add_age(self, key: str, reset: AgeReset | None, done_s: float, age_s: float | None) -> None:
        ages = self._ages.setdefault(key, Series("age"))
        if reset:
            if key in self._born_s:
                ages.add(reset.done_s, [reset.done_s - self._born_s[key]])
            ages.add(reset.done_s, [reset.done_s - reset.start_s])
            self._born_s[key] = reset.start_s
        elif age_s is not None:
            ages.add(done_s, [age_s])
            self._born_s[key] = done_s - age_s

    def plots(self, max_rows: int) -> dict[str, Any]:
        ages = {name: ages.columns(2 * max_rows, keep_extremes=True) for name, ages in self._ages.items()}
        return {
            "from_s": self.first.time_s if self.first else 0.0,
            "to_s": self.last.done_s if self.last else 0.0,
            "updates": self._updates.columns(max_rows),
            "features": self._features.columns(max_rows),
            "power": self._power.columns(max_rows, steps=True),
            "ages": ages,
            "born_s": self._born_s,
            "states": self._states,
        }


def rounded(values: NDArray[np.floating]) -> list[float | None]:
    """To four digits of their range, which is more than a plot shows, and keeps the page small.

    The last value is shown in figures, and rounding it twice could set it apart from the headline's.
    """
    known = values[np.isfinite(values)].astype(float)
    most = _FLOAT32_DIGITS if values.dtype == np.float32 else _MAX_DIGITS
    digits = most
    if len(known) and (spread := np.ptp(known)) > 0:
        digits = min(most, _DIGITS + max(0, math.floor(math.log10(np.abs(known).max() / spread))))
    each = [*[digits] * (len(values) - 1), most]
    return [
        float(f"{value:.{n}g}") if math.isfinite(value) else None
        for value, n in zip(values.tolist(), each, strict=False)
    ]


def _means(rows: Rows, starts: NDArray[np.intp], weights: Rows | float = 1.0) -> Rows:
    with np.errstate(invalid="ignore"):  # 0 / 0 where a whole group is unknown
        sums = np.add.reduceat(np.nan_to_num(rows) * weights, starts)
        return sums / np.add.reduceat(~np.isnan(rows) * weights, starts)


def _steps(rows: Rows, starts: NDArray[np.intp]) -> Rows:
    spans_s = np.diff(rows[:, 0], prepend=rows[0, 0] - 1)
    merged = _means(rows, starts, spans_s[:, None])
    merged[:, 0] = rows[np.append(starts[1:], len(rows)) - 1, 0]
    return merged


def _extremes(rows: Rows, starts: NDArray[np.intp]) -> Rows:
    pairs = np.stack([np.fmin.reduceat(rows, starts), np.fmax.reduceat(rows, starts)], axis=1)
    return pairs.reshape(-1, rows.shape[1])
