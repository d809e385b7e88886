"""Whether anyone is in front of the radar.

A target is a point that has a neighbour in a frame shortly before, which stray points seldom have. A target
that does not move counts too, unless it is clutter: a place that echoed while nobody was there.
"""

import math
from collections import deque
from collections.abc import Collection, Sequence
from typing import Any

from maoi.agent.sensors.sensor import SignalFrame
from maoi.agent.watching.watcher import Change, Watcher
from maoi.core.settings import Settings
from maoi.models.runtime.loading import Networks

_Cell = tuple[int, int]

_CELL_M = 0.5
_MOVING_M_PER_S = 0.03
_MAX_POINTS = 64  # of one frame; more add nothing
_RECENT_S, _RECENT_FRAMES = 0.35, 2  # where neighbours are looked for: whichever reaches further
_EVIDENCE_S, _EVIDENCE_FRAMES = 1.0, 4
_START_FRAMES, _START_SHARE = 3, 0.4
_HOLD_FRAMES, _HOLD_SHARE = 2, 0.2
_LEARNING_S = 1.0  # at the start, whatever stands still is clutter
_CLUTTER_MEMORY_S = 10.0
_MAX_MOTIONLESS_S = 600.0  # after this, a target is furniture that was moved
_NEIGHBOURS = [(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)]


def presence_watcher(settings: Settings, networks: Networks) -> Watcher:
    return PresenceWatcher(settings.watch.presence_hold_s)


class PresenceWatcher(Watcher):
    modality, kinds, period_s = "signal", ("presence",), 0.4

    def __init__(self, hold_s: float) -> None:
        self._hold_s = hold_s
        self.forget()

    def forget(self) -> None:
        self._is_present: bool | None = None
        self._first_s: float | None = None
        self._moved_s = self._seen_s = -math.inf
        self._recent: deque[tuple[float, set[_Cell]]] = deque()
        self._evidence: deque[tuple[float, bool]] = deque()
        self._clutter: dict[_Cell, float] = {}

    def watch(self, fresh: Sequence[tuple[float, SignalFrame]], now_s: float) -> list[Change]:
        changes = []
        for time_s, frame in fresh:
            if frame.present is not None or not frame.is_series:
                changes += self._take(frame, time_s)
            elif self._is_present is False:  # a port that began with "No target" turns out to be no radar
                self.forget()
        self._clutter = {cell: s for cell, s in self._clutter.items() if now_s - s < _CLUTTER_MEMORY_S}
        return changes

    def scene(self) -> dict[str, Any]:
        return {"present": self._is_present}

    def _take(self, frame: SignalFrame, time_s: float) -> list[Change]:
        self._first_s = time_s if self._first_s is None else self._first_s
        is_slow = self._evidence and time_s - self._evidence[-1][0] > _EVIDENCE_S
        if frame.present is not None and is_slow:
            self._evidence = deque([(time_s, frame.present)])
            return self._believe(frame.present, time_s)
        has_target = self._has_target(frame, time_s) if frame.present is None else frame.present
        self._evidence.append((time_s, has_target))
        _trim(self._evidence, time_s - _EVIDENCE_S, _EVIDENCE_FRAMES)
        hits_s = [hit_s for hit_s, is_hit in self._evidence if is_hit]
        frames, share = (_HOLD_FRAMES, _HOLD_SHARE) if self._is_present else (_START_FRAMES, _START_SHARE)
        if has_target and len(hits_s) >= max(frames, share * len(self._evidence)):
            self.changed_s = self._seen_s = time_s
            if not self._is_present:
                self._is_present = True
                return [Change("presence", "start", None, "presence", hits_s[0])]
        elif self._is_present and not has_target and time_s - self._seen_s >= self._hold_s:
            self._is_present = False
            return [Change("presence", "end", None, "presence", self._seen_s)]
        elif self._is_present is None and time_s - self._first_s >= _EVIDENCE_S:
            self._is_present = False
        return []

    def _believe(self, is_present: bool, time_s: float) -> list[Change]:
        """A sensor that seldom reports, or only on a change, has settled the matter itself."""
        was_present, self._is_present = self._is_present, is_present
        if is_present:
            self.changed_s = self._seen_s = time_s
        if is_present == bool(was_present):
            return []
        return [Change("presence", "start" if is_present else "end", None, "presence", time_s)]

    def _has_target(self, frame: SignalFrame, time_s: float) -> bool:
        moving, still = _cells(frame)
        assert self._first_s is not None
        if not self._is_present or time_s - self._first_s < _LEARNING_S:
            self._clutter.update(dict.fromkeys(still, time_s))
        else:
            self._clutter.update(dict.fromkeys(still & self._clutter.keys(), time_s))
        _trim(self._recent, time_s - _RECENT_S, _RECENT_FRAMES)
        earlier = set().union(*(cells for _, cells in self._recent))
        still = {cell for cell in still if not _is_near({cell}, self._clutter)}
        self._recent.append((time_s, moving | still))
        if _is_near(moving, earlier):
            self._moved_s = time_s
            return True
        return time_s - self._moved_s < _MAX_MOTIONLESS_S and _is_near(still, earlier)


def _cells(frame: SignalFrame) -> tuple[set[_Cell], set[_Cell]]:
    """Of the floor, under the moving and the still points. Without a velocity, all count as moving."""
    columns = {name: index for index, name in enumerate(frame.columns)}
    x, y, velocity = columns.get("x"), columns.get("y"), columns.get("velocity")
    moving: set[_Cell] = set()
    still: set[_Cell] = set()
    for point in frame.points[:: 1 + len(frame.points) // _MAX_POINTS].tolist():
        cell = (0 if x is None else int(point[x] // _CELL_M), 0 if y is None else int(point[y] // _CELL_M))
        (moving if velocity is None or abs(point[velocity]) > _MOVING_M_PER_S else still).add(cell)
    return moving, still


def _is_near(cells: set[_Cell], others: Collection[_Cell]) -> bool:
    return bool(others) and any((x + dx, y + dy) in others for x, y in cells for dx, dy in _NEIGHBOURS)


def _trim(frames: deque[tuple[float, Any]], since_s: float, at_least: int) -> None:
    while len(frames) > at_least and frames[0][0] <= since_s:
        frames.popleft()
