"""When a look can change what is told, and where it should be aimed."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from maoi.agent.watching.camera.motion import Motion
from maoi.agent.watching.camera.rectangles import Rect
from maoi.agent.watching.camera.tracks import Followed
from maoi.agent.watching.watcher import Urgency
from maoi.core.types.samples import Pixels

_MIN_BLOB_PX = 20
_MAX_BLOBS = 24
_OWN_SHARE = 0.3  # beside a known object, less than this is its limb or its shadow
_LIGHT_LIKENESS = 0.85
_ENTERING_S = 0.9
_MIN_GAP_S = 0.35
_FIRST_PAUSE_S, _MAX_PAUSE_S, _FORGIVE_S = 0.4, 60.0, 60.0
_CHECK_S, _REFRESH_S = 2.0, 60.0
_SMALL, _MIN_CROP = 0.15, 0.4  # of the picture's longer side
_CELL_PX = 8


class Blob(NamedTuple):
    """Foreground that no object accounts for."""

    rect: Rect
    area_px: int


class Aim(NamedTuple):
    urgency: Urgency
    view: Rect


class Attention:
    """Each look that finds nothing in a blob doubles the pause before the next one at that place."""

    def __init__(self, motion: Motion, watched: Pixels) -> None:
        self._motion, self._watched = motion, watched
        self.whole = Rect(0, 0, motion.shape[1], motion.shape[0])
        self.blobs: list[Blob] = []  # those that want a look
        self._all_blobs: list[Blob] = []
        self._waiting_s: float | None = None
        self._looked_s = self._whole_s = -math.inf
        self._failures = 0
        cells = tuple(math.ceil(side / _CELL_PX) for side in motion.shape)
        self._vain_looks, self._vain_area_px = np.zeros(cells), np.zeros(cells)
        self._vain_s = np.full(cells, -math.inf)

    def survey(self, arrived: Sequence[Followed]) -> None:
        """Find the blobs of the new picture, and let the scene learn from the rest."""
        motion, rects = self._motion, [track.rect for track in arrived]
        self._vain_looks *= math.exp(-motion.step_s / (10 * _FORGIVE_S))
        self._all_blobs = []
        for blob in self._unexplained(arrived):
            if motion.is_vacated(blob.rect):
                motion.absorb(blob.rect.grown(0, 2), rects)
            elif motion.likeness(blob.rect.grown(0, 2)) < _LIGHT_LIKENESS:
                self._all_blobs.append(blob)
        self.blobs = [blob for blob in self._all_blobs if self._is_due(blob)]
        if not self.blobs:
            self._waiting_s = None
        elif self._waiting_s is None:
            self._waiting_s = motion.time_s
        for track in arrived:
            if track.seen_s > motion.time_s - _CHECK_S and not track.is_unchanged:
                self._vain_looks[_cells(track.rect)] = 0
        recent = (self._vain_looks > 1.5) & (self._vain_s > motion.time_s - _FORGIVE_S)
        dismissed = cv2.resize(recent.view(np.uint8), motion.shape[::-1], interpolation=cv2.INTER_NEAREST)
        motion.learn(rects, dismissed)

    def aim(self, arrived: Sequence[Followed], affordable: Urgency) -> Aim | None:
        now_s, has_plenty = self._motion.time_s, affordable >= Urgency.KNOWN
        if now_s - self._looked_s < min(_MIN_GAP_S * 2**self._failures, _MAX_PAUSE_S / 4):
            return None
        if self._whole_s == -math.inf:
            return Aim(Urgency.NEW, self.whole)
        if self._waiting_s is not None:
            # A look at what is still coming into view would often be lost.
            is_overdue = now_s - self._waiting_s >= _ENTERING_S / (2 if has_plenty else 1)
            ready = [
                blob for blob in self.blobs if is_overdue or not blob.rect.is_at_edge(self._motion.shape)
            ]
            if ready:
                return Aim(Urgency.NEW, self._view_of(ready, arrived))
        if not has_plenty:
            return None
        if doubtful := [track for track in arrived if _is_doubtful(track, now_s)]:
            missed = [track.rect for track in doubtful if track.misses]
            return Aim(Urgency.KNOWN, self._crop(missed) or self.whole)
        return Aim(Urgency.KNOWN, self.whole) if now_s - self._whole_s >= _REFRESH_S else None

    def failed(self) -> None:
        self._looked_s, self._failures = self._motion.time_s, min(self._failures + 1, 10)

    def looked(self, view: Rect, arrived: Sequence[Followed]) -> None:
        now_s = self._motion.time_s
        self._looked_s, self._failures, self._waiting_s = now_s, 0, None
        if view == self.whole:
            self._whole_s = now_s
        looks = self._vain_looks * (self._vain_s > now_s - 2 * _FORGIVE_S)
        self._vain_looks, self._vain_area_px = looks.copy(), self._vain_area_px * (looks > 0)
        for blob in self._all_blobs:
            is_found = any(
                track.seen_s == now_s and blob.rect.overlap(track.rect) > 0.25 for track in arrived
            )
            if blob.rect.share_in(view) > 0.9 and not is_found:
                cells = _cells(blob.rect.grown(0, _CELL_PX / 2))
                self._vain_looks[cells] = np.minimum(looks[cells] + 1, 10)
                self._vain_area_px[cells] = np.maximum(self._vain_area_px[cells], blob.area_px)
                self._vain_s[cells] = now_s
        self.blobs = []

    def _unexplained(self, arrived: Sequence[Followed]) -> list[Blob]:
        foreground = self._motion.foreground & self._watched
        if cv2.countNonZero(foreground) < _MIN_BLOB_PX:
            return []
        shown = [track.rect for track in arrived if not track.hidden_s]
        for rect in shown:
            foreground[rect.grown(0.2, 1).cells] = 0
        outlines, _ = cv2.findContours(
            cv2.dilate(foreground, None), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE
        )  # type: ignore[call-overload]
        blobs = []
        for left, top, width, height in map(cv2.boundingRect, outlines):
            if min(width, height) < 5 or width * height < 2 * _MIN_BLOB_PX:
                continue
            rect = Rect(left + 1, top + 1, left + width - 1, top + height - 1)
            area_px = cv2.countNonZero(foreground[rect.cells])
            beside = [each.area for each in shown if rect.share_in(each.grown(0.3, 3))]
            if area_px >= max(_MIN_BLOB_PX, _OWN_SHARE * min(beside, default=0)):
                blobs.append(Blob(rect, area_px))
        return sorted(blobs, key=lambda blob: -blob.area_px)[:_MAX_BLOBS]

    def _is_due(self, blob: Blob) -> bool:
        cell = _cell(blob.rect)
        pause_s = min(_FIRST_PAUSE_S * 2 ** (self._vain_looks[cell] - 1), _MAX_PAUSE_S)
        is_larger = blob.area_px > 2.5 * self._vain_area_px[cell]
        return bool(is_larger or self._motion.time_s - self._vain_s[cell] >= pause_s)

    def _view_of(self, blobs: Sequence[Blob], arrived: Sequence[Followed]) -> Rect:
        """A crop if it holds all that moves, or if the last look has missed something small."""
        moving = [track.rect for track in arrived if not track.is_unchanged]
        if crop := self._crop([blob.rect for blob in blobs] + moving, all_of_them=True):
            return crop
        if self._whole_s == self._looked_s:
            return self._crop([blob.rect for blob in blobs]) or self.whole
        return self.whole

    def _crop(self, rects: Sequence[Rect], *, all_of_them: bool = False) -> Rect | None:
        """A square around the first of `rects` and as many more as fit, if they are small."""
        whole = self.whole
        side = min(_MIN_CROP * whole.size * 1.25, whole.width, whole.height)
        if not rects or any(rect.size > _SMALL * whole.size for rect in rects):
            return None
        span = functools.reduce(
            lambda span, rect: both if (both := span.joined(rect)).size < 0.75 * side else span, rects
        )
        if all_of_them and any(rect.share_in(span) < 0.99 for rect in rects):
            return None
        left, top = (
            min(max(round((middle - side / 2) / 16) * 16, 0), length - side)
            for middle, length in ((span.centre.real, whole.width), (span.centre.imag, whole.height))
        )
        return Rect(left, top, left + side, top + side)


def _is_doubtful(track: Followed, now_s: float) -> bool:
    if track.is_unchanged:
        return False
    return now_s - track.checked_s >= (_CHECK_S / 2 if track.misses or track.hidden_s else _CHECK_S)


def _cell(rect: Rect) -> tuple[int, int]:
    return int(rect.centre.imag // _CELL_PX), int(rect.centre.real // _CELL_PX)


def _cells(rect: Rect) -> tuple[slice, slice]:
    return Rect(*(side / _CELL_PX for side in rect)).grown(0, 0.49).cells
