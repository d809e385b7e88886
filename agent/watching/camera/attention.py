"""When a look can change what is told."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from maoi.agent.watching.camera.blobs import Blob
from maoi.agent.watching.camera.motion import Motion
from maoi.agent.watching.camera.tracks import CHECK_S, COAST_S, ENTERING_S, Followed
from maoi.agent.watching.camera.views import View, view_of_blobs, view_of_missed
from maoi.agent.watching.watcher import Urgency
from maoi.core.rectangles import Rect

# The pause between looks triples while they find nothing, or fail. A still scene gets the longest.
_FIRST_PAUSE_S, _MAX_PAUSE_S, _MAX_RETRY_S = 0.15, 60.0, 15.0
_LARGER = 2.5  # a blob this many times as large as what was looked at in vain is something else
# A slight blob must last this long. That doubles with each look in a row that finds nothing in one.
_SPECK_S, _MAX_SPECK_S = 0.3, 5.0
_SCENERY_LOOKS = 3
_CLEAR_CHECK_S = 8.0
_CELL_PX = 16


class Aim(NamedTuple):
    urgency: Urgency
    view: View


class Clutter:
    """Where looks have found nothing. Each one lengthens the pause before the next at that place."""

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
        cells = _cells(rect)
        self._looks[cells] = self._area_px[cells] = 0

    def explains(self, blob: Blob, now_s: float) -> bool:
        cell = int(blob.rect.centre.imag // _CELL_PX), int(blob.rect.centre.real // _CELL_PX)
        return _is_paused(
            blob, self._looks.item(cell), now_s - self._last_s.item(cell), self._area_px.item(cell)
        )


class Attention:
    def __init__(self, motion: Motion) -> None:
        self._motion = motion
        self.news: list[Blob] = []  # the blobs that are worth a look
        self.ready: list[Blob] = []  # those of them that a look would not come too early for
        self._clutter = Clutter(motion)
        self._looked_s = self._whole_s = self._cleared_s = -math.inf
        self._failures = self._vain_specks = 0

    @property
    def is_expectant(self) -> bool:
        """Whether a look may soon be due at something that is likely an object."""
        return any(not blob.is_slight or not (blob.vain_looks or self._vain_specks > 1) for blob in self.news)

    def survey(self, blobs: Sequence[Blob], movers: Sequence[Followed]) -> None:
        self.news = [blob for blob in blobs if self._is_news(blob)]
        self.ready = [blob for blob in self.news if self._is_ready(blob)]
        if self._motion.time_s > self._cleared_s + COAST_S:  # where an object passes, more may come
            self._cleared_s = self._motion.time_s
            for track in movers:
                if not (track.is_unchanged or track.misses or track.hidden_s):
                    self._clutter.clear(track.rect)

    def look_afresh(self) -> None:
        self._whole_s = -math.inf

    def aim(self, arrived: Sequence[Followed], affordable: Urgency) -> Aim | None:
        motion = self._motion
        now_s, plain = motion.time_s, View(motion.whole, motion.whole)
        if affordable < Urgency.NEW:
            return None
        if now_s - self._looked_s < min(_FIRST_PAUSE_S * 3**self._failures, _MAX_RETRY_S):
            return None
        if self._whole_s < motion.renewed_s:
            return Aim(Urgency.NEW, plain)
        if self.ready:
            movers = [track.rect for track in arrived if not track.is_unchanged]
            return Aim(Urgency.NEW, view_of_blobs(self.ready, movers, motion.whole))
        due = [track for track in arrived if now_s - track.checked_s >= _trusted_s(track)]
        if not all(track.is_believed for track in due):
            return Aim(Urgency.NEW, plain)
        if affordable < Urgency.KNOWN:
            return None
        if due:
            missed = [track.rect for track in due if track.misses % 2]
            return Aim(Urgency.KNOWN, view_of_missed(missed, motion.whole))
        return Aim(Urgency.KNOWN, plain) if now_s - self._whole_s >= _MAX_PAUSE_S else None

    def failed(self) -> None:
        self._looked_s, self._failures = self._motion.time_s, min(self._failures + 1, 10)

    def looked(self, view: View, blobs: Sequence[Blob], movers: Sequence[Followed]) -> list[Blob]:
        """Returns the blobs that the look has not explained."""
        motion, now_s = self._motion, self._motion.time_s
        self._looked_s, self._failures = now_s, 0
        if view.is_plain:
            self._whole_s = now_s
        found = [track.rect for track in movers if track.seen_s == now_s]
        left = [blob for blob in blobs if not any(blob.rect.overlap(each) > 0.25 for each in found)]
        if any(blob.is_slight and blob not in left for blob in blobs):
            self._vain_specks = 0
        elif self.ready and self.ready[0].is_slight:
            self._vain_specks = min(self._vain_specks + 1, 10)
        vain = [blob for blob in left if view.can_show(blob.rect)]
        for blob in vain:
            blob.vain_looks, blob.vain_s, blob.vain_area_px = blob.vain_looks + 1, now_s, blob.area_px
            if blob.vain_looks >= _SCENERY_LOOKS and motion.is_still(blob.rect):
                motion.absorb(blob.rect.grown(0, 2), (track.rect for track in movers))
        if clutter := [blob for blob in vain if blob.frames > 1 and not blob.has_travelled]:
            self._clutter.add(clutter, now_s)
        self.news, self.ready = [], []
        return left

    def _is_news(self, blob: Blob) -> bool:
        now_s = self._motion.time_s
        if blob.is_rushing:  # each frame is one of its few chances
            return True
        if _is_paused(blob, blob.vain_looks, now_s - blob.vain_s, blob.vain_area_px):
            return False
        return blob.has_travelled or not self._clutter.explains(blob, now_s)

    def _is_ready(self, blob: Blob) -> bool:
        motion = self._motion
        age_s = motion.time_s - blob.first_s
        longest_s = COAST_S if blob.has_travelled else _MAX_SPECK_S
        if blob.is_slight and age_s < min(_SPECK_S * 2 ** max(self._vain_specks - 1, 0), longest_s):
            return False
        # A look at what is still coming in would often be lost. But it may never be in full view.
        return not blob.rect.is_at_edge_of(motion.whole) or age_s >= ENTERING_S or blob.is_rushing


def _is_paused(blob: Blob, vain_looks: float, waited_s: float, vain_area_px: float) -> bool:
    pause_s = min(_FIRST_PAUSE_S * 3 ** min(vain_looks - 1, 10), _MAX_PAUSE_S)
    return waited_s < pause_s and blob.area_px < _LARGER * vain_area_px


def _trusted_s(track: Followed) -> float:
    """How long after a look the motion alone is believed."""
    if not track.is_believed:
        return CHECK_S / 4 * (1 + track.misses)
    if track.is_unchanged:
        return math.inf
    return CHECK_S if track.misses or track.was_mixed else _CLEAR_CHECK_S


def _cells(rect: Rect) -> tuple[slice, slice]:
    return rect.scaled(1 / _CELL_PX, 1 / _CELL_PX).grown(0, 0.49).cells
