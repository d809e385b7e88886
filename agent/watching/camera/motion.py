"""Which pixels differ from the empty scene, apart from light, shaking and what always stirs."""

import math
from collections.abc import Iterable, Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from maoi.agent.watching.camera.rectangles import Rect, Shape
from maoi.core.types.samples import Floats, Pixels

_PICTURE_PX = 256 * 192
_MIN_CONTRAST = 16.0  # grey levels: above the noise of sensors and codecs
_UNREST_FACTOR = 3.5  # a pixel must differ by this many times its usual change from frame to frame
# Time constants.
_SCENE_S, _FOREGROUND_S, _UNREST_S = 4.0, 60.0, 10.0
_UPHEAVAL_SHARE, _UPHEAVAL_GAIN = 0.6, 2.5
_LEARN_EVERY_S = 0.35
_SHAKEN_SHARE, _MAX_SHAKE = 0.01, 0.1  # of the picture's area, and of its width
_LIGHT_STEP_PX = 8
_PATTERN_KEPT = 0.5
_OUTLINE_PX = 100  # of a small object, which may stand in a large shadow
ON_SCENE, OUTSIDE = 512, 1024  # see `Motion.marked`
_SQUARE = np.ones((3, 3), np.uint8)


def picture_shape(frame: Shape) -> tuple[int, int]:
    scale = math.sqrt(_PICTURE_PX / (frame[0] * frame[1]))
    return max(16, round(frame[0] * scale)), max(16, round(frame[1] * scale))


def shrunk(grey: Pixels, shape: Shape) -> Floats:
    """Averaging every pixel of a large frame would cost more than all the rest, so 16 stand for each."""
    height, width = shape
    small: NDArray = grey
    factor = 4 if grey.shape[1] > 6 * width else 2 if grey.shape[1] > 1.5 * width else 1
    if factor == 4:
        small = cv2.resize(small, (4 * width, 4 * height), interpolation=cv2.INTER_NEAREST)
    while factor:
        small = cv2.resize(small, (factor * width, factor * height))
        factor //= 2
    return small.astype(np.float32)


def _roughness(image: NDArray) -> NDArray:
    return cv2.blur(np.abs(image - cv2.blur(image, (3, 3))), (5, 5))


class Motion:
    """After `see`, `foreground` is 1 where `picture` differs from `scene`."""

    def __init__(self, grey: Pixels, time_s: float) -> None:
        self.shape = picture_shape(grey.shape)
        self.picture = shrunk(grey, self.shape)
        self.scene = self.picture.copy()
        self.foreground: Pixels = np.zeros(self.shape, np.uint8)
        self.time_s = self._learnt_s = time_s
        self.renewed_s = time_s  # when the scene was last taken from one picture
        self.step_s = 0.0  # since the frame before
        self.shake = 0j  # how far the whole picture has moved since then
        self.light = (1.0, 0.0)  # the gain and offset that its grey levels have undergone
        self._previous = self.picture
        self._marked: NDArray | None = None
        self._unrest = np.zeros(self.shape, np.float32)
        self._threshold = np.full(self.shape, _MIN_CONTRAST, np.float32)

    @property
    def marked(self) -> NDArray:
        """The picture's levels, plus ON_SCENE where it is no foreground, within a border of OUTSIDE."""
        if self._marked is None:
            levels = self.picture.astype(np.int16) + np.int16(ON_SCENE) * (self.foreground ^ 1)
            self._marked = cv2.copyMakeBorder(levels, 1, 1, 1, 1, cv2.BORDER_CONSTANT, value=(OUTSIDE,))
        return self._marked

    def see(self, grey: Pixels, time_s: float, objects: Sequence[Rect]) -> None:
        self._previous, self.picture = self.picture, shrunk(grey, self.shape)
        self.step_s, self.time_s = max(time_s - self.time_s, 1e-3), time_s
        self.shake, self._marked = 0j, None
        self._follow_light()
        differs = self._differs(self.scene)
        known_px = sum(np.count_nonzero(differs[rect.grown(0.4).cells]) for rect in objects)
        if cv2.countNonZero(differs) - known_px > _SHAKEN_SHARE * differs.size:
            differs = self._follow_shake(differs) & self._hides_pattern()
        # A median drops specks and thin lines, and fills pinholes.
        self.foreground = np.asarray(cv2.medianBlur(differs, 3), np.uint8) if differs.any() else differs
        # After a lamp is lit or the camera is turned, the old scene says nothing of what is new.
        whole = Rect(0, 0, self.shape[1], self.shape[0])
        if self.light[0] > _UPHEAVAL_GAIN or (
            cv2.countNonZero(differs) > _UPHEAVAL_SHARE * differs.size
            and self.filled(whole, objects) > _UPHEAVAL_SHARE
        ):
            self.scene, self._previous, self.renewed_s = self.picture.copy(), self.picture, time_s
            self.foreground = np.zeros_like(differs)

    def learn(self, objects: Iterable[Rect]) -> None:
        """Move the scene towards the picture: slowly under foreground, and never under `objects`."""
        elapsed_s = self.time_s - self._learnt_s
        if elapsed_s < _LEARN_EVERY_S:
            return
        self._learnt_s = self.time_s
        free = np.ones(self.shape, np.uint8)
        for rect in objects:
            free[rect.grown(0.15, 1).cells] = 0

        def rate(constant_s: float) -> float:
            return -math.expm1(-elapsed_s / constant_s)

        cv2.accumulateWeighted(self.picture, self.scene, rate(_SCENE_S), 1 - self.foreground)
        if cv2.countNonZero(stray := self.foreground & free):
            cv2.accumulateWeighted(self.picture, self.scene, rate(_FOREGROUND_S), stray)
        # Capped, so that one passer-by does not dull the pixels that it crosses.
        change = cv2.min(cv2.absdiff(self.picture, self._previous), self._threshold)
        young_s = 1.0 + (self.time_s - self.renewed_s) / 2
        cv2.accumulateWeighted(change, self._unrest, min(0.2, rate(min(_UNREST_S, young_s))), free)
        self._threshold = np.maximum(_UNREST_FACTOR * self._unrest, _MIN_CONTRAST)

    def absorb(self, rect: Rect, objects: Iterable[Rect] = ()) -> None:
        """Take the picture in `rect` as the empty scene, but for `objects`."""
        kept = [(cells := each.cells, self.scene[cells].copy()) for each in objects]
        self.scene[rect.cells] = self.picture[rect.cells]
        for cells, scene in kept:
            self.scene[cells] = scene

    def filled(self, rect: Rect, others: Iterable[Rect] = ()) -> float:
        """The share of `rect` that is foreground, and in none of `others`."""
        foreground = self.foreground
        if hiding := [other for other in others if other.share_in(rect)]:
            foreground = foreground.copy()
            for other in hiding:
                foreground[other.cells] = 0
        part = foreground[rect.cells]
        return cv2.countNonZero(part) / part.size if part.size else 0.0

    def likeness(self, rect: Rect) -> float:
        """The correlation of picture and scene. Light and shadow keep a pattern; an object hides it."""
        picture, scene = self.picture[rect.cells], self.scene[rect.cells]
        if picture.size < 4:
            return 1.0
        (mean, spread), (scene_mean, scene_spread) = cv2.meanStdDev(picture), cv2.meanStdDev(scene)
        covariance = cv2.mean(picture * scene)[0] - mean.item() * scene_mean.item()
        return covariance / (spread.item() * scene_spread.item() + 1)

    def filled_around(self, rect: Rect, others: Sequence[Rect]) -> float:
        """As `filled`, for a band around `rect`."""
        outer = rect.grown(0.3, 2).within(self.shape)
        band_px = outer.area - rect.within(self.shape).area
        return self.filled(outer, [rect, *others]) * outer.area / max(band_px, 1)

    def is_still(self, rect: Rect) -> bool:
        """Whether the foreground here is as it was a frame ago."""
        cells = rect.cells
        if not (foreground := self.foreground[cells]).size:
            return True
        return (
            cv2.mean(cv2.absdiff(self.picture[cells], self._previous[cells]), foreground)[0]
            < _MIN_CONTRAST / 2
        )

    def is_light(self, rect: Rect) -> bool:
        """Whether the foreground here fades out on all sides. An object has an outline."""
        cells = rect.grown(0, 2).cells
        outline = cv2.morphologyEx(self.foreground[cells], cv2.MORPH_GRADIENT, _SQUARE)
        steps = cv2.morphologyEx(self.picture[cells] - self.scene[cells], cv2.MORPH_GRADIENT, _SQUARE)
        sharp_px = int(np.count_nonzero(steps > 1.25 * _MIN_CONTRAST))
        return sharp_px < min(cv2.countNonZero(outline) / 3, _OUTLINE_PX)

    def is_vacated(self, rect: Rect) -> bool:
        """Whether the foreground here is where something has left: its outline is in the scene alone."""
        cells = rect.grown(0, 2).cells
        if not (self.foreground[cells].size and self.is_still(rect)):
            return False
        outline = cv2.morphologyEx(self.foreground[cells], cv2.MORPH_GRADIENT, _SQUARE)
        now, before = (
            cv2.mean(cv2.morphologyEx(image[cells], cv2.MORPH_GRADIENT, _SQUARE), outline)[0]
            for image in (self.picture, self.scene)
        )
        return before > 1.5 * now

    def _differs(self, scene: Floats) -> Pixels:
        return (cv2.absdiff(self.picture, scene) > self._threshold).view(np.uint8)

    def _hides_pattern(self) -> Pixels:
        """0 where the scene's own pattern shows, as it does under a cloud's shadow or a headlamp."""
        height, width = self.shape
        picture, scene = (cv2.resize(each, (width // 2, height // 2)) for each in (self.picture, self.scene))
        # In logarithms light only adds, and adds about the same to neighbours.
        pattern = cv2.log(np.maximum(scene, 0) + 16)
        change = cv2.log(picture + 16) - pattern
        hides = _roughness(change) > _PATTERN_KEPT * _roughness(pattern)
        return cv2.resize(hides.view(np.uint8), (width, height), interpolation=cv2.INTER_NEAREST)

    def _follow_light(self) -> None:
        """Give the scene the picture's brightness and contrast, judged by the pixels that agree best."""
        self.light = gain, offset = 1.0, 0.0
        grid = np.s_[::_LIGHT_STEP_PX, ::_LIGHT_STEP_PX]
        now, before = self.picture[grid].ravel(), self.scene[grid].ravel()
        if np.count_nonzero(np.abs(now - before) > 4) < len(now) / 2:
            return
        for _ in range(3):
            error = now - gain * before
            error = np.abs(error - np.median(error))
            agree = np.argpartition(error, len(error) * 2 // 3)[: len(error) * 2 // 3]
            gain = float((now[agree].std() + 2) / (before[agree].std() + 2))
            offset = float(now[agree].mean() - gain * before[agree].mean())
        # An object that fills the picture is no change of light.
        if np.median(np.abs(now - gain * before - offset)) < 0.8 * np.median(np.abs(now - before)):
            self.light = gain, offset
            self.scene, self._previous = gain * self.scene + offset, gain * self._previous + offset

    def _follow_shake(self, differs: Pixels) -> Pixels:
        """Move the scene with the camera, by whole pixels so that it stays sharp."""
        height, width = self.shape
        scene, picture = (cv2.resize(each, (width // 2, height // 2)) for each in (self.scene, self.picture))
        (x, y), _ = cv2.phaseCorrelate(scene, picture)
        if not 0.3 < math.hypot(x, y) < _MAX_SHAKE * width / 2:
            return differs
        x, y = round(2 * x), round(2 * y)

        def moved(image: Floats, beyond: Floats) -> Floats:
            result, kept = beyond.copy(), Rect(x, y, width + x, height + y).within(self.shape)
            result[kept.cells] = image[kept.moved(-complex(x, y)).cells]
            return result

        scene = moved(self.scene, self.picture)
        steadied = self._differs(scene)
        if cv2.countNonZero(steadied) > 0.85 * cv2.countNonZero(differs):
            return differs
        self.scene, self._previous = scene, moved(self._previous, self.picture)
        self.shake = complex(x, y)
        return steadied
