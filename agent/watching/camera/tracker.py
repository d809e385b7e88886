"""Which objects there are, and the rules by which they arrive and leave."""

import math
from collections.abc import Iterator, Sequence

from maoi.agent.watching.camera.appearance import Marks
from maoi.agent.watching.camera.blobs import REACH, Blob
from maoi.agent.watching.camera.kinds import LIVING, PETS, are_alike
from maoi.agent.watching.camera.matching import distinct, match, with_motion
from maoi.agent.watching.camera.motion import MIN_FILL, NEW_FILL, NEW_LIKENESS, Motion
from maoi.agent.watching.camera.tracks import CHANGED, COAST_S, SAME_PLACE, Followed, Sighting
from maoi.agent.watching.camera.views import View
from maoi.core.rectangles import Rect

MAX_TRACKS = 64
_WEAK_SCORE, _SURE_SCORE = 0.6, 0.7
_SMALL_PET = 0.005  # of the picture
_PARKED_S = 5.0
_HIDDEN_S, _HIDDEN_AT_EDGE_S = 2.5, 0.35
_REMEMBERED_S = 600.0  # a fixture's place, for when the detector finds it only now and then


class Tracker:
    def __init__(self, motion: Motion, numbers: Iterator[int]) -> None:
        self.tracks: list[Followed] = []
        self._motion, self._marks, self._numbers = motion, Marks(motion), numbers
        self._looked_s = -math.inf

    @property
    def arrived(self) -> list[Followed]:
        return [track for track in self.tracks if track.has_arrived]

    @property
    def movers(self) -> list[Followed]:
        """Those that account for foreground."""
        return [track for track in self.tracks if track.has_arrived and not track.is_parked]

    @property
    def shown(self) -> list[Followed]:
        return [
            track
            for track in self.tracks
            if track.is_believed and (track.has_arrived or not self._is_post(track))
        ]

    def carry(self) -> None:
        """Follow the objects into the motion's new picture."""
        movers = self.movers
        for track in self.tracks:
            track.follow_camera()
        for track in self.tracks:
            if not (track.has_arrived or track.is_believed):
                continue
            others = [other.rect for other in movers if other is not track and not other.hidden_s]
            if track.has_arrived:
                track.carry(others)
                self._mind_home(track, others)
            else:
                self._mind_fixture(track, others)

    def resume(self, time_s: float) -> None:
        """After darkness. Whoever has gone meanwhile is known to have left only by now."""
        for track in self.tracks:
            track.found_s = time_s

    def recover(self, blobs: Sequence[Blob]) -> list[Blob]:
        """Give lost objects the blobs that they have become, and end the rest. Returns the other blobs."""
        left, movers, awaited = list(blobs), self.movers, []
        for track in movers:
            if not (track.hidden_s or self._has_left(track)) or not (blob := _nearest_new_blob(track, left)):
                continue
            if track.recover(blob.rect, [other.rect for other in movers if not other.hidden_s]):
                left.remove(blob)
            elif track.hidden_s < _HIDDEN_S:  # it may have turned back at the edge, and a look will tell
                awaited.append(track)
        self.tracks = [
            track
            for track in self.tracks
            if track.rect.meets(self._motion.whole) and (track in awaited or not self._has_left(track))
        ]
        return left

    def take(self, found: Sequence[Sighting], view: View, blobs: Sequence[Blob]) -> None:
        """Take what a look at `view` has found in the motion's picture."""
        motion = self._motion
        movers = [track.rect for track in self.movers if not track.hidden_s]
        sightings = with_motion(distinct(found), movers, blobs, motion)
        pairs = match(sightings, self.tracks, motion)
        for track in self.tracks:
            if track not in pairs.values() and view.can_show(track.rect):
                track.miss()
        for sighting in sightings:
            if sighting in pairs:
                track = pairs[sighting]
                track.sight(sighting)
                evidence = 0.5
            else:
                self.tracks.append(track := Followed(next(self._numbers), sighting, self._marks))
                evidence = 0.5 if self._is_suspect(sighting, sightings, pairs) else 1.0
            if track.has_arrived or sighting.is_new or not self._is_speck(sighting):
                track.weigh(evidence)
            self._judge_arrival(track, sighting)
        self._looked_s = motion.time_s
        kept = [track for track in self.tracks if not self._has_left(track)]
        kept.sort(key=lambda track: (not track.has_arrived, -track.belief))
        self.tracks = sorted(kept[:MAX_TRACKS], key=lambda track: track.number)

    def _is_post(self, track: Followed) -> bool:
        """A person who never moves, and of whom the detector is unsure. One photo cannot tell."""
        return track.label == "person" and self._motion.time_s - track.came_s > COAST_S

    def _is_speck(self, sighting: Sighting) -> bool:
        """Any small dark thing on the ground may pass for an animal."""
        return sighting.label in PETS and sighting.rect.area < _SMALL_PET * self._motion.whole.area

    def _is_suspect(
        self, sighting: Sighting, found: Sequence[Sighting], pairs: dict[Sighting, Followed]
    ) -> bool:
        """Whether a first sighting needs a second."""
        motion, rect = self._motion, sighting.rect
        if sighting.label in PETS and (  # a part of a person often passes for an animal
            sighting.score < _SURE_SCORE or rect.is_at_edge_of(motion.whole) or self._is_speck(sighting)
        ):
            return True
        if sighting.fill < NEW_FILL:  # earlier looks did not find it, and it has not come since
            return self._looked_s >= motion.renewed_s
        alike = (each for each in found if each is not sighting and are_alike(each.label, sighting.label))
        if sighting.score < _WEAK_SCORE and any(each.rect.grown(0.3).meets(rect) for each in alike):
            return True  # it may be that one's arm or shadow
        # A box around two known people holds no foreground of its own.
        known = [each.rect for each, its in pairs.items() if its.has_arrived and its.label == sighting.label]
        return motion.filled(rect, known) < NEW_FILL / 2

    def _judge_arrival(self, track: Followed, sighting: Sighting) -> None:
        if track.has_arrived:
            if track.is_parked:
                track.settle()
            return
        # A thing has not arrived while it stands where it stood, whatever light or a boot's lid does to it.
        if sighting.is_new and not self._stands_there(sighting):
            track.arrive(sighting)
        elif _is_alive(sighting) and track.is_believed:
            track.home = track.rect
            track.arrive()
        elif track.home or sighting.fill < NEW_FILL:
            track.settle()

    def _stands_there(self, sighting: Sighting) -> bool:
        rect = sighting.rect
        if _is_alive(sighting) or (sighting.blob and sighting.blob.has_travelled):
            return False
        return any(
            are_alike(track.label, sighting.label)
            and max(rect.overlap(track.home), rect.overlap(track.first_rect)) > SAME_PLACE
            for track in self.tracks
            if track.home and not track.has_arrived and (track.is_believed or track.label not in LIVING)
        )

    def _mind_fixture(self, track: Followed, others: Sequence[Rect]) -> None:
        """Without a look, a fixture arrives when it has gone from its place and is found beside it."""
        motion = self._motion
        if track.is_unchanged and track.home and not motion.filled(track.seen_rect):
            return
        is_there = track.as_seen.difference(track.seen_rect.centre) < CHANGED
        if is_there or not track.home or track.misses or track.hidden_s > COAST_S:
            track.rect, track.is_unchanged = track.seen_rect, is_there
            track.hidden_s = 0.0 if is_there else track.hidden_s + motion.step_s
            if track.hidden_s > COAST_S and motion.filled(track.rect) < MIN_FILL:
                track.weigh(-1)  # nothing hides it, so it has gone
            return
        track.carry(others)
        if not track.rect.meets(motion.whole):  # it is more likely hidden at its place by a passer-by
            track.rect = track.seen_rect
        elif (
            not track.hidden_s
            and track.rect.share_in(track.seen_rect) < 0.5
            and motion.filled(track.rect, others) > NEW_FILL
            and motion.likeness(track.rect) < NEW_LIKENESS
        ):
            track.arrive()

    def _mind_home(self, track: Followed, others: Sequence[Rect]) -> None:
        """A vehicle that stops joins the scene, so that people show against it. What leaves is taken out."""
        motion = self._motion
        if track.home and track.rect.overlap(track.home) < 0.7:
            motion.absorb(track.home.grown(0.1, 1), [track.rect, *others])
            track.home = track.home if track.home.meets(track.rect) else None
            track.is_parked = False
        elif track.still_s > _PARKED_S and track.label not in LIVING and not track.is_parked:
            motion.absorb(track.rect.grown(0.3, 2), others)
            track.home, track.is_parked = track.rect, True

    def _has_left(self, track: Followed) -> bool:
        if not track.has_arrived:
            is_forgotten = not track.is_believed and self._motion.time_s > track.seen_s + _REMEMBERED_S
            return is_forgotten or (track.misses > 0 and not track.home)
        return (
            track.belief <= 0
            or track.hidden_s > (_HIDDEN_AT_EDGE_S if track.is_leaving else _HIDDEN_S)
            or track.rect.share_in(self._motion.whole) < 0.25
        )


def _is_alive(sighting: Sighting) -> bool:
    return sighting.label in LIVING and sighting.score >= _SURE_SCORE


def _nearest_new_blob(track: Followed, blobs: Sequence[Blob]) -> Blob | None:
    rect, reach_px = track.rect, REACH * track.rect.size
    near = [
        blob
        for blob in blobs
        if blob.first_s >= track.found_s
        and abs(blob.rect.centre - rect.centre) < reach_px
        and track.may_be(blob)
    ]
    return min(near, key=lambda blob: abs(blob.rect.centre - rect.centre), default=None)
