"""When a look can change what is told, and where it should be aimed."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from maoi.agent.watching.camera.blobs import MIN_AREA_PX, Blob, find_blobs
from maoi.agent.watching.camera.motion import Motion
from maoi.agent.watching.camera.rectangles import Rect
from maoi.agent.watching.camera.tracks import Followed
from maoi.agent.watching.watcher import Urgency
from maoi.core.types.samples import Pixels

_MIN_GAP_S, _MAX_RETRY_S = 0.35, 15.0  # between looks; the gap doubles while they fail
_ENTERING_S = 1.2  # a look at what is still coming into view would often be lost
_FIRST_PAUSE_S, _MAX_PAUSE_S = 0.35, 60.0
_LARGER = 2.5  # a blob this many times as large as what was looked at in vain is something else
# A blob this small or this thin must last this long. Each look at a scene with nobody in it doubles that.
_SPECK_PX, _THIN, _SPECK_S = 10 * MIN_AREA_PX, 0.2, 0.3
_MAX_SPECK_S, _MAX_TRAVELLED_SPECK_S = 5.0, 0.9
_SCENERY_LOOKS = 3
_CHECK_S, _CLEAR_CHECK_S, _REFRESH_S = 3.0, 8.0, 60.0
_SMALL, _CROP = 0.12, 0.5  # of the picture's longer side
_LARGE, _MARGIN = 0.3, 0.25  # of each of its sides
_CELL_PX = 16


class Aim(NamedTuple):
    urgency: Urgency
    view: Rect


class Clutter:
    """Where looks have found nothing. Each one doubles the pause before the next at that place."""

    def __init__(self, motion: Motion) -> None:
        cells = tuple(math.ceil(side / _CELL_PX) for side in motion.shape)
        self._looks, self._area_px, self._last_s = np.zeros(cells), np.zeros(cells), np.full(cells, -math.inf)

    def add(self, blobs: Sequence[Blob], now_s: float) -> None:
        is_recent = self._last_s > now_s - 3 * _MAX_PAUSE_S
        looks = self._looks * is_recent
        self._looks, self._area_px = looks.copy(), self._area_px * is_recent
        for blob in blobs:
            cells = _cells(blob.rect.grown(0, 2 * _CELL_PX))
            self._looks[cells], self._last_s[cells] = looks[cells] + 1, now_s
            self._area_px[cells] = np.maximum(self._area_px[cells], blob.area_px)

    def clear(self, rect: Rect) -> None:
        self._looks[_cells(rect)] = self._area_px[_cells(rect)] = 0

    def explains(self, blob: Blob, now_s: float) -> bool:
        cell = int(blob.rect.centre.imag // _CELL_PX), int(blob.rect.centre.real // _CELL_PX)
        is_paused = now_s - self._last_s[cell] < _pause_s(self._looks[cell])
        return bool(is_paused and blob.area_px < _LARGER * self._area_px[cell])


class Attention:
    def __init__(self, motion: Motion, watched: Pixels) -> None:
        self._motion, self._watched = motion, watched
        self.whole = Rect(0, 0, motion.shape[1], motion.shape[0])
        self.blobs: list[Blob] = []  # those that are worth a look
        self.all_blobs: list[Blob] = []
        self._clutter = Clutter(motion)
        self._looked_s = self._whole_s = -math.inf
        self._failures = self._empty_looks = 0

    @property
    def wants_look(self) -> bool:
        return any(map(self._is_ready, self.blobs))

    def survey(self, arrived: Sequence[Followed]) -> None:
        """Find the blobs of the motion's new picture."""
        motion = self._motion
        shown = [track.rect for track in arrived if not track.hidden_s]
        self.all_blobs = find_blobs(motion, self._watched, shown, self.all_blobs)
        self.blobs = [blob for blob in self.all_blobs if self._is_news(blob)]
        for track in arrived:
            if not (track.is_unchanged or track.misses or track.hidden_s):
                self._clutter.clear(track.rect)

    def drop(self, taken: Sequence[Blob]) -> None:
        self.all_blobs = [blob for blob in self.all_blobs if blob not in taken]
        self.blobs = [blob for blob in self.blobs if blob not in taken]

    def aim(self, arrived: Sequence[Followed], affordable: Urgency) -> Aim | None:
        motion, has_plenty = self._motion, affordable >= Urgency.KNOWN
        now_s = motion.time_s
        if affordable < Urgency.NEW:
            return None
        if now_s - self._looked_s < min(_MIN_GAP_S * 2**self._failures, _MAX_RETRY_S):
            return None
        if self._whole_s < motion.renewed_s:
            return Aim(Urgency.NEW, self.whole)
        if ready := [blob for blob in self.blobs if self._is_ready(blob)]:
            return Aim(Urgency.NEW, self._view_of(ready))
        if any(
            track.is_unconfirmed and now_s - track.checked_s > _pause_s(track.misses + 2) for track in arrived
        ):
            return Aim(Urgency.NEW, self.whole)
        if not has_plenty:
            return None
        if doubtful := [track for track in arrived if now_s - track.checked_s >= _trusted_s(track)]:
            missed = [track.rect for track in doubtful if track.misses % 2]
            return Aim(Urgency.KNOWN, self._crop(missed) or self.whole)
        return Aim(Urgency.KNOWN, self.whole) if now_s - self._whole_s >= _REFRESH_S else None

    def failed(self) -> None:
        self._looked_s, self._failures = self._motion.time_s, min(self._failures + 1, 10)

    def looked(self, view: Rect, arrived: Sequence[Followed]) -> None:
        now_s = self._motion.time_s
        self._looked_s, self._failures = now_s, 0
        if view == self.whole:
            self._whole_s = now_s
        found = [track.rect for track in arrived if track.seen_s == now_s]
        self._empty_looks = 0 if found else min(self._empty_looks + bool(self.blobs), 10)
        blobs = [blob for blob in self.all_blobs if not any(blob.rect.overlap(each) > 0.25 for each in found)]
        self.all_blobs = [blob for blob in blobs if blob.rect.share_in(view) <= 0.9]
        vain = [
            dataclasses.replace(blob, vain_looks=blob.vain_looks + 1, vain_s=now_s, vain_area_px=blob.area_px)
            for blob in blobs
            if blob.rect.share_in(view) > 0.9
        ]
        self._clutter.add([blob for blob in vain if blob.frames > 1 and not blob.has_travelled], now_s)
        for blob in vain:
            if blob.vain_looks >= _SCENERY_LOOKS and self._motion.is_still(blob.rect):
                self._motion.absorb(blob.rect.grown(0, 2), (track.rect for track in arrived))
        self.all_blobs += vain
        self.blobs = []

    def _is_news(self, blob: Blob) -> bool:
        now_s = self._motion.time_s
        if now_s - blob.vain_s < _pause_s(blob.vain_looks) and blob.area_px < _LARGER * blob.vain_area_px:
            return False
        return blob.has_travelled or not self._clutter.explains(blob, now_s)

    def _is_ready(self, blob: Blob) -> bool:
        motion = self._motion
        age_s = motion.time_s - blob.first_s + max(0.0, motion.step_s - 0.4)
        longest_s = _MAX_TRAVELLED_SPECK_S if blob.has_travelled else _MAX_SPECK_S
        is_slight = blob.area_px < max(_SPECK_PX, _THIN * blob.rect.area)
        if is_slight and age_s < min(_SPECK_S * 2 ** max(self._empty_looks - 1, 0), longest_s):
            return False
        if not blob.rect.is_at_edge(motion.shape):
            return True
        # What is as large as this may never be in full view, or be gone by then.
        crossed = abs(blob.rect.centre - blob.first_rect.centre) / min(motion.shape)
        return age_s >= _ENTERING_S or crossed > 0.3

    def _view_of(self, blobs: Sequence[Blob]) -> Rect:
        """The whole picture also checks the known objects, so a crop is for what that has missed."""
        whole, rect, is_retry = self.whole, blobs[0].rect, blobs[0].vain_looks % 2
        if is_retry and (crop := self._crop([blob.rect for blob in blobs])):
            return crop
        # A light detector also misses what fills its picture, and finds it when there is a margin around.
        is_large = rect.width > _LARGE * whole.width and rect.height > _LARGE * whole.height
        return whole.grown(_MARGIN) if is_large and blobs[0].is_solid and not is_retry else whole

    def _crop(self, rects: Sequence[Rect]) -> Rect | None:
        """A square around the first of `rects` and as many more as fit, if they are all small."""
        whole = self.whole
        if not rects or any(rect.size > _SMALL * whole.size for rect in rects):
            return None
        span = rects[0]
        side = min(_CROP * whole.size, max(8 * span.size, _CROP * whole.size / 2), whole.width, whole.height)
        side = math.floor(side / _CELL_PX) * _CELL_PX
        for rect in rects:
            if span.joined(rect).size < 0.7 * side:
                span = span.joined(rect)
        left, top = (
            min(max(round((middle - side / 2) / 8) * 8, 0), length - side)
            for middle, length in ((span.centre.real, whole.width), (span.centre.imag, whole.height))
        )
        return Rect(left, top, left + side, top + side)


def _pause_s(vain_looks: float) -> float:
    return min(_FIRST_PAUSE_S * 2 ** min(vain_looks - 1, 10), _MAX_PAUSE_S)


def _trusted_s(track: Followed) -> float:
    """How long after a look the motion alone is believed."""
    if track.is_unchanged:
        return math.inf
    if track.hidden_s and not track.is_leaving:
        return _CHECK_S / 2
    return _CHECK_S if track.misses or track.was_crowded else _CLEAR_CHECK_S


def _cells(rect: Rect) -> tuple[slice, slice]:
    return Rect(*(side / _CELL_PX for side in rect)).grown(0, 0.49).cells
