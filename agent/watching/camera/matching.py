"""Which of a look's boxes is which known object."""

import itertools
from collections.abc import Sequence

from maoi.agent.watching.camera.kinds import are_alike
from maoi.agent.watching.camera.motion import Motion
from maoi.agent.watching.camera.tracks import Followed, Sighting

_SCENERY_FILL = 0.1


def distinct(sightings: Sequence[Sighting]) -> list[Sighting]:
    """Detectors also box an object under a second name, or a part of it, or it and its neighbour."""
    kept: list[Sighting] = []
    for each in sorted(sightings, key=lambda each: -each.score):
        rect, rivals = each.rect, [other.rect for other in kept if are_alike(each.label, other.label)]
        if not any(
            rect.overlap(its) > 0.55 or max(rect.share_in(its), its.share_in(rect)) > 0.85 for its in rivals
        ):
            kept.append(each)
    return kept


def match(
    sightings: Sequence[Sighting], tracks: Sequence[Followed], motion: Motion
) -> dict[Sighting, Followed]:
    """The track of each sighting that has one. The best pairs are made first."""
    scored = [
        (fit, sighting, track)
        for sighting, track in itertools.product(sightings, tracks)
        if (fit := _fit(track, sighting, motion) if track.has_arrived else _fixture_fit(track, sighting)) > 0
    ]
    pairs: dict[Sighting, Followed] = {}
    for _, sighting, track in sorted(scored, key=lambda each: -each[0]):
        if sighting not in pairs and track not in pairs.values():
            pairs[sighting] = track
    return pairs


def _fixture_fit(track: Followed, sighting: Sighting) -> float:
    overlap = max(sighting.rect.overlap(track.seen_rect), sighting.rect.overlap(track.rect))
    if not are_alike(track.label, sighting.label) or overlap < (0.5 if sighting.is_new else 0.3):
        return 0.0
    return overlap / 10 if sighting.is_new else 1 + overlap


def _fit(track: Followed, sighting: Sighting, motion: Motion) -> float:
    """Above 1 by overlap, below 1 by nearness alone, and 0 for what cannot be the same object."""
    rect = sighting.rect
    if sighting.fill < _SCENERY_FILL and not (track.home or track.is_unchanged):
        return 0.0  # what has arrived is no part of the scene
    overlap = rect.overlap(track.rect.within(motion.shape))
    if not are_alike(track.label, sighting.label):
        return overlap / 10 if overlap > (0.2 if track.is_unconfirmed else 0.5) else 0.0
    if overlap > 0.2:
        return 1 + overlap
    size = max(rect.size, track.rect.size)
    reach = max(size * min(0.6 + 0.2 * (motion.time_s - track.seen_s), 2.0), track.reach_px)
    distance = abs(rect.centre - track.rect.centre)
    is_part = max(rect.share_in(track.rect), track.rect.share_in(rect)) > 0.7
    if track.is_parked or distance > reach or not (is_part or size < 2.5 * min(rect.size, track.rect.size)):
        return 0.0
    return 1 - 0.8 * distance / reach
