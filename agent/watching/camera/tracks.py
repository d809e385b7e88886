"""One object, and how the motion carries it from frame to frame."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from maoi.agent.watching.camera.appearance import Appearance
from maoi.agent.watching.camera.motion import Motion
from maoi.agent.watching.camera.rectangles import Rect

SAME, CHANGED = 0.2, 0.4  # of `Appearance.difference`
_FOUND_COST = 0.7
_MIN_FILL = 0.08
# In its own sizes a second: how fast an object may be when first seen, and how much its speed may change.
_FIRST_SPEED, _SWERVE = 2.5, 1.2
_COAST_S = 1.0


class Sighting(NamedTuple):
    """A detector's box."""

    rect: Rect
    label: str
    score: float


class Followed:
    """It is a fixture, a part of the scene, until it is known to have moved."""

    def __init__(self, number: int, sighting: Sighting, motion: Motion) -> None:
        self.number = number
        self.rect, self.label, self.score = sighting
        self.arrived_s: float | None = None  # None for a fixture
        self.home: Rect | None = None  # where the scene holds its image
        self.velocity: complex | None = None  # pixels a second
        self.votes: Counter[str] = Counter()
        self.sightings = 0
        self.sight(sighting, motion)

    def sight(self, sighting: Sighting, motion: Motion) -> None:
        self.rect = self.seen_rect = sighting.rect
        self.score = sighting.score
        self.votes[sighting.label] += sighting.score  # type: ignore[assignment]
        self.sightings += 1
        self.misses = 0  # looks that should have found it since
        self.seen_s = self.checked_s = self.found_s = motion.time_s  # by a look, in a look, by the motion
        self.hidden_s = 0.0  # watched time for which the motion has not found it
        self.is_unchanged = True  # since it was seen
        self.as_seen = self._appearance = Appearance(motion, self.rect)

    def follow_camera(self, motion: Motion) -> None:
        if motion.shake:
            self.rect, self.seen_rect = self.rect.moved(motion.shake), self.seen_rect.moved(motion.shake)
            self.home = self.home and self.home.moved(motion.shake)
        if motion.light != (1.0, 0.0):
            for appearance in {self.as_seen, self._appearance}:
                appearance.relight(*motion.light)

    def carry(self, motion: Motion, others: Sequence[Rect]) -> None:
        """Move to where the new picture shows it. `others` are the other objects that have arrived."""
        difference = self.as_seen.difference(motion, self.seen_rect.centre)
        is_near = self.rect.overlap(self.seen_rect) > 0.5 or self.arrived_s is None
        self.is_unchanged = is_near and difference < CHANGED
        if is_near and difference < SAME:
            self.rect, self._appearance = self.seen_rect, self.as_seen
            self.found_s, self.hidden_s = motion.time_s, 0.0
            self.velocity = self.velocity and self.velocity / 2
            return
        step_s = min(motion.step_s, _COAST_S)
        expected = self.rect.centre + (self.velocity or 0) * step_s * (self.hidden_s < _COAST_S)
        speed = _FIRST_SPEED if self.velocity is None else _SWERVE
        reach_px = max(3.0, self.rect.size * min(speed * (step_s + self.hidden_s / 2), 1.2))
        centre, cost = self._appearance.find(motion, expected, reach_px)
        found = self.rect.moved(centre - self.rect.centre)
        if cost > _FOUND_COST:
            found = self.rect.moved(expected - self.rect.centre)
        is_alone = not any(other.share_in(found.grown(0.1)) for other in others)
        fill = motion.filled(found)
        if fill < _MIN_FILL or (cost > _FOUND_COST and motion.filled(found, others) < 2 * _MIN_FILL):
            self.rect = self.rect.moved(expected - self.rect.centre)
            if self.is_unchanged:
                self.found_s = motion.time_s
            else:
                self.hidden_s += step_s
            return
        if is_alone and self.arrived_s is not None:
            found = _fitted(found, motion)
        velocity = (found.centre - self.rect.centre) / step_s
        if not self.hidden_s:
            trust = 1.0 if self.velocity is None else 0.5 if is_alone else 0.25
            self.velocity = trust * velocity + (1 - trust) * (self.velocity or 0)
        self.rect, self.found_s, self.hidden_s = found, motion.time_s, 0.0
        if is_alone and self.arrived_s is not None:
            self._appearance = Appearance(motion, found)


def _fitted(rect: Rect, motion: Motion) -> Rect:
    """Halfway to the foreground's outline: it stops drift, and follows an object that nears or turns."""
    rows, columns = rect.grown(0.25, 1).cells
    part = motion.foreground[rows, columns]
    # A shadow on the ground fills little of its columns, but a head also fills little of its rows.
    across, down = part.sum(axis=0), part.sum(axis=1)
    xs = np.flatnonzero(across >= 0.25 * across.max()) + columns.start
    ys = np.flatnonzero(down >= 0.15 * down.max()) + rows.start
    outline = (int(xs[0]), int(ys[0]), int(xs[-1]) + 1, int(ys[-1]) + 1)
    return Rect(*((old + new) / 2 for old, new in zip(rect.within(motion.shape), outline, strict=True)))
