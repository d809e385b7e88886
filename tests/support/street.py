"""A made-up street with a detector that knows the truth, for the camera's watcher."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import cv2
import numpy as np

from maoi.agent.watching.camera.object_watcher import ObjectWatcher
from maoi.agent.watching.watcher import Urgency
from maoi.core.settings.objects import ObjectSettings
from maoi.core.types.results import Box, Detection
from maoi.core.types.samples import Frame, ImageSample

WIDTH, HEIGHT = 256, 192


@functools.lru_cache(maxsize=64)
def texture(seed, width, height, low, high, grain_px=6):
    coarse = np.random.default_rng(seed).uniform(low, high, (height // grain_px + 2, width // grain_px + 2))
    return cv2.resize(coarse.astype(np.uint8), (width, height))


GROUND = texture(0, WIDTH, HEIGHT, 110, 190)


@dataclass
class Actor:
    """`path` is (time, x) pairs. It is there from the first to the last, with its feet at `y`."""

    path: list[tuple[float, float]]
    y: int = 130
    label: str = "person"
    size: tuple[int, int] = (16, 44)
    score: float = 0.85
    levels: tuple[int, int] = (10, 80)
    is_detected: Callable[[float], bool] = lambda time_s: True

    def corners(self, time_s):
        times, xs = zip(*self.path, strict=True)
        if not times[0] <= time_s <= times[-1]:
            return None
        left = round(np.interp(time_s, times, xs) - self.size[0] / 2)
        return left, self.y - self.size[1], left + self.size[0], self.y

    def draw(self, picture, time_s):
        if corners := self.corners(time_s):
            left, top, right, bottom = corners
            first, last = max(left, 0), min(right, WIDTH)
            if first < last:
                look = texture(self.y, *self.size, *self.levels)
                picture[top:bottom, first:last] = look[:, first - left : last - left]


@dataclass
class Street:
    actors: list[Actor]
    effect: Callable = lambda picture, time_s: picture
    settings: ObjectSettings = field(default_factory=ObjectSettings)
    least_height: float = 0.0  # of what the detector is shown: it misses anything smaller
    most_height: float = 1.0
    period_s: float = 0.0  # frames come no sooner
    look_every_s: float = 0.0  # a short budget
    is_failing: Callable[[float], bool] = lambda time_s: False

    def __post_init__(self):
        self.watcher = ObjectWatcher(self.settings)
        self.time_s = 0.0
        self.events, self.looks = [], []  # (time, Change) and (time, Look)

    def run(self, until_s):
        while self.time_s < until_s:
            self._step(self.time_s)
            self.time_s += max(self.watcher.period_s, self.period_s)
        return self

    def told(self, zone=None):
        return [(change.phase, change.label) for _, change in self.events if change.zone == zone]

    def times(self, zone=None):
        return [time_s for time_s, change in self.events if change.zone == zone]

    def count(self, label="person", zone=None):
        counts = self.watcher.scene()["counts"]
        return next(each.count for each in counts if (each.label, each.zone) == (label, zone))

    def looks_after(self, start_s):
        return sum(time_s > start_s for time_s, _ in self.looks)

    def _step(self, time_s):
        picture = GROUND.copy()
        for actor in self.actors:
            actor.draw(picture, time_s)
        grey = np.clip(self.effect(picture, time_s), 0, 255).astype(np.uint8)
        frame = Frame(time_s, lambda: ImageSample(_with_coordinates(grey), time_s), lambda: grey)
        changes = list(self.watcher.watch(frame, time_s))
        can_pay = not self.looks or time_s - self.looks[-1][0] >= self.look_every_s
        urgency = Urgency.NEW if self.look_every_s else Urgency.KNOWN
        if can_pay and (look := self.watcher.next_look(time_s, urgency)):
            self.looks.append((time_s, look))
            output = None if self.is_failing(time_s) else self._detect(look.sample.pixels, time_s)
            changes += self.watcher.answer(look, output, time_s)
        self.events += [(time_s, change) for change in changes]

    def _detect(self, pixels, time_s):
        """Each part of the sample that is no plain grey is a copy of some of the picture."""
        boxes, size = [], pixels.shape[1::-1]
        is_shown = (pixels != 114).any(axis=2).astype(np.uint8)
        for outline in cv2.findContours(is_shown, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
            x, y, width, height = cv2.boundingRect(outline)
            for actor, shares in self._found_in(pixels[y : y + height, x : x + width], time_s):
                left, top, right, bottom = ((shares * (width, height) + (x, y)) / size).ravel().tolist()
                if self.least_height < bottom - top <= self.most_height:
                    boxes.append(
                        Box(
                            left=left,
                            top=top,
                            right=right,
                            bottom=bottom,
                            label=actor.label,
                            score=actor.score,
                        )
                    )
        return Detection(boxes=tuple(boxes))

    def _found_in(self, copy, time_s):
        first, last = copy[0, 0, 1:].astype(int), copy[-1, -1, 1:].astype(int) + 1
        least_x, most_x = sorted((first[0], last[0]))
        for actor in self.actors:
            corners = actor.corners(time_s) if actor.is_detected(time_s) else None
            if corners and min(corners[2], most_x) - max(corners[0], least_x) >= actor.size[0] / 2:
                shares = np.clip((np.reshape(corners, (2, 2)) - first) / (last - first), 0, 1)
                yield actor, np.sort(shares, axis=0)


def _with_coordinates(grey):
    """Green and blue say where a pixel is, so that the detector needs nothing but the crop's pixels."""
    height, width = grey.shape
    xs, ys = np.meshgrid(np.arange(width) * WIDTH // width, np.arange(height) * HEIGHT // height)
    return np.dstack((grey, xs, ys)).astype(np.uint8)
