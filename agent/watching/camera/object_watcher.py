"""The camera's watcher: it joins exposure, motion, tracker, attention and places."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

from maoi.agent.watching.camera.attention import Attention
from maoi.agent.watching.camera.blobs import FAST, Blob, find_blobs
from maoi.agent.watching.camera.exposure import Exposure, brightened
from maoi.agent.watching.camera.motion import Motion
from maoi.agent.watching.camera.places import Places, Whereabouts
from maoi.agent.watching.camera.tracker import Tracker
from maoi.agent.watching.camera.views import View
from maoi.agent.watching.watcher import Change, Look, Urgency, Watcher
from maoi.core.settings.objects import ObjectSettings
from maoi.core.types.events import Track
from maoi.core.types.results import Box, Detection
from maoi.core.types.samples import Frame, ImageSample, Pixels

_BUSY_PERIOD_S, _CALM_PERIOD_S = 0.2, 0.4
_OVERDUE_S, _WARNED_FOR_S = 4.0, 600.0
_OVERDUE = (
    f"Motion has waited over {_OVERDUE_S:g} s for the detector, so arrivals may be late or missed. "
    "The power budget is too small, or the machine is busy"
)
_MAX_DARK_S = 30.0  # then it is no longer believed that those who were there still are
_DARK = "The camera's picture is too dark or blank to show anything, so its counts are unknown"


class _Analysis:
    """All that is known of one unbroken run of frames."""

    def __init__(self, picture: Pixels, time_s: float, watched: Pixels, numbers: Iterator[int]) -> None:
        self.motion = Motion(picture, time_s)
        self.tracker, self.attention = Tracker(self.motion, numbers), Attention(self.motion)
        self._watched = watched
        self._blobs: list[Blob] = []

    def follow(self, picture: Pixels, time_s: float, gain_step: float) -> None:
        motion, tracker = self.motion, self.tracker
        motion.see(picture, time_s, [track.rect for track in tracker.movers], gain_step)
        tracker.carry()
        found = [track.rect for track in tracker.movers if not track.hidden_s]
        self._blobs = tracker.recover(find_blobs(motion, self._watched, found, self._blobs))
        self.attention.survey(self._blobs, tracker.movers)
        motion.learn(track.rect for track in tracker.movers)

    def take(self, boxes: Sequence[Box], view: View) -> None:
        self.tracker.take(list(view.sightings(boxes)), view, self._blobs)
        self._blobs = self.attention.looked(view, self._blobs, self.tracker.movers)


class ObjectWatcher(Watcher):
    modality = "image"
    kinds = ("object",)

    def __init__(self, settings: ObjectSettings) -> None:
        # A car is followed even if only people are told of, or its motion would keep asking for looks.
        self._classes, self._followed = settings.classes, {*settings.classes, *ObjectSettings().classes}
        self._places = Places(settings)
        self._numbers = itertools.count(1)
        self._tracks: tuple[Track, ...] = ()
        self._is_failing = self._is_overdue = False
        self._overdue_s = -math.inf
        self.period_s = _BUSY_PERIOD_S
        self.looked_s: float | None = None  # when the frame of the last answered look was captured
        self._exposure: Exposure | None = None
        self._analysis: _Analysis | None = None
        self._frame: Frame | None = None  # the newest, until it has had its look
        self._wanted_s = math.inf  # since when motion has waited for a look
        self._dark_since_s: float | None = None

    def watch(self, fresh: Frame | None, now_s: float) -> Sequence[Change]:
        self._frame = None
        if fresh is None or (grey := fresh.grey()) is None:
            return ()
        time_s, self._exposure = fresh.start_s, self._exposure or Exposure(grey.shape)
        gain = self._exposure.gain
        if (picture := self._exposure.picture_of(grey)) is None:
            return self._wait_for_light(time_s)
        self._frame = fresh
        if not (analysis := self._analysis):
            watched, self.changed_s = self._places.watched(picture.shape), time_s
            analysis = self._analysis = _Analysis(picture, time_s, watched, self._numbers)
        elif time_s > analysis.motion.time_s:
            if self._dark_since_s is not None:
                analysis.tracker.resume(time_s)
                analysis.attention.look_afresh()
            analysis.follow(picture, time_s, self._exposure.gain / gain)
            self._set_period(analysis, time_s)
        self._dark_since_s = None
        self._mind_wait(analysis.attention, time_s)
        return self._tell(analysis)

    def next_look(self, now_s: float, affordable: Urgency) -> Look | None:
        if not ((analysis := self._analysis) and self._exposure and self._frame):
            return None
        if not (aim := analysis.attention.aim(analysis.tracker.arrived, affordable)):
            return None
        frame, self._frame = self._frame, None
        if (sample := frame.sample()) is None:
            return None
        pixels = aim.view.pixels_of(brightened(sample.pixels, self._exposure.gain))
        return Look("detector", ImageSample(pixels, sample.start_s), aim.urgency, note=aim.view)

    def answer(self, look: Look, output: Detection | None, now_s: float) -> Sequence[Change]:
        if not (analysis := self._analysis):
            return ()
        self._is_failing = output is None or output.boxes is None
        if output is None or output.boxes is None:
            analysis.attention.failed()
            return ()
        boxes = [box for box in output.boxes if box.label in self._followed]
        analysis.take(boxes, look.note)
        self.looked_s, self._wanted_s, self._is_overdue = look.sample.start_s, math.inf, False
        return self._tell(analysis)

    def forget(self) -> None:
        self.looked_s = self._exposure = self._analysis = self._frame = self._dark_since_s = None
        self.period_s, self._wanted_s = _BUSY_PERIOD_S, math.inf
        self._places.end_all()

    def scene(self) -> dict[str, Any]:
        places = self._places
        # With nobody told and motion unexplained, the scene is not known to be empty.
        are_counted = self._is_known and not (self._is_overdue and not places.has_told)
        return {
            "tracks": self._tracks if self._is_known else None,
            "counts": places.counts if are_counted else places.unknown_counts,
        }

    def boxes(self, now_s: float) -> tuple[Box, ...] | None:
        """The objects in the newest frame. None before the first look, while looks fail, and in the dark."""
        return tuple(track.box for track in self._tracks) if self._is_known else None

    @property
    def _is_known(self) -> bool:
        return self.looked_s is not None and not self._is_failing and self._dark_since_s is None

    def _wait_for_light(self, time_s: float) -> list[Change]:
        """Nothing is learnt or lost meanwhile, so a short darkness changes no event."""
        since_s = time_s if self._dark_since_s is None else self._dark_since_s
        ends = []
        if self._analysis and time_s - since_s > _MAX_DARK_S:
            ends = [dataclasses.replace(end, cause="too dark") for end in self._places.end_all()]
            self.forget()
        self._dark_since_s, self.period_s = since_s, _CALM_PERIOD_S
        if time_s - since_s > _OVERDUE_S:
            self.problem, self.recovery = _DARK, "The camera sees again"
        return ends

    def _set_period(self, analysis: _Analysis, time_s: float) -> None:
        news, movers = analysis.attention.news, analysis.tracker.movers
        if news or not all(track.is_unchanged for track in movers):
            self.changed_s = time_s
        is_fast = any(track.may_be_faster_than(FAST) for track in movers)
        self.period_s = _BUSY_PERIOD_S if is_fast or analysis.attention.is_expectant else _CALM_PERIOD_S

    def _mind_wait(self, attention: Attention, time_s: float) -> None:
        self._wanted_s = min(self._wanted_s, time_s) if attention.ready else math.inf
        self._is_overdue = time_s - self._wanted_s > _OVERDUE_S and not self._is_failing
        if self._is_overdue:
            self._overdue_s, self.recovery = time_s, ""
        self.problem = _OVERDUE if time_s < self._overdue_s + _WARNED_FOR_S else None

    def _tell(self, analysis: _Analysis) -> list[Change]:
        time_s = analysis.motion.time_s
        shown = {track: track.box for track in analysis.tracker.shown if track.label in self._classes}
        changes = self._places.update(
            {
                track.number: Whereabouts(
                    box, track.came_s, track.found_s if track.has_arrived else time_s, track.can_be_told
                )
                for track, box in shown.items()
            },
            analysis.motion.half_step_s,
        )
        self._tracks = tuple(
            Track(number=track.number, box=box, is_told=is_told, is_held=track.hidden_s > 0)
            for track, box in shown.items()
            if (is_told := self._places.is_told(track.number, track.label)) is not None
        )
        return changes
