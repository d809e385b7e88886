"""What the motion shows in each of a look's boxes, and which box is which known object."""

import itertools
from collections.abc import Sequence

from maoi.agent.watching.camera.blobs import Blob
from maoi.agent.watching.camera.kinds import are_alike
from maoi.agent.watching.camera.motion import MIN_FILL, NEW_FILL, NEW_LIKENESS, Motion
from maoi.agent.watching.camera.tracks import SAME_PLACE, Followed, Sighting
from maoi.core.rectangles import Rect

_NESTED = 0.85  # of `Rect.nesting`


def distinct(sightings: Sequence[Sighting]) -> list[Sighting]:
    """Detectors also box an object under a second name, or a part of it, or it and its neighbour."""
    kept: list[Sighting] = []
    for each in sorted(sightings, key=lambda each: -each.score):
        rect = each.rect
        rivals = [
            other.rect
            for other in kept
            if rect.overlap(other.rect) > (0 if are_alike(each.label, other.label) else 0.7)
        ]
        if not any(rect.nesting(its) > _NESTED for its in rivals):
            kept.append(each)
    return kept


def with_motion(
    found: Sequence[Sighting], movers: Sequence[Rect], blobs: Sequence[Blob], motion: Motion
) -> list[Sighting]:
    fills = [(rect, motion.filled(rect)) for rect in (*(each.rect for each in found), *movers)]
    return [
        each._replace(fill=fill, is_new=_is_new(rect, fill, fills, motion), blob=_blob_in(rect, blobs))
        for each, (rect, fill) in zip(found, fills, strict=False)
    ]


def _is_new(rect: Rect, fill: float, fills: Sequence[tuple[Rect, float]], motion: Motion) -> bool:
    """Whether the box holds a change of its own: who walks past a parked car does not move it."""
    if fill <= NEW_FILL:
        return False
    fuller = [other for other, its_fill in fills if its_fill > 1.3 * fill and other.overlap(rect) < 0.5]
    return (
        motion.filled(rect, fuller) > 0.75 * NEW_FILL
        and motion.likeness(rect) < NEW_LIKENESS
        and motion.filled_around(rect, [other for other, _ in fills]) < max(0.5, 0.75 * fill)
    )


def _blob_in(rect: Rect, blobs: Sequence[Blob]) -> Blob | None:
    blob = max(blobs, key=lambda blob: blob.rect.overlap(rect), default=None)
    return blob if blob and blob.rect.overlap(rect) > 0.35 else None


def match(
    sightings: Sequence[Sighting], tracks: Sequence[Followed], motion: Motion
) -> dict[Sighting, Followed]:
    """The track of each sighting that has one. The best pairs are made first.

    Where an object has two boxes or two tracks, the surer ones are paired, or it would be told again.
    """
    scored = [
        (fit + sighting.score + track.belief / 2, sighting, track)
        for sighting, track in itertools.product(sightings, tracks)
        if (fit := _fit(track, sighting, motion) if track.has_arrived else _fixture_fit(track, sighting)) > 0
    ]
    pairs: dict[Sighting, Followed] = {}
    for _, sighting, track in sorted(scored, key=lambda each: -each[0]):
        if sighting not in pairs and track not in pairs.values():
            pairs[sighting] = track
    return pairs


def _fixture_fit(track: Followed, sighting: Sighting) -> float:
    """Below that of a mover at its place, or a post would come alive with a passer-by's box."""
    overlap = max(sighting.rect.overlap(track.seen_rect), sighting.rect.overlap(track.rect))
    if overlap < SAME_PLACE or not are_alike(track.label, sighting.label):
        return 0.0
    return overlap / 10 if sighting.is_new else overlap


def _fit(track: Followed, sighting: Sighting, motion: Motion) -> float:
    """Above 1 by overlap, below 1 by nearness alone, and 0 for what cannot be the same object."""
    rect = sighting.rect
    size, distance = max(rect.size, track.rect.size), abs(rect.centre - track.rect.centre)
    if distance > (reach := size * track.reach):
        return 0.0
    if sighting.fill < MIN_FILL and not (track.home or track.is_unchanged):
        return 0.0  # what has arrived is no part of the scene
    overlap = rect.overlap(track.rect.common(motion.whole))
    if not are_alike(track.label, sighting.label):
        return overlap / 10 if overlap > (0.5 if track.is_believed else 0.2) else 0.0
    if overlap > 0.2:
        return 1 + overlap
    if track.is_parked or (sighting.blob and not track.may_be(sighting.blob)):
        return 0.0
    could_be = size < 2.5 * min(rect.size, track.rect.size) or rect.nesting(track.rect) > _NESTED
    return 1 - distance / reach if could_be else 0.0
