"""The camera's watcher: it joins motion, tracker, attention and places."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from maoi.agent.watching.camera.attention import Attention
from maoi.agent.watching.camera.motion import Motion
from maoi.agent.watching.camera.places import Places, Whereabouts
from maoi.agent.watching.camera.rectangles import Shape
from maoi.agent.watching.camera.tracker import Tracker
from maoi.agent.watching.camera.tracks import Followed
from maoi.agent.watching.camera.views import shown_in, sightings_in
from maoi.agent.watching.watcher import Change, Look, Urgency, Watcher
from maoi.core.settings.objects import ObjectSettings
from maoi.core.types.events import Track
from maoi.core.types.results import Box, Detection
from maoi.core.types.samples import Frame, Pixels

_BUSY_PERIOD_S, _STEADY_PERIOD_S, _CALM_PERIOD_S, _CALM_AFTER_S = 0.2, 0.3, 0.4, 2.0
_FAST = 1.2  # of its own sizes a second
_OVERDUE_S, _WARNED_FOR_S = 4.0, 600.0
_OVERDUE = (
    f"Motion has waited over {_OVERDUE_S:g} s for the detector, so arrivals may be late or missed. "
    "The power budget is too small, or the machine is busy"
)


class _Stretch(NamedTuple):
    """All that is known of one unbroken run of frames."""

    motion: Motion
    tracker: Tracker
    attention: Attention


class ObjectWatcher(Watcher):
    modality = "image"
    kinds = ("object",)

    def __init__(self, settings: ObjectSettings) -> None:
        self.period_s = _BUSY_PERIOD_S
        self.looked_s: float | None = None  # when the frame of the last answered look was captured
        # A car is followed even if only people are told of, or its motion would keep asking for looks.
        self._classes, self._followed = settings.classes, {*settings.classes, *ObjectSettings().classes}
        self._places = Places(settings)
        self._numbers = itertools.count(1)
        self._stretch: _Stretch | None = None
        self._frame: Frame | None = None  # the newest, until it has had its look
        self._tracks: tuple[Track, ...] = ()
        self._is_failing = self._is_overdue = False
        self._wanted_s = math.inf  # since when motion has waited for a look
        self._overdue_s = -math.inf

    def watch(self, fresh: Frame | None, now_s: float) -> Sequence[Change]:
        self._frame = None
        if fresh is None or (grey := fresh.grey()) is None:
            return ()
        self._frame = fresh
        if self._stretch and fresh.start_s > self._stretch.motion.time_s:
            self._follow(self._stretch, grey, fresh.start_s)
        self._stretch = self._stretch or self._begin(grey, fresh.start_s)
        self._mind_wait(self._stretch.attention, fresh.start_s)
        return self._tell(self._stretch)

    def next_look(self, now_s: float, affordable: Urgency) -> Look | None:
        if not (self._stretch and self._frame):
            return None
        _, tracker, attention = self._stretch
        if not (aim := attention.aim(tracker.arrived, affordable)):
            return None
        frame, self._frame = self._frame, None
        if (sample := frame.sample()) is None:
            return None
        return Look("detector", shown_in(aim.view, sample, attention.whole), aim.urgency, note=aim.view)

    def answer(self, look: Look, output: Detection | None, now_s: float) -> Sequence[Change]:
        if not self._stretch:
            return ()
        _, tracker, attention = self._stretch
        self._is_failing = output is None or output.boxes is None
        if output is None or output.boxes is None:
            attention.failed()
            return ()
        view = look.note or attention.whole
        boxes = [box for box in output.boxes if box.label in self._followed]
        tracker.take(sightings_in(view, boxes, attention.whole), view, attention.all_blobs)
        attention.looked(view, tracker.movers)
        self.looked_s, self._wanted_s, self._is_overdue = look.sample.start_s, math.inf, False
        return self._tell(self._stretch)

    def forget(self) -> None:
        self._stretch = self._frame = self.looked_s = None
        self._wanted_s = math.inf
        self.period_s = _BUSY_PERIOD_S
        self._places.forget()

    def scene(self) -> dict[str, Any]:
        tracks = self._tracks if self._is_known else None
        # With nobody told and motion unexplained, the scene is not known to be empty.
        are_known = self._is_known and not (self._is_overdue and not self._places.told())
        return {"tracks": tracks, "counts": self._places.counts(are_known=are_known)}

    def boxes(self, now_s: float) -> tuple[Box, ...] | None:
        """The objects in the newest frame, told or not. None before the first look, and while looks fail."""
        return tuple(track.box for track in self._tracks) if self._is_known else None

    @property
    def _is_known(self) -> bool:
        return self.looked_s is not None and not self._is_failing

    def _begin(self, grey: Pixels, time_s: float) -> _Stretch:
        motion, self.changed_s = Motion(grey, time_s), time_s
        tracker = Tracker(motion, self._numbers)
        return _Stretch(motion, tracker, Attention(motion, self._places.watched(motion.shape)))

    def _follow(self, stretch: _Stretch, grey: Pixels, time_s: float) -> None:
        motion, tracker, attention = stretch
        motion.see(grey, time_s, [track.rect for track in tracker.movers])
        tracker.carry()
        movers = tracker.movers
        attention.survey(movers)
        attention.drop(tracker.recover(attention.all_blobs))
        motion.learn(track.rect for track in movers)
        if attention.blobs or not all(track.is_unchanged for track in movers):
            self.changed_s = time_s
        if attention.blobs or any(track.is_faster_than(_FAST) for track in movers):
            self.period_s = _BUSY_PERIOD_S
        else:
            self.period_s = _CALM_PERIOD_S if time_s - self.changed_s > _CALM_AFTER_S else _STEADY_PERIOD_S

    def _mind_wait(self, attention: Attention, time_s: float) -> None:
        self._wanted_s = min(self._wanted_s, time_s) if attention.wants_look else math.inf
        self._is_overdue = time_s - self._wanted_s > _OVERDUE_S and not self._is_failing
        if self._is_overdue:
            self._overdue_s = time_s
        self.problem = _OVERDUE if time_s < self._overdue_s + _WARNED_FOR_S else None

    def _tell(self, stretch: _Stretch) -> list[Change]:
        boxes = {
            track: _box(track, stretch.motion.shape)
            for track in stretch.tracker.believed
            if track.label in self._classes
        }
        changes = self._places.update(
            {
                track.number: Whereabouts(box, track.found_s)
                for track, box in boxes.items()
                if track.has_arrived
            }
        )
        told = self._places.told()
        self._tracks = tuple(
            Track(number=track.number, box=box, is_told=track.number in told)
            for track, box in boxes.items()
            if track.number in told or not self._places.is_masked(box)
        )
        return changes


def _box(track: Followed, shape: Shape) -> Box:
    height, width = shape
    left, top, right, bottom = track.rect.within(shape)
    return Box(
        left=round(left / width, 4),
        top=round(top / height, 4),
        right=round(right / width, 4),
        bottom=round(bottom / height, 4),
        label=track.label,
        score=track.score,
    )
