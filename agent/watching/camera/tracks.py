"""One object, and how the motion carries it from frame to frame."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import cv2

from maoi.agent.watching.camera.appearance import Appearance, Marks
from maoi.agent.watching.camera.blobs import Blob
from maoi.agent.watching.camera.kinds import are_alike
from maoi.agent.watching.camera.motion import MIN_FILL, NEW_FILL
from maoi.core.rectangles import Rect
from maoi.core.types.results import Box

SAME, CHANGED = 0.2, 0.4  # of `Appearance.difference`
SAME_PLACE = 0.4  # of `Rect.overlap`
_FOUND_COST = 0.67  # of `Appearance.find`
# In its own sizes a second: how fast an object may be when first seen, and how much its speed may change.
_FIRST_SPEED, _SWERVE = 2.5, 0.9
COAST_S = 1.0  # for this long, an object that is not found is taken to keep its course
_REFIT_S = 0.45  # fitting the box costs as much as finding it, so it is not done in every frame
ENTERING_S = 1.0  # the time that an object is given to come into full view
CHECK_S = 3.0  # looks that are closer together than this tend to miss the same objects
# For how long looks may miss an object: one that the motion may have mixed up with something else, one that
# it has followed clearly, and an unchanged one.
_MIXED_PATIENCE_S, _PATIENCE_S, _UNCHANGED_PATIENCE_S = 4.0, 10.0, 60.0


class Sighting(NamedTuple):
    """A detector's box, and what the motion shows in it."""

    rect: Rect
    label: str
    score: float
    fill: float = 0.0  # its share of foreground
    is_new: bool = False  # it holds a change of its own
    blob: Blob | None = None


class Followed:
    """It is a fixture, a part of the scene, until it is known to move or to live. Then it has arrived."""

    def __init__(self, number: int, sighting: Sighting, marks: Marks) -> None:
        self._marks, self._motion = marks, marks.motion
        self.number, self.label = number, sighting.label
        self.first_rect = sighting.rect
        self.came_s = self._motion.time_s  # when it was first seen, and later when it arrived
        self.has_arrived = self.is_parked = False
        self.belief = 0.0  # sightings raise it and misses lower it. See `weigh`
        self.is_believed = False
        self.home: Rect | None = None  # where the scene holds its image
        self.still_s = 0.0  # watched time for which it has looked as it was seen
        self._velocity: complex | None = None  # pixels a second
        self._is_steady = False  # its velocity is more than a first guess
        self._votes: dict[str, float] = defaultdict(float)
        self.hidden_s = 0.0  # watched time for which the motion has not found it
        self._boxed: Rect | None = None
        self.sight(sighting)

    def sight(self, sighting: Sighting) -> None:
        if self.hidden_s and self.has_arrived:
            self._resume(sighting.rect)
        if sighting.blob and sighting.blob.velocity and not self._is_steady:
            self._velocity = sighting.blob.velocity
        self.rect = self.seen_rect = self.found_rect = sighting.rect
        self.score = sighting.score
        self._vote(sighting)
        self.as_seen = self._appearance = Appearance(self._marks, self.rect)
        # When a look last found it, a look last showed its place, and the motion last found it.
        self.seen_s = self.checked_s = self.found_s = self._fitted_s = self._motion.time_s
        self.misses, self.hidden_s = 0, 0.0
        self.is_unchanged = True
        self.is_leaving = self.was_mixed = False

    def weigh(self, evidence: float) -> None:
        """It is believed from when the evidence adds up to 1 until it has fallen to 0."""
        self.belief = min(max(self.belief + evidence, -1.0), 1.0)
        self.is_believed = self.belief >= 1 or (self.is_believed and self.belief > 0)

    def miss(self) -> None:
        if self.was_mixed or not self.is_believed:
            patience_s = _MIXED_PATIENCE_S
        else:
            patience_s = _UNCHANGED_PATIENCE_S if self.is_unchanged and self.has_arrived else _PATIENCE_S
        self.weigh(-min(self._motion.time_s - self.checked_s, CHECK_S) / patience_s)
        self.checked_s = self._motion.time_s
        self.misses += not (self.has_arrived and self.is_unchanged)

    @property
    def can_be_told(self) -> bool:
        """A small object at the edge gets time to come in: it may be misnamed, or only brush the picture."""
        whole = self._motion.whole
        is_entering = self._motion.time_s < self.came_s + ENTERING_S and self.rect.is_at_edge_of(whole)
        return (
            self.has_arrived and not self.hidden_s and not (is_entering and self.rect.size < whole.size / 4)
        )

    def arrive(self, sighting: Sighting | None = None) -> None:
        blob = sighting and sighting.blob
        self.came_s = blob.came_s if blob else self._motion.time_s - self._motion.half_step_s
        self.has_arrived = True

    @property
    def box(self) -> Box:
        if self._boxed is not self.rect:
            self._boxed, whole = self.rect, self._motion.whole
            rect, x, y = self.rect.common(whole), 1e4 / whole.width, 1e4 / whole.height
            # To four places: rounding to a whole number takes a fifth of the time of `round(value, 4)`.
            self._box = Box(
                left=round(rect.left * x) / 1e4,
                top=round(rect.top * y) / 1e4,
                right=round(rect.right * x) / 1e4,
                bottom=round(rect.bottom * y) / 1e4,
                label=self.label,
                score=self.score,
            )
        return self._box

    @property
    def reach(self) -> float:
        """In its own sizes: how far from where it is expected a look may find it."""
        return min(0.6 + max(0.2 * (self._motion.time_s - self.seen_s), 2 * self.hidden_s), 2.0)

    def may_be(self, blob: Blob) -> bool:
        """Not what has come in from beyond the picture at another place."""
        start = blob.first_rect
        return not start.is_at_edge_of(self._motion.whole) or self.found_rect.meets(start.grown(0.5))

    def recover(self, blob: Rect, others: Sequence[Rect]) -> bool:
        """Take up the foreground in `blob`, if it looks the same."""
        there = self.rect.moved(blob.centre - self.rect.centre)
        step, cost = self._appearance.find(there, 0.3 * self.rect.size)
        if cost < _FOUND_COST:
            self._resume(there.moved(step))
            self._move_to(there.moved(step), others)
            self.was_mixed = True
        return cost < _FOUND_COST

    def settle(self) -> None:
        """It is a part of the scene, and any foreground in its box is somebody else."""
        self.home = self.rect
        self.as_seen = self._appearance = Appearance(self._marks, self.rect, is_scenery=True)

    def may_be_faster_than(self, sizes_per_s: float) -> bool:
        if self._velocity is None:
            return self.still_s == 0 and self.hidden_s < COAST_S
        return abs(self._velocity) > sizes_per_s * self.rect.size

    def follow_camera(self) -> None:
        motion = self._motion
        if motion.renewed_s == motion.time_s:
            self.home = self.rect
        if motion.shake:
            self.rect, self.seen_rect = self.rect.moved(motion.shake), self.seen_rect.moved(motion.shake)
            self.home = self.home and self.home.moved(motion.shake)
        if motion.light:
            for appearance in {self.as_seen, self._appearance}:
                appearance.relight(*motion.light)

    def carry(self, others: Sequence[Rect]) -> None:
        """Move to where the new picture shows it. `others` are the other objects that have arrived."""
        motion = self._motion
        is_near = not self.has_arrived or self.rect.overlap(self.seen_rect) > 0.5
        # Without any foreground, what looks the same is the scene, unless that holds its image.
        shows = is_near and (self.home or not self.has_arrived or motion.filled(self.seen_rect))
        difference = self.as_seen.difference(self.seen_rect.centre) if shows else 1.0
        self.is_unchanged = difference < CHANGED
        self.still_s = self.still_s + motion.step_s if self.is_unchanged else 0.0
        if difference < SAME:
            self.rect, self._appearance = self.seen_rect, self.as_seen
            self.found_s, self.hidden_s, self.is_leaving = motion.time_s, 0.0, False
            self._velocity = None if self._velocity is None else 0j
            return
        step_s = min(motion.step_s, COAST_S)
        expected = self.rect.moved((self._velocity or 0) * step_s * (self.hidden_s < COAST_S))
        if home := self._home_kept():
            self.rect, self.found_s, self.hidden_s = home, motion.time_s, 0.0
        elif found := self._search(expected, others):
            self._move_to(found, others)
        elif self.is_unchanged:
            self.found_s = motion.time_s
        else:
            self.rect = expected
            self.hidden_s += step_s
        self.is_leaving = self._heads_out()

    def _vote(self, sighting: Sighting) -> None:
        """A half-seen person may first pass for a dog. A car that passes for a truck keeps its name."""
        self._votes[sighting.label] += sighting.score
        best = max(self._votes, key=self._votes.__getitem__)
        is_outvoted = self._votes[best] > 1.5 * self._votes[self.label] and not are_alike(best, self.label)
        if is_outvoted or not self.is_believed:
            self.label = best

    def _search(self, expected: Rect, others: Sequence[Rect]) -> Rect | None:
        motion = self._motion
        speed = _SWERVE if self._is_steady else _FIRST_SPEED
        reach_px = max(3.0, self.rect.size * min(speed * (motion.step_s + self.hidden_s / 2), 1.2))
        step, cost = self._appearance.find(expected, reach_px)
        # Where it does not fit, it may have turned round or stepped into the light.
        fits = cost < _FOUND_COST
        found = expected.moved(step) if fits else expected
        self.was_mixed |= not fits
        is_there = motion.filled(found) > MIN_FILL if fits else motion.filled(found, others) > NEW_FILL
        if not is_there:
            return None
        is_still = abs(found.centre - self.rect.centre) < 0.05 * found.size + 1 and motion.is_still(found)
        if (is_still or not fits) and motion.is_vacated(found):
            self.home = None
            return None
        if is_still:
            self._rest_at(found)
        return found

    def _rest_at(self, rect: Rect) -> None:
        """What has stopped, and looks as it did when it was seen, is as good as seen there."""
        if not self.is_unchanged and self.as_seen.find(rect, 0.2 * rect.size)[1] < CHANGED:
            self.seen_rect, self.as_seen = rect, Appearance(self._marks, rect)

    def _home_kept(self) -> Rect | None:
        """Where the scene holds its image it makes no foreground, unless it leaves."""
        home = self.home
        if home and self.has_arrived and self.rect.overlap(home) > 0.5:
            return home if self._motion.filled(home) < NEW_FILL else None
        return None

    def _move_to(self, found: Rect, others: Sequence[Rect]) -> None:
        motion = self._motion
        is_mixed = any(map(found.grown(0.1).meets, others))  # its foreground is joined with another's
        self.was_mixed |= is_mixed
        if not self.hidden_s:
            velocity = (found.centre - self.rect.centre) / motion.step_s
            self._velocity = velocity if self._velocity is None else (velocity + self._velocity) / 2
            self._is_steady = True
        is_clear = not is_mixed and self.has_arrived and not self.home
        is_due = motion.time_s - self._fitted_s > _REFIT_S
        if is_clear and is_due and found.share_in(motion.whole) > 0.5:
            found = _fitted(found, motion.foreground, motion.whole)
            self._appearance, self._fitted_s = Appearance(self._marks, found), motion.time_s
        self.rect = self.found_rect = found
        self.found_s, self.hidden_s = motion.time_s, 0.0

    def _resume(self, found: Rect) -> None:
        """It was lost, so its velocity was wrong."""
        lost_s = max(self._motion.time_s - self.found_s, 0.1)
        self._velocity = (found.centre - self.found_rect.centre) / lost_s
        self._is_steady = False

    def _heads_out(self) -> bool:
        whole = self._motion.whole
        if not self.rect.is_at_edge_of(whole):
            return False
        shown, soon = self.rect.common(whole), self.rect.moved((self._velocity or 0) * COAST_S).common(whole)
        return soon.area < 0.7 * shown.area


def _fitted(rect: Rect, foreground: Any, whole: Rect) -> Rect:
    """Halfway to the foreground's outline: it stops drift, and follows an object that nears or turns."""
    rows, columns = rect.grown(0.25, 1).cells
    part = foreground[rows, columns]
    # A shadow on the ground fills little of its columns, but a head also fills little of its rows.
    left, right = _main_run(part, 0, 0.25)
    top, bottom = _main_run(part[:, left:right], 1, 0.15)
    outline = left + columns.start, top + rows.start, right + columns.start, bottom + rows.start
    sides = zip(rect, rect.common(whole), outline, strict=True)
    # A side that is beyond the picture stays there, or a leaving object would seem to turn back.
    return Rect(
        *[old if old != shown and abs(shown - new) < 2 else (shown + new) / 2 for old, shown, new in sides]
    )


def _main_run(part: Any, axis: int, share: float) -> tuple[int, int]:
    """The stretch around the middle's peak that reaches `share` of it, across gaps such as a pole."""
    sums = cv2.reduce(part, axis, cv2.REDUCE_SUM, dtype=cv2.CV_32S).ravel().tolist()
    side = int(0.3 * len(sums))  # a peak out there is a shadow on the wall, or a neighbour
    peak = max(sums[side : len(sums) - side])
    first = last = middle = sums.index(peak, side)
    least, gap = share * peak, 2 + len(sums) // 6
    for index in range(middle + 1, len(sums)):
        if sums[index] >= least and index - last <= gap:
            last = index
    for index in range(middle - 1, -1, -1):
        if sums[index] >= least and first - index <= gap:
            first = index
    return first, last + 1
