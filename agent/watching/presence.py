"""Whether anyone is in front of the radar, and in which of its zones.

A sensor that tracks people, or says whether anyone is there, is believed. Bare points go to `TargetFinder`.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import cv2
import numpy as np

from maoi.agent.sensors.sensor import SignalFrame
from maoi.agent.watching.presence_holds import Holds
from maoi.agent.watching.presence_points import TargetFinder, Targets
from maoi.agent.watching.watcher import Change, Watcher
from maoi.core.settings import Settings
from maoi.core.settings.presence import PresenceSettings
from maoi.core.settings.watch import WatchSettings
from maoi.models.runtime.loading import Networks

# Only an arrival is urgent. While the room is occupied and has no zones, it is watched less often.
_ALERT_PERIOD_S, _CALM_PERIOD_S = 0.4, 1.2
_SHORT_HOLD_S, _SHORT_HOLD_FRAMES = 1.0, 6  # for a walker
_USUAL_HOLD_S = WatchSettings().presence_hold_s
# Where sensors.stall_s allows a longer silence than this, silence is what that sensor does in an empty room.
_MAX_STALL_S = 30.0
_NOTICING_S = 1.0  # from a stall's end until the sensor reports it
_MAX_BATCH_FRAMES = 64
# A sensor that sent this many frames in this time sends them all the time, and not only on a change.
_STREAMING_FRAMES, _STREAMING_S = 20, 5.0


def presence_watcher(settings: Settings, networks: Networks) -> Watcher:
    return PresenceWatcher(settings.watch.presence_hold_s, settings.presence)


class _Area:
    """The whole field of view, or one zone."""

    def __init__(self, zone: str | None, corners_m: Sequence[tuple[float, float]] = ()) -> None:
        self.zone, self._corners_m = zone, np.array(corners_m, np.float32)
        self.is_present: bool | None = None
        self.is_stated = False  # the sensor's own last word is that someone is here
        self.ends_s = math.inf
        self.seen_s = -math.inf

    def holds(self, places_m: np.ndarray) -> np.ndarray:
        if self.zone is None:
            return np.ones(len(places_m), bool)
        sides = [cv2.pointPolygonTest(self._corners_m, place, False) for place in places_m.tolist()]
        return np.array(sides) >= 0

    def see(self, since_s: float, seen_s: float, hold_s: float) -> list[Change]:
        was_present, start_s = self.is_present, max(since_s, self.seen_s)
        self.is_present, self.seen_s, self.ends_s = True, seen_s, seen_s + hold_s
        return (
            []
            if was_present
            else [Change("presence", "start", self.zone, "presence", start_s, zone=self.zone)]
        )

    def expire(self, time_s: float) -> list[Change]:
        if not self.is_present or time_s < self.ends_s:
            return []
        self.is_present, self.is_stated, self.ends_s = False, False, math.inf
        return [Change("presence", "end", self.zone, "presence", self.seen_s, zone=self.zone)]


class PresenceWatcher(Watcher):
    modality, kinds, period_s = "signal", ("presence",), _ALERT_PERIOD_S

    def __init__(self, hold_s: float, settings: PresenceSettings | None = None) -> None:
        self._hold_s, self._settings = hold_s, settings or PresenceSettings()
        self.forget()

    def forget(self) -> None:
        self._room = _Area(None)
        self._areas = [self._room, *(_Area(*zone) for zone in self._settings.zones.items())]
        self._is_tracker = self._is_believed = False
        self._finder, self._holds = TargetFinder(), Holds(self._hold_s, self._settings.still_hold_s)
        self._frames_s: deque[float] = deque(maxlen=_STREAMING_FRAMES)  # the times of the last ones
        self.period_s, self.deadline_s = _ALERT_PERIOD_S, math.inf

    def watch(self, fresh: Sequence[tuple[float, SignalFrame]], now_s: float) -> list[Change]:
        changes: list[Change] = []
        batch: list[tuple[float, SignalFrame]] = []  # bare frames, which cost too much one at a time
        for time_s, frame in fresh:
            if batch and (time_s - batch[0][0] >= self.period_s or len(batch) >= _MAX_BATCH_FRAMES):
                changes, batch = changes + self._judge(batch), []
            if frame.tracks is None and self._is_tracker and not len(frame.points):
                # In JSON, an empty list does not say whether it would hold points or targets.
                frame = replace(frame, tracks=np.empty((0, 2), np.float32))
            self._is_tracker = frame.tracks is not None
            is_stated = frame.present is not None or self._is_tracker
            if is_stated and (self._settings.use_tracks or frame.is_series):
                changes += self._expire(time_s) + self._believe(frame, time_s)
            elif not frame.is_series:
                batch.append((time_s, frame))
            elif self._room.is_present is False:  # a port that began with "No target" is no radar after all
                self.forget()
        changes += (self._judge(batch) if batch else []) + self._expire(now_s)
        self.deadline_s = min(area.ends_s for area in self._areas)  # an end is told even if the frames pause
        is_calm = self._room.is_present and not self._settings.zones
        is_leaving = self._room.ends_s < self._room.seen_s + _CALM_PERIOD_S
        self.period_s = _CALM_PERIOD_S if is_calm and not is_leaving else _ALERT_PERIOD_S
        return changes

    def conclude(self) -> list[Change]:
        """Nobody can come back after a recording's end, so a sensor's last "nobody" need not wait."""
        left = [area for area in self._areas if self._is_believed and not area.is_stated]
        return [change for area in reversed(left) for change in area.expire(math.inf)]

    def scene(self) -> dict[str, Any]:
        zones = {area.zone: area.is_present for area in self._areas[1:]}
        return {"present": self._room.is_present, "present_in": zones}

    def _judge(self, batch: list[tuple[float, SignalFrame]]) -> list[Change]:
        changes = self._expire(batch[0][0])
        self._frames_s.extend(time_s for time_s, _ in batch)
        if targets := self._finder.find(batch, bool(self._room.is_present)):
            changes += self._see(targets)
        for area in self._areas if self._finder.has_settled else ():
            area.is_present = bool(area.is_present)
        return changes

    @property
    def _is_streaming(self) -> bool:
        times_s = self._frames_s
        return len(times_s) == _STREAMING_FRAMES and times_s[-1] - times_s[0] < _STREAMING_S

    def _short_hold_s(self) -> float:
        if self._hold_s > _USUAL_HOLD_S:  # whoever asks for a longer hold wants it for walkers too
            return self._hold_s
        step_s = (self._frames_s[-1] - self._frames_s[0]) / max(1, len(self._frames_s) - 1)
        return max(_SHORT_HOLD_S, _SHORT_HOLD_FRAMES * step_s)

    def _expire(self, time_s: float) -> list[Change]:
        """A live radar that falls silent may be lost, which is no departure. So the end waits for a stall."""
        owes_frames = not self._is_believed or (self._is_streaming and self._room.is_stated)
        if owes_frames and self._frames_s and 0 < self.stall_s <= _MAX_STALL_S:
            is_in_doubt = time_s < self._frames_s[-1] + self.stall_s + _NOTICING_S
            time_s = self._frames_s[-1] if is_in_doubt else time_s
        return [change for area in reversed(self._areas) for change in area.expire(time_s)]

    def _see(self, targets: Targets) -> list[Change]:
        walker_hold_s = self._holds.walker_hold_s(targets, self._short_hold_s())
        stops = self._holds.stops
        stops_m = np.array([stop.place_m for stop in stops])
        stops_until_s = [stop.held_until_s for stop in stops]
        self.changed_s, changes = targets.seen_s, []
        for area in self._areas:
            if area.holds(targets.places_m).any():
                since_s = targets.since_s if area is self._room else targets.seen_s
                changes += area.see(since_s, targets.seen_s, self._hold_s)
            if area.is_present:
                # A zone has the full hold, since a weak target in it comes and goes beside a strong one.
                hold_s = walker_hold_s if area is self._room else self._hold_s
                area.ends_s = max([area.seen_s + hold_s, *compress(stops_until_s, area.holds(stops_m))])
                area.ends_s = min(area.ends_s, self._room.ends_s)
        return changes

    def _believe(self, frame: SignalFrame, time_s: float) -> list[Change]:
        """A statement stands until the next, unless a sensor that sends all the time has fallen silent."""
        self._is_believed = True
        self._frames_s.append(time_s)
        if frame.tracks is None and self._settings.zones and frame.is_series:
            self.problem = "This sensor does not say where people are, so presence.zones stay unknown"
        changes = []
        for area in self._areas[: 1 if frame.tracks is None else None]:
            is_there = frame.tracks is not None and bool(area.holds(frame.tracks).any())
            is_there |= area is self._room and bool(frame.present)
            if is_there:
                self.changed_s = time_s
                changes += area.see(time_s, time_s, self._hold_s if self._is_streaming else math.inf)
            elif area.is_stated:
                area.see(time_s, time_s, self._hold_s)
            area.is_present, area.is_stated = bool(area.is_present), is_there
        return changes
