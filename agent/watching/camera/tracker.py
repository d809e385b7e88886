"""Which objects there are: a look's boxes are matched to them, and they arrive and leave."""

import itertools
from collections.abc import Collection, Iterator, Sequence

from maoi.agent.watching.camera.motion import Motion
from maoi.agent.watching.camera.rectangles import Rect
from maoi.agent.watching.camera.tracks import CHANGED, Followed, Sighting

MAX_TRACKS = 64
_NEW_FILL, _NEW_LIKENESS = 0.2, 0.7  # a box holds something new: this much foreground, this unlike the scene
_HIDDEN_S, _HIDDEN_AT_EDGE_S = 2.5, 0.35
_MISSES, _MISSED_S = 3, 3.0
_FIXTURE_MISSES = 20
_SURE_SCORE = 0.6
_VEHICLES = frozenset({"car", "truck", "bus"})
_KINDS = (_VEHICLES, frozenset({"bicycle", "motorcycle"}), frozenset({"cat", "dog"}))


class Tracker:
    """`mobile` names the classes that can arrive. The others are only ever fixtures."""

    def __init__(self, motion: Motion, mobile: Collection[str], numbers: Iterator[int]) -> None:
        self.tracks: list[Followed] = []
        self._motion, self._mobile, self._numbers = motion, mobile, numbers

    @property
    def arrived(self) -> list[Followed]:
        return [track for track in self.tracks if track.arrived_s is not None]

    def carry(self) -> None:
        """Follow the objects into the motion's new picture."""
        motion, arrived = self._motion, self.arrived
        for track in self.tracks:
            track.follow_camera(motion)
        for track in self.tracks:
            others = [other.rect for other in arrived if other is not track and not other.hidden_s]
            if track.arrived_s is not None:
                track.carry(motion, others)
            else:
                self._mind_fixture(track, others)
        self.tracks = [track for track in self.tracks if not self._has_left(track)]
        for track in arrived:
            if track.home:
                motion.absorb(track.home.grown(0.1, 1), (each.rect for each in arrived))
                track.home = track.home if track.home.share_in(track.rect) else None

    def take(self, sightings: Sequence[Sighting], view: Rect) -> None:
        """Take what a look at `view` has found in the motion's picture."""
        motion = self._motion
        sightings = _distinct(sightings)
        is_new = self._novelty(sightings)
        pairs = self._match(sightings, is_new)
        for track in self.tracks:
            if track not in pairs.values() and track.rect.within(motion.shape).share_in(view) > 0.9:
                track.checked_s = motion.time_s
                track.misses += track.arrived_s is None or not track.is_unchanged
        for index, sighting in enumerate(sightings):
            if (track := pairs.get(index)) is None:
                track = Followed(next(self._numbers), sighting, motion)
                self.tracks.append(track)
            else:
                track.sight(sighting, motion)
                self._relabel(track)
            if track.arrived_s is not None:
                continue
            if is_new[index] and (track.home is None or sighting.rect.share_in(track.home) < 0.8):
                track.arrived_s = motion.time_s
            elif not is_new[index] and motion.filled(sighting.rect) < _NEW_FILL:
                track.home = sighting.rect
        kept = [track for track in self.tracks if not self._has_left(track)]
        kept.sort(key=lambda track: (track.arrived_s is None, track.misses))
        self.tracks = sorted(kept[:MAX_TRACKS], key=lambda track: track.number)

    def _mind_fixture(self, track: Followed, others: Sequence[Rect]) -> None:
        """A fixture arrives when it has gone from its place and is found beside it."""
        motion = self._motion
        if track.misses or (motion.filled(track.seen_rect) < _NEW_FILL / 2 and track.home):
            track.rect, track.hidden_s, track.is_unchanged = track.seen_rect, 0.0, True
            return
        if track.label not in self._mobile or not track.home:
            track.is_unchanged = track.as_seen.difference(motion, track.seen_rect.centre) < CHANGED
            return
        track.carry(motion, others)
        if (
            not (track.is_unchanged or track.hidden_s)
            and track.rect.share_in(track.home) < 0.5
            and track.as_seen.difference(motion, track.rect.centre) < CHANGED
            and motion.filled(track.rect, others) > _NEW_FILL
            and motion.filled(track.home, others) > _NEW_FILL
            and motion.likeness(track.home) < _NEW_LIKENESS
        ):
            track.arrived_s = motion.time_s

    def _has_left(self, track: Followed) -> bool:
        motion = self._motion
        if track.arrived_s is None:
            return track.misses > (_FIXTURE_MISSES if track.home and track.label in self._mobile else 0)
        if track.rect.within(motion.shape).area < 0.25 * track.rect.area:
            return True
        if track.hidden_s > (_HIDDEN_AT_EDGE_S if track.rect.is_at_edge(motion.shape) else _HIDDEN_S):
            return True
        return track.misses >= _MISSES and track.checked_s - track.seen_s >= _MISSED_S

    def _novelty(self, sightings: Sequence[Sighting]) -> list[bool]:
        """Whether each box holds a change of its own: who walks past a parked car does not move it."""
        motion = self._motion
        fills = [motion.filled(each.rect) if each.label in self._mobile else 0.0 for each in sightings]
        known = [(track.rect, motion.filled(track.rect)) for track in self.arrived if not track.hidden_s]
        found = [(each.rect, fill) for each, fill in zip(sightings, fills, strict=True)]

        def is_new(rect: Rect, fill: float) -> bool:
            fuller = [other for other, its in found + known if its > 1.3 * fill and other.overlap(rect) < 0.5]
            return motion.filled(rect, fuller) > _NEW_FILL * 0.75 and motion.likeness(rect) < _NEW_LIKENESS

        return [fill > _NEW_FILL and is_new(rect, fill) for rect, fill in found]

    def _match(self, sightings: Sequence[Sighting], is_new: Sequence[bool]) -> dict[int, Followed]:
        """The track of each sighting that has one, best pairs first."""
        scored = [
            (fit, index, track)
            for (index, sighting), track in itertools.product(enumerate(sightings), self.tracks)
            if (fit := self._fit(track, sighting, is_new[index])) > 0
        ]
        pairs: dict[int, Followed] = {}
        for _, index, track in sorted(scored, key=lambda each: -each[0]):
            if index not in pairs and track not in pairs.values():
                pairs[index] = track
        return pairs

    def _fit(self, track: Followed, sighting: Sighting, is_new: bool) -> float:
        """Above 1 by overlap, below 1 by nearness alone, and 0 for what cannot be the same object."""
        motion, rect = self._motion, sighting.rect
        is_alike = _are_alike(track.label, sighting.label)
        if track.arrived_s is None:
            overlap = max(rect.overlap(track.seen_rect), rect.overlap(track.rect))
            if not is_alike or overlap < (0.5 if is_new else 0.3):
                return 0.0
            return overlap / 10 if is_new else 1 + overlap
        overlap = rect.overlap(track.rect.within(motion.shape))
        if motion.filled(rect) < _NEW_FILL / 2 and not (track.home or track.is_unchanged):
            return 0.0  # what has arrived is not a part of the scene
        if not is_alike:
            return 0.1 * overlap if overlap > 0.5 and sighting.label in self._mobile else 0.0
        if overlap > 0.2:
            return 1 + overlap
        size = max(rect.size, track.rect.size)
        reach = size * min(0.6 + 0.5 * track.hidden_s + 0.2 * (motion.time_s - track.seen_s), 2.0)
        distance = abs(rect.centre - track.rect.centre)
        is_part = max(rect.share_in(track.rect), track.rect.share_in(rect)) > 0.7
        if distance > reach or not (is_part or size < 2.5 * min(rect.size, track.rect.size)):
            return 0.0
        return 1 - 0.8 * distance / reach

    def _relabel(self, track: Followed) -> None:
        """A half-seen person may first pass for a dog. A car that passes for a truck keeps its name."""
        label, votes = track.votes.most_common(1)[0]
        if not _are_alike(label, track.label) and votes > 1.5 * track.votes[track.label]:
            track.label = label


def _are_alike(label: str, other: str) -> bool:
    return label == other or any(label in kind and other in kind for kind in _KINDS)


def _distinct(sightings: Sequence[Sighting]) -> list[Sighting]:
    """Detectors also box an object under a second name, or a part of it, or it and its neighbour."""
    kept: list[Sighting] = []
    for each in sorted(sightings, key=lambda each: -each.score)[: 2 * MAX_TRACKS]:
        if not any(
            _are_alike(each.label, other.label)
            and (
                each.rect.overlap(other.rect) > 0.55
                or max(each.rect.share_in(other.rect), other.rect.share_in(each.rect)) > 0.85
            )
            for other in kept
        ):
            kept.append(each)
    return kept
