"""The camera's watcher: it joins motion, tracker, attention and places."""

import itertools
from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np

from maoi.agent.watching.camera.attention import Attention
from maoi.agent.watching.camera.motion import Motion
from maoi.agent.watching.camera.places import Places, Whereabouts
from maoi.agent.watching.camera.rectangles import Rect
from maoi.agent.watching.camera.tracker import Tracker
from maoi.agent.watching.camera.tracks import Followed, Sighting
from maoi.agent.watching.watcher import Change, Look, Urgency, Watcher
from maoi.core.settings.objects import ObjectSettings
from maoi.core.types.events import Track
from maoi.core.types.results import Box, Detection
from maoi.core.types.samples import Frame, ImageSample, Pixels

_BUSY_PERIOD_S, _STEADY_PERIOD_S, _CALM_PERIOD_S, _CALM_AFTER_S = 0.2, 0.3, 0.4, 2.0
_FAST = 1.2  # of its own sizes a second


class _View:
    """All that is known of one unbroken stretch of frames."""

    def __init__(self, motion: Motion, tracker: Tracker, attention: Attention) -> None:
        self.motion, self.tracker, self.attention = motion, tracker, attention


class ObjectWatcher(Watcher):
    modality = "image"
    kinds = ("object",)

    def __init__(self, settings: ObjectSettings) -> None:
        self.period_s = _BUSY_PERIOD_S
        self.looked_s: float | None = None  # when the frame of the last answered look was captured
        # A car is followed even if only people are told of, or its motion would keep asking for looks.
        self._mobile = {*settings.classes, *ObjectSettings().classes}
        self._places = Places(settings)
        self._numbers = itertools.count(1)
        self._view: _View | None = None
        self._frame: Frame | None = None  # the newest, until it has had its look
        self._is_failing = False

    def watch(self, fresh: Frame | None, now_s: float) -> Sequence[Change]:
        self._frame = None
        if fresh is None or (grey := fresh.grey()) is None:
            return ()
        self._frame = fresh
        self._see(grey, fresh.start_s)
        return self._changes()

    def wish(self, now_s: float, affordable: Urgency) -> Look | None:
        if not (self._view and self._frame):
            return None
        attention = self._view.attention
        if not (aim := attention.aim(self._view.tracker.arrived, affordable)):
            return None
        frame, self._frame = self._frame, None
        if (sample := frame.sample()) is None:
            return None
        if aim.view == attention.whole:
            return Look("detector", sample, aim.urgency, is_whole=True, note=aim.view)
        scales = np.divide(sample.pixels.shape[1::-1], attention.whole[2:])
        pixels = sample.pixels[Rect(*np.tile(scales, 2) * aim.view).grown(0, 0.5).cells]
        return Look(
            "detector", ImageSample(np.ascontiguousarray(pixels), sample.start_s), aim.urgency, note=aim.view
        )

    def answer(self, look: Look, output: Detection | None, now_s: float) -> Sequence[Change]:
        assert isinstance(look.sample, ImageSample)
        self._is_failing = output is None or output.boxes is None
        if output is None or output.boxes is None:
            if self._view:
                self._view.attention.failed()
            return ()
        if look.note is None or not self._view:  # a tick's frame, which was not watched
            self._see(cv2.cvtColor(look.sample.pixels, cv2.COLOR_RGB2GRAY), look.sample.start_s)
        assert self._view
        tracker, attention = self._view.tracker, self._view.attention
        view = look.note or attention.whole
        tracker.take(_sightings(output.boxes, view, attention.whole), view)
        attention.looked(view, tracker.arrived)
        self.looked_s = look.sample.start_s
        return self._changes()

    def forget(self) -> None:
        self._view = self._frame = self.looked_s = None
        self.period_s = _BUSY_PERIOD_S
        self._places.forget()

    def scene(self) -> dict[str, Any]:
        if not self._is_known:
            return {"tracks": None, "counts": self._places.counts(are_known=False)}
        told = self._places.told()
        tracks = (Track(number=number, box=box, is_told=number in told) for number, box in self._shown())
        return {"tracks": tuple(tracks), "counts": self._places.counts(are_known=True)}

    def boxes(self, now_s: float) -> tuple[Box, ...] | None:
        """The objects in the newest frame, told or not. None until a look is answered, and while looks fail."""
        return tuple(box for _, box in self._shown()) if self._is_known else None

    @property
    def _is_known(self) -> bool:
        return self.looked_s is not None and not self._is_failing

    def _see(self, grey: Pixels, time_s: float) -> None:
        if self._view is None:
            motion = Motion(grey, time_s)
            tracker = Tracker(motion, self._mobile, self._numbers)
            self._view = _View(motion, tracker, Attention(motion, self._places.watched(motion.shape)))
            self.changed_s = time_s
        elif time_s > self._view.motion.time_s:
            view = self._view
            view.motion.see(grey, time_s, [track.rect for track in view.tracker.movers])
            view.tracker.carry()
            arrived = view.tracker.arrived
            view.attention.survey(arrived)
            view.motion.learn(track.rect for track in view.tracker.movers)
            if view.attention.blobs or not all(track.is_unchanged for track in arrived):
                self.changed_s = time_s
            if view.attention.blobs or any(track.is_faster_than(_FAST) for track in arrived):
                self.period_s = _BUSY_PERIOD_S
            else:
                self.period_s = (
                    _CALM_PERIOD_S if time_s - self.changed_s > _CALM_AFTER_S else _STEADY_PERIOD_S
                )

    def _changes(self) -> list[Change]:
        assert self._view
        arrived = [track for track in self._view.tracker.arrived if not track.is_unconfirmed]
        return self._places.update(
            {each.number: Whereabouts(self._box(each), each.found_s) for each in arrived}
        )

    def _shown(self) -> list[tuple[int, Box]]:
        assert self._view
        told = self._places.told()
        boxes = [
            (track.number, self._box(track))
            for track in self._view.tracker.tracks
            if not track.is_unconfirmed and (track.has_arrived or (track.is_unchanged and not track.doubt))
        ]
        return [(number, box) for number, box in boxes if number in told or not self._places.is_masked(box)]

    def _box(self, track: Followed) -> Box:
        assert self._view
        height, width = self._view.motion.shape
        left, top, right, bottom = (
            round(min(max(side / length, 0.0), 1.0), 4)
            for side, length in zip(track.rect, (width, height) * 2, strict=True)
        )
        return Box(left=left, top=top, right=right, bottom=bottom, label=track.label, score=track.score)


def _sightings(boxes: Sequence[Box], view: Rect, whole: Rect) -> list[Sighting]:
    """The boxes of a look at `view`, but for those that a crop has cut."""
    sightings = []
    for box in boxes:
        rect = Rect(
            box.left * view.width, box.top * view.height, box.right * view.width, box.bottom * view.height
        )
        rect = rect.moved(complex(view.left, view.top)).common(view)
        is_cut = any(
            abs(side - border) < 1.5 and border != edge
            for side, border, edge in zip(rect, view, whole, strict=True)
        )
        if rect.area >= 1 and not is_cut:
            sightings.append(Sighting(rect, box.label, box.score))
    return sightings
