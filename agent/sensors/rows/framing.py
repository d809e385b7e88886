"""Where a frame ends among the rows, and which points a row holds."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from maoi.agent.sensors.rows.cells import COLUMNS_OPTION, GAPS, MAX_VALUE, STATES, unusable
from maoi.agent.sensors.rows.columns import COUNTING_ROWS, Columns
from maoi.agent.sensors.rows.dates import unix_unit_s
from maoi.agent.sensors.rows.roles import Roles
from maoi.agent.sensors.rows.tracked import frame_from, says_untracked
from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.errors import InputError

SAMPLE_ROWS = 500
_WRITING_S = 0.002  # no radar's frames come so fast
_BURST = 20  # how much closer a frame's points follow each other than its frames do


class Framing:
    """A frame ends where its key changes, so a counter that restarts does no harm."""

    def __init__(
        self, roles: Roles, columns: Columns, warn: Callable[[str], None], is_live: bool = False
    ) -> None:
        self._roles, self._columns, self._warn = roles, columns, warn
        self._key: tuple[int, ...] = ()
        self._point: int | None = None
        self._target: int | None = None
        self._first_point: str | None = None
        self.is_one_frame = False
        self._pause: float | None = None  # in the time's own unit, where each point has its own stamp
        if roles.frame is not None:
            self._key = (roles.frame,)
        if columns.is_cloud:
            self._study_cloud(is_live)

    @property
    def is_by_row(self) -> bool:
        return not (self._key or self._first_point or self._target is not None or self.is_one_frame)

    def starts(self) -> Callable[[list[str]], bool]:
        """For one pass over the rows, in order: whether a row opens a frame."""
        key: list[str] | None = None
        targets: set[str] = set()

        def opens(cells: list[str]) -> bool:
            nonlocal key
            new = [cells[at] for at in self._key]
            target = None if self._target is None else cells[self._target]
            # A row without a target is a frame of its own.
            is_empty = target == "" and not any(cells[at] for at in self._columns.slots[0])
            if is_new := key is None or is_empty or target in targets or self._opens_frame(cells, new, key):
                key = None if is_empty else new
                targets.clear()
            if target is not None:
                targets.add(target)
            return is_new

        return opens

    def points(self, cells: list[str], line: int) -> list[list[float]] | None:
        """An empty list where nobody is there, and None where the sensor gave no reading."""
        points = []
        for slot in self._columns.slots:
            if self._is_empty(cells, slot):
                continue
            try:
                point = [self._value(cells[at], line, at) for at in slot]
            except InputError:
                if any(cells[at].lower() in GAPS for at in slot):
                    return None
                raise
            if abs(largest := max(point, key=abs)) > MAX_VALUE:
                raise InputError(f"{self._roles.table.path}, line {line}: {unusable(largest)}")
            points.append(point)
        return points

    def frame(self, points: list[list[float]]) -> SignalFrame:
        columns = self._columns
        values = np.array(points).reshape(-1, len(columns.scales)) * columns.scales
        return frame_from(
            values, columns.names, is_series=not columns.is_cloud, is_tracker=columns.is_tracker
        )

    def _is_empty(self, cells: list[str], slot: tuple[int, ...]) -> bool:
        if self._columns.is_tracker and says_untracked(self._roles.names[slot[0]], cells[slot[0]]):
            return True
        return self._columns.is_cloud and not any(cells[at] for at in slot)

    def _value(self, cell: str, line: int, at: int) -> float:
        if cell[:1].isalpha() and not self._columns.is_cloud and cell.lower() in STATES:
            return STATES[cell.lower()]
        return self._roles.table.number(cell, line, self._roles.names[at] or str(at + 1))

    def _opens_frame(self, cells: list[str], new: list[str], key: list[str]) -> bool:
        if self._first_point is not None and cells[self._point or 0] == self._first_point:
            return True
        if self._pause is not None:
            before, now = (self._roles.table.number(stamp[0], 0) for stamp in (key, new))
            return abs(now - before) > self._pause
        if self._key:
            return new != key and any(new)  # merged cells leave the key on a frame's first row only
        return self.is_by_row or (self._first_point is not None and not cells[self._point or 0])

    def _study_cloud(self, is_live: bool) -> None:
        roles = self._roles
        self._point = roles.point
        numbers = () if roles.point is None else roles.cells[roles.point]
        stamps = list(zip(*(roles.cells[at] for at in roles.time), strict=True))
        # Some loggers put a track's number or the count of points under such a name.
        if _counts_points(numbers):
            self._first_point = min(filter(str.isdigit, numbers), key=int)
        elif roles.frame is None:
            self._target = roles.point if is_live and numbers else roles.holder("target")
            if self._target is None and len(set(stamps)) == len(stamps):
                self._target = next(iter(roles.numbered_sensors()), None)
            if self._target is None or any(a == b for a, b in pairwise(stamps)):
                self._key = roles.time if len(self._columns.slots) == 1 else ()
            if self._target is None and len(self._columns.slots) == 1:
                self._doubt_single_points(stamps)

    def _doubt_single_points(self, stamps: list[tuple[str, ...]]) -> None:
        roles = self._roles
        self._pause = _pause_between_bursts(roles)
        if not stamps and (key := _shared_number(roles)) is not None:
            self._key = (key,)
            self._warn(f"'{roles.title(key)}' is read as the frame's number")
        elif not stamps:
            self._warn(
                f"no frame or time column: each row is a frame. Name one with {COLUMNS_OPTION}frame=NAME"
            )
        if not stamps:
            return
        name = roles.title(roles.time[0])
        is_stated = "time" in roles.assigned or roles.meanings[roles.time[0]].unit
        if len(stamps) > 2 and not is_stated and stamps == [(str(at),) for at in range(len(stamps))]:
            # A radar that reports its points' strength finds more than one a second.
            self.is_one_frame = roles.holder("strength") is not None and len(stamps) < SAMPLE_ROWS
            self._key = () if self.is_one_frame else self._key
            self._warn(
                f"'{name}' only counts the rows, like the index of the points in one frame. "
                + ("The file is read as one frame" if self.is_one_frame else "Each row is read as a frame")
                + f"; if it is the time, say so with {COLUMNS_OPTION}time={roles.time[0] + 1}"
            )


def _pause_between_bursts(roles: Roles) -> float | None:
    """For a logger that stamps each point as it writes it. None for any other."""
    stamps = roles.numbers(roles.time[0]) if len(roles.time) == 1 else []
    if len(stamps) <= COUNTING_ROWS or len(stamps) < len(roles.cells[0]):
        return None
    steps, unit_s = np.diff(stamps), roles.meanings[roles.time[0]].unit_s or unix_unit_s(stamps[0]) or 1
    usual, long = np.percentile(steps, 25), np.percentile(steps, 97)
    return float(long / 4) if 0 < usual < min(long / _BURST, _WRITING_S / unit_s) else None


def _shared_number(roles: Roles) -> int | None:
    """A counter, such as a scan's, that several rows in a row share."""
    for at, meaning in enumerate(roles.meanings):
        if meaning.role in ("counter", "tally", "identity"):
            steps = np.diff(roles.numbers(at))
            if set(steps) == {0, 1} and np.mean(steps) <= 0.5:
                return at
    return None


def _counts_points(cells: Sequence[str]) -> bool:
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 10]
    first = min(numbers, default=2)
    return (
        first <= 1
        and len(set(numbers)) > 1
        and all(b == first or b > a for a, b in pairwise(numbers))
        and (numbers.count(first) > 1 or len(numbers) < SAMPLE_ROWS)
    )
