"""Which objects there are: a look's boxes are matched to them, and they arrive and leave."""

import itertools
import math
from collections.abc import Collection, Iterator, Sequence

from maoi.agent.watching.camera.motion import Motion
from maoi.agent.watching.camera.rectangles import Rect
from maoi.agent.watching.camera.tracks import CHANGED, PETS, Followed, Sighting

MAX_TRACKS = 64
_NEW_FILL, _NEW_LIKENESS = 0.2, 0.7  # a box holds something new: this much foreground, this unlike the scene
_HIDDEN_S, _HIDDEN_AT_EDGE_S = 2.5, 0.35
# An object ends when this many looks in a row have missed it, over this long.
_MISSED_IN_CROWD, _MISSED_ALONE = (2, 4.0), (4, 10.0)
_MAX_VAIN_LOOKS = 20
_LOST_FIXTURE_S, _MOVED_DIFFERENCE = 0.7, 0.55
_MAX_DOUBT = 3
_SURE_SCORE = 0.7
_STIR_FILL, _STIR_S = 0.03, 10.0
_LIVING = PETS | {"person"}
_VEHICLES = frozenset({"car", "truck", "bus"})
_KINDS = (_VEHICLES, frozenset({"bicycle", "motorcycle"}), PETS)


class Tracker:
    """`mobile` names the classes that can arrive. The others are only ever fixtures."""

    def __init__(self, motion: Motion, mobile: Collection[str], numbers: Iterator[int]) -> None:
        self.tracks: list[Followed] = []
        self._motion, self._mobile, self._numbers = motion, set(mobile), numbers
        self._looked_s = -math.inf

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
                track.vain_looks += 1
                track.doubt = _MAX_DOUBT
                track.misses += track.arrived_s is None or not track.is_unchanged
        for index, sighting in enumerate(sightings):
            if (track := pairs.get(index)) is None:
                track = Followed(next(self._numbers), sighting, motion)
                # A part of a person often passes for an animal.
                is_clear = sighting.score >= _SURE_SCORE and not sighting.rect.is_at_edge(motion.shape, 4)
                track.is_unconfirmed = sighting.label in PETS and not is_clear
                # What the first look did not find, and has not come since, is likely a slip of the detector.
                if self._looked_s >= motion.renewed_s and motion.filled(sighting.rect) < _NEW_FILL:
                    track.doubt = 1
                self.tracks.append(track)
            else:
                track.sight(sighting, motion)
                track.doubt = max(track.doubt - 1, 0)
                self._relabel(track)
            if track.arrived_s is None:
                others = [
                    each.rect for each in sightings if each is not sighting and each.label in self._mobile
                ]
                self._judge_fixture(track, others, is_new=is_new[index])
        self._looked_s = motion.time_s
        kept = [track for track in self.tracks if not self._has_left(track)]
        kept.sort(key=lambda track: (track.arrived_s is None, track.misses))
        self.tracks = sorted(kept[:MAX_TRACKS], key=lambda track: track.number)

    def _judge_fixture(self, track: Followed, others: Sequence[Rect], *, is_new: bool) -> None:
        motion = self._motion
        if is_new or self._stirs_again(track, [*others, *(each.rect for each in self.arrived)]):
            track.arrived_s = motion.time_s
            track.home = track.home if is_new else track.rect
        elif motion.filled(track.rect) < _NEW_FILL:
            track.home = track.rect

    def _is_alive(self, label: str, score: float) -> bool:
        return label in _LIVING and label in self._mobile and score >= _SURE_SCORE

    def _stirs_again(self, track: Followed, others: Sequence[Rect]) -> bool:
        """Someone who was seated from the start goes nowhere, but is not as still as a post."""
        motion, rect = self._motion, track.rect
        if not self._is_alive(track.label, track.score):
            return False
        fill = motion.filled(rect, [other.grown(0.2) for other in others])
        if fill < _STIR_FILL or motion.filled_around(rect, others) > fill / 2:
            return False
        before_s, track.stirred_s = track.stirred_s, motion.time_s
        return before_s is not None and motion.time_s - before_s < _STIR_S

    def _mind_fixture(self, track: Followed, others: Sequence[Rect]) -> None:
        """A fixture arrives when it has gone from its place and is found beside it."""
        motion = self._motion
        is_there = track.as_seen.difference(motion, track.seen_rect.centre) < CHANGED
        can_go = track.home and track.label in self._mobile and not track.misses
        if is_there or not can_go or track.hidden_s > _LOST_FIXTURE_S:
            track.rect, track.is_unchanged = track.seen_rect, is_there
            track.hidden_s *= not is_there
            return
        track.carry(motion, others)
        if (
            not track.hidden_s
            and track.rect.share_in(track.seen_rect) < 0.5
            and track.as_seen.difference(motion, track.rect.centre) < _MOVED_DIFFERENCE
            and motion.filled(track.rect, others) > _NEW_FILL
            and motion.likeness(track.rect) < _NEW_LIKENESS
            and (
                motion.likeness(track.seen_rect) < _NEW_LIKENESS or motion.filled(track.seen_rect) < _NEW_FILL
            )
        ):
            track.arrived_s = motion.time_s

    def _has_left(self, track: Followed) -> bool:
        if track.vain_looks >= _MAX_VAIN_LOOKS:
            return True
        if track.arrived_s is None:  # a post that is taken for a person now and then is worth remembering
            is_gone = track.hidden_s > _LOST_FIXTURE_S and self._motion.filled(track.seen_rect) < _STIR_FILL
            return is_gone or (track.misses > 0 and not (track.home and track.label in self._mobile))
        shown_px = track.rect.within(self._motion.shape).area
        if shown_px < 0.25 * track.rect.area or (track.is_leaving and shown_px < 0.15 * track.seen_rect.area):
            return True
        if track.hidden_s > (_HIDDEN_AT_EDGE_S if track.is_leaving else _HIDDEN_S):
            return True
        misses, missed_s = _MISSED_IN_CROWD if track.is_crowded or track.is_unconfirmed else _MISSED_ALONE
        return track.misses >= misses and track.checked_s - track.seen_s >= missed_s

    def _novelty(self, sightings: Sequence[Sighting]) -> list[bool]:
        """Whether each box holds a change of its own: who walks past a parked car does not move it."""
        motion = self._motion
        fills = [motion.filled(each.rect) if each.label in self._mobile else 0.0 for each in sightings]
        known = [(track.rect, motion.filled(track.rect)) for track in self.arrived if not track.hidden_s]
        found = [(each.rect, fill) for each, fill in zip(sightings, fills, strict=True)]

        fixtures = [track for track in self.tracks if track.arrived_s is None and track.home]

        def is_new(sighting: Sighting, fill: float) -> bool:
            rect = sighting.rect
            # A parked car whose boot is opened has changed, and not arrived.
            if not self._is_alive(sighting.label, sighting.score) and any(
                _are_alike(each.label, sighting.label) and rect.overlap(each.seen_rect) > 0.4
                for each in fixtures
            ):
                return False
            fuller = [other for other, its in found + known if its > 1.3 * fill and other.overlap(rect) < 0.5]
            return (
                motion.filled(rect, fuller) > _NEW_FILL * 0.75
                and motion.likeness(rect) < _NEW_LIKENESS
                and motion.filled_around(rect, [other for other, _ in found + known]) < max(0.5, 0.75 * fill)
            )

        return [fill > _NEW_FILL and is_new(each, fill) for each, fill in zip(sightings, fills, strict=True)]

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
            return (
                0.1 * overlap
                if overlap > (0.2 if track.is_unconfirmed else 0.5) and sighting.label in self._mobile
                else 0.0
            )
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
        if track.is_unconfirmed:
            track.label, track.is_unconfirmed = label, False
        elif not _are_alike(label, track.label) and votes > 1.5 * track.votes[track.label]:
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
