"""One object, and how the motion carries it from frame to frame."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from maoi.agent.watching.camera.appearance import Appearance
from maoi.agent.watching.camera.kinds import are_alike
from maoi.agent.watching.camera.motion import Motion
from maoi.agent.watching.camera.rectangles import Rect, Shape

SAME, CHANGED = 0.2, 0.4  # of `Appearance.difference`
_FOUND_COST, _RECOVERED_COST = 0.7, 0.6
_MIN_FILL, _AT_HOME_FILL = 0.08, 0.25
# In its own sizes a second: how fast an object may be when first seen, and how much its speed may change.
_FIRST_SPEED, _SWERVE = 2.5, 1.2
_COAST_S = 1.0
_MAX_REACH = 2.5  # of its own size
_SHADOW_LIKENESS = 0.6


class Sighting(NamedTuple):
    """A detector's box, and what the tracker makes of it."""

    rect: Rect
    label: str
    score: float
    fill: float = 0.0  # its share of foreground
    is_new: bool = False


class Followed:
    """It is a fixture, a part of the scene, until it is known to have moved. Then it has arrived."""

    def __init__(self, number: int, sighting: Sighting, motion: Motion) -> None:
        self.number, self.label = number, sighting.label
        self.first_rect, self.first_s = sighting.rect, motion.time_s
        self.has_arrived = self.is_parked = False
        self.is_unconfirmed = False  # it is not told before a second look has found it
        self.doubt = 0  # sightings that a fixture needs before it is shown
        self.home: Rect | None = None  # where the scene holds its image
        self.stirred_s = -math.inf  # when a look last found it moving on the spot
        self.is_crowded = False  # it touches another
        self.still_s = 0.0  # watched time for which it has looked as it was seen
        self._velocity: complex | None = None  # pixels a second
        self._is_steady = False  # its velocity is more than a first guess
        self._votes: dict[str, float] = defaultdict(float)
        self.hidden_s = 0.0
        self.sight(sighting, motion)

    def sight(self, sighting: Sighting, motion: Motion) -> None:
        if self.hidden_s and self.has_arrived:
            self._resume(sighting.rect, motion)
        self.rect = self.seen_rect = self.found_rect = sighting.rect
        self.score = sighting.score
        self._vote(sighting)
        self.as_seen = self._appearance = Appearance(motion, self.rect)
        self.seen_s = self.checked_s = self.found_s = motion.time_s  # by a look, in a look, by the motion
        # All since it was seen:
        self.vain_looks = 0  # looks that did not find it
        self.misses, self.first_miss_s = 0, math.inf  # those of them at a picture that had changed
        self.hidden_s = 0.0  # watched time for which the motion has not found it
        self.is_unchanged = True
        self.is_leaving = self.was_crowded = False

    def guess_velocity(self, velocity: complex) -> None:
        if not self._is_steady:
            self._velocity = velocity

    @property
    def reach_px(self) -> float:
        """How far from where it is expected it may be, while it is hidden."""
        size = self.rect.size
        speed = _SWERVE * size + abs(self._velocity or 0) / 2 if self._is_steady else 2 * _FIRST_SPEED * size
        return min(0.6 * size + speed * min(self.hidden_s, _COAST_S), _MAX_REACH * size)

    def recover(self, blob: Rect, motion: Motion, others: Sequence[Rect]) -> bool:
        """Take up the foreground in `blob`, if it looks the same."""
        there = self.rect.moved(blob.centre - self.rect.centre)
        centre, cost = self._appearance.find(motion, there, 0.3 * self.rect.size)
        if cost < _RECOVERED_COST:
            found = self.rect.moved(centre - self.rect.centre)
            self._resume(found, motion)
            self._move_to(found, motion, others)
            self.was_crowded = True
        return cost < _RECOVERED_COST

    def stay_as(self, blob: Rect, motion: Motion) -> None:
        """It seemed to go, and yet this foreground is where it was."""
        self.rect = self.found_rect = blob
        self._appearance = Appearance(motion, blob)
        self._velocity, self._is_steady = None, False
        self.found_s, self.hidden_s, self.is_leaving, self.was_crowded = motion.time_s, 0.0, False, True

    def miss(self, time_s: float) -> None:
        self.checked_s = time_s
        self.vain_looks += 1
        if not (self.has_arrived and self.is_unchanged):
            self.misses, self.first_miss_s = self.misses + 1, min(self.first_miss_s, time_s)

    def settle(self, motion: Motion) -> None:
        """It is a part of the scene, and any foreground in its box is somebody else."""
        self.home = self.rect
        self.as_seen = self._appearance = Appearance(motion, self.rect, is_scenery=True)

    def is_faster_than(self, sizes_per_s: float) -> bool:
        return abs(self._velocity or 0) > sizes_per_s * self.rect.size

    def follow_camera(self, motion: Motion) -> None:
        if motion.renewed_s == motion.time_s:
            self.home = self.rect
        if motion.shake:
            self.rect, self.seen_rect = self.rect.moved(motion.shake), self.seen_rect.moved(motion.shake)
            self.home = self.home and self.home.moved(motion.shake)
        if motion.light != (1.0, 0.0):
            for appearance in {self.as_seen, self._appearance}:
                appearance.relight(*motion.light)

    def carry(self, motion: Motion, others: Sequence[Rect]) -> None:
        """Move to where the new picture shows it. `others` are the other objects that have arrived."""
        is_near = self.rect.overlap(self.seen_rect) > 0.5 or not self.has_arrived
        difference = self.as_seen.difference(motion, self.seen_rect.centre) if is_near else 1.0
        self.is_unchanged = difference < CHANGED
        self.still_s = self.still_s + motion.step_s if self.is_unchanged else 0.0
        if difference < SAME:
            self.rect, self._appearance = self.seen_rect, self.as_seen
            self.found_s, self.hidden_s, self.is_leaving = motion.time_s, 0.0, False
            self._velocity = self._velocity and self._velocity / 2
            return
        step_s = min(motion.step_s, _COAST_S)
        expected = self.rect.moved((self._velocity or 0) * step_s * (self.hidden_s < _COAST_S))
        found = self._search(motion, expected, others)
        if found is None and self.home and self._is_at_home(motion):
            self.rect, self.found_s, self.hidden_s = self.home, motion.time_s, 0.0
        elif found is None:
            self.rect = expected
            if self.is_unchanged:
                self.found_s = motion.time_s
            else:
                self.hidden_s += step_s
        else:
            self._move_to(found, motion, others)
        self.is_leaving = self._heads_out(motion.shape)

    def _vote(self, sighting: Sighting) -> None:
        """A half-seen person may first pass for a dog. A car that passes for a truck keeps its name."""
        self._votes[sighting.label] += sighting.score
        best = max(self._votes, key=self._votes.__getitem__)
        is_outvoted = self._votes[best] > 1.5 * self._votes[self.label] and not are_alike(best, self.label)
        if is_outvoted or self.is_unconfirmed:
            self.label, self.is_unconfirmed = best, False

    def _search(self, motion: Motion, expected: Rect, others: Sequence[Rect]) -> Rect | None:
        if self.home and self._is_at_home(motion):
            return None
        speed = _SWERVE if self._is_steady else _FIRST_SPEED
        reach_px = max(3.0, self.rect.size * min(speed * (motion.step_s + self.hidden_s / 2), 1.2))
        centre, cost = self._appearance.find(motion, expected, reach_px)
        if cost < _FOUND_COST:
            found = expected.moved(centre - expected.centre)
            is_there = motion.filled(found) > _MIN_FILL
        else:  # it may have turned round, or stepped into the light
            found, is_there = expected, motion.filled(expected, others) > 2 * _MIN_FILL
        if not is_there or (self.is_leaving and motion.likeness(found) > _SHADOW_LIKENESS):
            return None
        if abs(centre - self.rect.centre) < 0.2 * found.size and motion.is_vacated(found):
            motion.absorb(found.grown(0.1, 1), others)
            return None
        return found

    def _is_at_home(self, motion: Motion) -> bool:
        """Where the scene holds its image it makes no foreground, unless it leaves."""
        assert self.home
        is_there = self.has_arrived and self.rect.overlap(self.home) > 0.5
        return is_there and motion.filled(self.home) < _AT_HOME_FILL

    def _move_to(self, found: Rect, motion: Motion, others: Sequence[Rect]) -> None:
        around = found.grown(0.1)
        self.is_crowded = any(other.share_in(around) for other in others)
        self.was_crowded |= self.is_crowded
        is_clear = not self.is_crowded and self.has_arrived and not self.home
        if is_clear and found.within(motion.shape).area > found.area / 2:
            found = _fitted(found, motion)
            self._appearance = Appearance(motion, found)
        if not self.hidden_s:
            velocity = (found.centre - self.rect.centre) / motion.step_s
            trust = 1.0 if self._velocity is None else 0.25 if self.is_crowded else 0.5
            self._velocity, self._is_steady = trust * velocity + (1 - trust) * (self._velocity or 0), True
        self.rect = self.found_rect = found
        self.found_s, self.hidden_s = motion.time_s, 0.0

    def _resume(self, found: Rect, motion: Motion) -> None:
        """It was lost, so its velocity was wrong."""
        self._velocity = (found.centre - self.found_rect.centre) / max(motion.time_s - self.found_s, 0.1)
        self._is_steady = False

    def _heads_out(self, shape: Shape) -> bool:
        if not self.rect.is_at_edge(shape) or not (self._is_steady or self.found_rect.is_at_edge(shape)):
            return False
        shown, soon = self.rect.within(shape), self.rect.moved((self._velocity or 0) * _COAST_S).within(shape)
        if self.is_leaving:
            return shown.area < 0.9 * self.seen_rect.area or soon.area < shown.area
        return soon.area < 0.7 * shown.area or shown.area < 0.4 * self.seen_rect.area


def _fitted(rect: Rect, motion: Motion) -> Rect:
    """Halfway to the foreground's outline: it stops drift, and follows an object that nears or turns."""
    rows, columns = rect.grown(0.25, 1).cells
    part = motion.foreground[rows, columns]
    # A shadow on the ground fills little of its columns, but a head also fills little of its rows.
    left, right = _main_run(part.sum(axis=0), 0.25)
    top, bottom = _main_run(part[:, left:right].sum(axis=1), 0.15)
    outline = Rect(left, top, right, bottom).moved(complex(columns.start, rows.start))
    sides = zip(rect, rect.within(motion.shape), outline, strict=True)
    # A side that is beyond the picture stays there, or a leaving object would seem to turn back.
    return Rect(
        *(old if old != shown and abs(shown - new) < 2 else (shown + new) / 2 for old, shown, new in sides)
    )


def _main_run(sums: np.ndarray, share: float) -> tuple[int, int]:
    """The stretch around the peak that reaches `share` of it, across gaps such as a pole or a belt."""
    full = np.flatnonzero(sums >= share * sums.max()).tolist()
    first = last = full.index(int(sums.argmax()))
    gap = 2 + len(sums) // 6
    while first and full[first] - full[first - 1] <= gap:
        first -= 1
    while last + 1 < len(full) and full[last + 1] - full[last] <= gap:
        last += 1
    return full[first], full[last] + 1
