"""Which objects there are, and the rules by which they arrive and leave."""

import math
from collections.abc import Iterator, Sequence

from maoi.agent.watching.camera.blobs import Blob
from maoi.agent.watching.camera.kinds import LIVING, PETS, are_alike
from maoi.agent.watching.camera.matching import distinct, match
from maoi.agent.watching.camera.motion import Motion
from maoi.agent.watching.camera.rectangles import Rect
from maoi.agent.watching.camera.tracks import CHANGED, Followed, Sighting

MAX_TRACKS = 64
_NEW_FILL, _NEW_LIKENESS = 0.2, 0.7  # a box holds something new: this much foreground, this unlike the scene
_SURE_SCORE = 0.7
_SMALL_PET = 0.005  # of the picture
_STIR_FILL, _STIR_S = 0.03, 10.0
_MOVED_DIFFERENCE, _LOST_FIXTURE_S = 0.55, 0.7
_OWN_FILL = 0.3
_PARKED_S, _POST_S = 5.0, 1.0
_HIDDEN_S, _HIDDEN_AT_EDGE_S = 2.5, 0.35
# An object ends when this many looks in a row have missed it, over this long.
_MISSED_IN_CROWD, _MISSED_ALONE = (2, 2.0), (4, 8.0)
_MAX_VAIN_LOOKS = 20
_MAX_DOUBT = 3


class Tracker:
    def __init__(self, motion: Motion, numbers: Iterator[int]) -> None:
        self.tracks: list[Followed] = []
        self._motion, self._numbers = motion, numbers
        self._looked_s = -math.inf

    @property
    def arrived(self) -> list[Followed]:
        return [track for track in self.tracks if track.has_arrived]

    @property
    def movers(self) -> list[Followed]:
        """Those that account for foreground."""
        return [track for track in self.tracks if track.has_arrived and not track.is_parked]

    @property
    def believed(self) -> list[Followed]:
        """Those that are shown. An unsure person who never moves is likely a post."""
        return [
            track
            for track in self.tracks
            if not track.is_unconfirmed
            and (track.has_arrived or (track.is_unchanged and not track.doubt and not self._is_post(track)))
        ]

    def carry(self) -> None:
        """Follow the objects into the motion's new picture."""
        motion, movers = self._motion, self.movers
        for track in self.tracks:
            track.follow_camera(motion)
        for track in self.tracks:
            others = [other.rect for other in movers if other is not track and not other.hidden_s]
            if track.has_arrived:
                track.carry(motion, others)
                self._mind_home(track, others)
            else:
                self._mind_fixture(track, others)

    def recover(self, blobs: Sequence[Blob]) -> list[Blob]:
        """Give lost objects the blobs that they have become, and end the rest. Returns the blobs taken."""
        taken: list[Blob] = []
        for track in self.movers if blobs else ():
            if blob := self._blob_of(track, [blob for blob in blobs if blob not in taken]):
                taken.append(blob)
        self.tracks = [track for track in self.tracks if not self._has_left(track)]
        return taken

    def take(self, found: Sequence[Sighting], view: Rect, blobs: Sequence[Blob]) -> None:
        """Take what a look at `view` has found in the motion's picture."""
        motion = self._motion
        sightings = self._judged(distinct(found))
        pairs = match(sightings, self.tracks, motion)
        for track in self.tracks:
            is_shown = track.rect.within(motion.shape).share_in(view) > 0.9
            if track not in pairs.values() and is_shown and view.size <= max(motion.shape):
                track.miss(motion.time_s)
                track.doubt = _MAX_DOUBT
        for sighting in sightings:
            if sighting in pairs:
                track = pairs[sighting]
                track.sight(sighting, motion)
                track.doubt = max(track.doubt - 1, int(_is_speck(sighting, motion)))
            else:
                self.tracks.append(track := self._first_seen(sighting))
                # A box around two known people holds no foreground of its own.
                known = [
                    each.rect for each, its in pairs.items() if its.has_arrived and its.label == track.label
                ]
                track.is_unconfirmed |= motion.filled(sighting.rect, known) < _OWN_FILL * sighting.fill
            if not track.has_arrived:
                others = [each.rect for each in sightings if each is not sighting]
                self._judge_fixture(track, sighting, others + [each.rect for each in self.movers])
            elif track.is_parked:
                track.settle(motion)
            blob = max(blobs, key=lambda blob: blob.rect.overlap(track.rect), default=None)
            if track.has_arrived and blob and blob.velocity and blob.rect.overlap(track.rect) > 0.2:
                track.guess_velocity(blob.velocity)
        self._looked_s = motion.time_s
        kept = [track for track in self.tracks if not self._has_left(track)]
        kept.sort(key=lambda track: (not track.has_arrived, track.misses))
        self.tracks = sorted(kept[:MAX_TRACKS], key=lambda track: track.number)

    def _is_post(self, track: Followed) -> bool:
        is_unsure = track.label == "person" and track.score < _SURE_SCORE
        return is_unsure and self._motion.time_s - track.first_s > _POST_S

    def _blob_of(self, track: Followed, blobs: Sequence[Blob]) -> Blob | None:
        if track.hidden_s and not track.is_leaving:
            near = [blob for blob in blobs if self._may_be(track, blob)]
            blob = min(near, key=lambda blob: abs(blob.rect.centre - track.rect.centre), default=None)
            others = [other.rect for other in self.movers if not other.hidden_s]
            if blob and track.recover(blob.rect, self._motion, others):
                return blob
        if self._is_gone(track) and not track.misses:
            for blob in blobs:
                if self._is_remnant(track, blob):
                    track.stay_as(blob.rect, self._motion)
                    return blob
        return None

    def _is_remnant(self, track: Followed, blob: Blob) -> bool:
        """More than a shadow or a foot, and not on its way out."""
        shape, was = self._motion.shape, track.found_rect.within(self._motion.shape)
        soon = blob.rect.moved(blob.velocity / 2).within(shape)
        return (
            blob.first_s >= track.seen_s
            and blob.rect.share_in(was.grown(0, was.size / 4)) > 0.3
            and 0.7 < blob.rect.size / track.seen_rect.size < 2
            and blob.area_px > 0.25 * track.seen_rect.area
            and soon.area > 0.8 * blob.rect.area
        )

    def _may_be(self, track: Followed, blob: Blob) -> bool:
        rect, shape = track.rect, self._motion.shape
        has_entered = blob.first_rect.is_at_edge(shape) and not rect.share_in(blob.first_rect.grown(0.5))
        return (
            blob.first_s >= track.found_s
            and not has_entered
            and 0.5 < blob.rect.size / rect.size < 2
            and abs(blob.rect.centre - rect.centre) < track.reach_px
        )

    def _judged(self, found: Sequence[Sighting]) -> list[Sighting]:
        motion = self._motion
        sightings = [each._replace(fill=motion.filled(each.rect)) for each in found]
        fills = [(each.rect, each.fill) for each in sightings]
        fills += [(track.rect, motion.filled(track.rect)) for track in self.movers if not track.hidden_s]
        return [each._replace(is_new=self._is_new(each, fills)) for each in sightings]

    def _is_new(self, sighting: Sighting, fills: Sequence[tuple[Rect, float]]) -> bool:
        """Whether the box holds a change of its own: who walks past a parked car does not move it."""
        motion, rect, fill = self._motion, sighting.rect, sighting.fill
        if fill <= _NEW_FILL:
            return False
        # A parked car whose boot is opened has changed, and not arrived.
        if not _is_alive(sighting) and any(
            are_alike(track.label, sighting.label)
            and max(rect.overlap(track.seen_rect), rect.overlap(track.first_rect)) > 0.4
            for track in self.tracks
            if track.home and not track.has_arrived
        ):
            return False
        fuller = [other for other, its_fill in fills if its_fill > 1.3 * fill and other.overlap(rect) < 0.5]
        return (
            motion.filled(rect, fuller) > 0.75 * _NEW_FILL
            and motion.likeness(rect) < _NEW_LIKENESS
            and motion.filled_around(rect, [other for other, _ in fills]) < max(0.5, 0.75 * fill)
        )

    def _first_seen(self, sighting: Sighting) -> Followed:
        motion = self._motion
        track = Followed(next(self._numbers), sighting, motion)
        # A part of a person often passes for an animal.
        is_clear = sighting.score >= _SURE_SCORE and not sighting.rect.is_at_edge(motion.shape, 4)
        track.is_unconfirmed = sighting.label in PETS and (not is_clear or _is_speck(sighting, motion))
        # What earlier looks did not find, and has not come since, is likely a slip of the detector.
        track.doubt = int(self._looked_s >= motion.renewed_s and sighting.fill < _NEW_FILL)
        return track

    def _judge_fixture(self, track: Followed, sighting: Sighting, others: Sequence[Rect]) -> None:
        if sighting.is_new:
            track.has_arrived = True
        elif _is_alive(sighting) and self._stirs_again(track, others):
            track.has_arrived, track.home = True, track.rect
        elif track.home or sighting.fill < _NEW_FILL:
            track.settle(self._motion)

    def _stirs_again(self, track: Followed, others: Sequence[Rect]) -> bool:
        """Someone who was seated from the start goes nowhere, but is not as still as a post."""
        motion, rect = self._motion, track.rect
        fill = motion.filled(rect, [other.grown(0.2) for other in others])
        if fill < _STIR_FILL or motion.filled_around(rect, others) > fill / 2:
            return False
        before_s, track.stirred_s = track.stirred_s, motion.time_s
        return motion.time_s - before_s < _STIR_S

    def _mind_fixture(self, track: Followed, others: Sequence[Rect]) -> None:
        """Without a look, a fixture arrives when it has gone from its place and is found beside it."""
        motion = self._motion
        if track.is_unchanged and track.home and not motion.filled(track.seen_rect):
            return
        is_there = track.as_seen.difference(motion, track.seen_rect.centre) < CHANGED
        can_go = track.home and not track.misses
        if is_there or not can_go or track.hidden_s > _LOST_FIXTURE_S:
            track.rect, track.is_unchanged = track.seen_rect, is_there
            track.hidden_s *= not is_there
            return
        track.carry(motion, others)
        track.has_arrived = (
            not track.hidden_s
            and track.rect.share_in(track.seen_rect) < 0.5
            and track.as_seen.difference(motion, track.rect.centre) < _MOVED_DIFFERENCE
            and motion.filled(track.rect, others) > _NEW_FILL
            and motion.likeness(track.rect) < _NEW_LIKENESS
            and (
                motion.likeness(track.seen_rect) < _NEW_LIKENESS or motion.filled(track.seen_rect) < _NEW_FILL
            )
        )

    def _mind_home(self, track: Followed, others: Sequence[Rect]) -> None:
        """A vehicle that stops joins the scene, so that people show against it. What leaves is taken out."""
        motion = self._motion
        if track.home and track.rect.overlap(track.home) < 0.7:
            motion.absorb(track.home.grown(0.1, 1), [track.rect, *others])
            track.home = track.home if track.home.share_in(track.rect) else None
            track.is_parked = False
        elif track.label not in LIVING and not track.is_parked and track.still_s > _PARKED_S:
            motion.absorb(track.rect.grown(0.3, 2), others)
            track.home, track.is_parked = track.rect, True

    def _has_left(self, track: Followed) -> bool:
        if track.vain_looks >= _MAX_VAIN_LOOKS:
            return True
        if not track.has_arrived:  # a post that is taken for a person now and then is worth remembering
            is_gone = track.hidden_s > _LOST_FIXTURE_S and self._motion.filled(track.seen_rect) < _STIR_FILL
            return is_gone or (track.misses > 0 and not track.home)
        if self._is_gone(track):
            return True
        misses, missed_s = _MISSED_IN_CROWD if track.is_crowded or track.is_unconfirmed else _MISSED_ALONE
        return track.misses >= misses and track.checked_s - track.first_miss_s >= missed_s

    def _is_gone(self, track: Followed) -> bool:
        """By the motion alone."""
        shown_px = track.rect.within(self._motion.shape).area
        if shown_px < 0.25 * track.rect.area or (track.is_leaving and shown_px < 0.15 * track.seen_rect.area):
            return True
        return track.hidden_s > (_HIDDEN_AT_EDGE_S if track.is_leaving else _HIDDEN_S)


def _is_speck(sighting: Sighting, motion: Motion) -> bool:
    """Any small dark thing on the ground may pass for an animal."""
    return sighting.label in PETS and sighting.rect.area < _SMALL_PET * math.prod(motion.shape)


def _is_alive(sighting: Sighting) -> bool:
    return sighting.label in LIVING and sighting.score >= _SURE_SCORE
