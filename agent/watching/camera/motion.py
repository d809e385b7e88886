"""Which pixels differ from the empty scene, apart from light, shaking and what always stirs."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import cv2
import numpy as np

from maoi.agent.watching.camera.exposure import halved
from maoi.core.rectangles import Rect
from maoi.core.types.samples import Pixels

_MIN_CONTRAST = 16  # grey levels: above the noise of sensors and codecs
_UNREST_FACTOR = 3.5  # a pixel must differ by this many times its usual change from frame to frame
_SCENE_S, _FOREGROUND_S, _UNREST_S = 4.0, 60.0, 10.0  # time constants
_UPHEAVAL_SHARE, _UPHEAVAL_GAIN = 0.6, 2.5
_LEARN_EVERY_S = 0.7
_SHAKEN_SHARE, _MAX_SHAKE = 0.01, 0.1  # of the picture's area, and of its width
_LIGHT_GRID = np.s_[::8, ::8]
_PATTERN_KEPT = 0.5
_OUTLINE_PX = 100  # of a small object, which may stand in a large shadow
# Of an object's box: the least foreground that shows it to be there, and that shows a change of its own.
MIN_FILL, NEW_FILL = 0.08, 0.2
NEW_LIKENESS = 0.7  # see `Motion.likeness`
_SQUARE = np.ones((3, 3), np.uint8)
_LOGARITHMS = np.log(np.arange(256, dtype=np.float32) + _MIN_CONTRAST)


class Motion:
    """After `see`, `foreground` is 255 where `picture` differs from `scene`.

    Whole pictures are bytes and go through OpenCV, which is several times as quick as floats in NumPy.
    """

    scene: Any
    foreground: Any
    renewed_s: float  # when the scene was last taken from one picture
    _mean: Any  # the scene in floats, as it learns by less than a level at a time
    _previous: Any

    def __init__(self, picture: Pixels, time_s: float) -> None:
        self.shape = picture.shape
        self.whole = Rect(0, 0, self.shape[1], self.shape[0])
        self.picture: Any = picture
        self.time_s = self._learnt_s = time_s
        self.step_s = 0.0  # since the frame before
        self.shake = 0j  # how far the whole picture has moved since then
        self.light: tuple[float, float] | None = None  # the gain and offset that its levels have undergone
        self._unrest = np.zeros(self.shape, np.float32)
        self._threshold: Any = np.full(self.shape, _MIN_CONTRAST, np.uint8)
        self._renew()

    @property
    def half_step_s(self) -> float:
        """How long ago a change that this frame shows has likely happened."""
        return min(self.step_s, 1.0) / 2

    def see(self, picture: Pixels, time_s: float, objects: Sequence[Rect], gain_step: float) -> None:
        """`gain_step` is how much more this picture was brightened than the one before."""
        self._previous, self.picture = self.picture, picture
        self.step_s, self.time_s = max(time_s - self.time_s, 1e-3), time_s
        self.shake, self.light = 0j, None
        difference = cv2.absdiff(picture, self.scene)
        sampled = difference[_LIGHT_GRID]
        if np.count_nonzero(sampled > _MIN_CONTRAST // 4) > sampled.size / 2 and self._follow_light():
            difference = cv2.absdiff(picture, self.scene)
        differs = cv2.compare(difference, self._threshold, cv2.CMP_GT)
        if (unexplained := self._unexplained_share(differs, objects)) > _SHAKEN_SHARE:
            differs = cv2.bitwise_and(self._follow_shake(differs), self._hides_pattern())
            unexplained = self._unexplained_share(differs, objects)
        # A median drops specks and thin lines, and fills pinholes.
        self.foreground = cv2.medianBlur(differs, 3)
        # After a lamp is lit or the camera is turned, the old scene says nothing of what is new.
        brightening = (self.light[0] if self.light else 1.0) / gain_step
        if unexplained > _UPHEAVAL_SHARE or brightening > _UPHEAVAL_GAIN:
            self._renew()

    def learn(self, objects: Iterable[Rect]) -> None:
        """Move the scene towards the picture: slowly under foreground, and never under `objects`."""
        elapsed_s = self.time_s - self._learnt_s
        if elapsed_s < _LEARN_EVERY_S:
            return
        self._learnt_s = self.time_s
        free = np.full(self.shape, 255, np.uint8)
        for rect in objects:
            free[rect.grown(0.15, 1).cells] = 0

        def rate(constant_s: float) -> float:
            return -math.expm1(-elapsed_s / constant_s)

        # By small steps, or a passing shadow would leave the edges of the foreground in the scene.
        near = cv2.min(self.picture, cv2.add(self.scene, self._threshold))
        near = cv2.max(near, cv2.subtract(self.scene, self._threshold))
        cv2.accumulateWeighted(near, self._mean, rate(_SCENE_S), cv2.bitwise_not(self.foreground))
        if cv2.countNonZero(stray := cv2.bitwise_and(self.foreground, free)):
            cv2.accumulateWeighted(self.picture, self._mean, rate(_FOREGROUND_S), stray)
        self.scene = _as_bytes(self._mean)
        # Capped, so that one passer-by does not dull the pixels that it crosses.
        change = cv2.min(cv2.absdiff(self.picture, self._previous), self._threshold)
        young_s = 1.0 + (self.time_s - self.renewed_s) / 2
        cv2.accumulateWeighted(change, self._unrest, min(0.25, rate(min(_UNREST_S, young_s))), free)
        self._threshold = cv2.max(cv2.convertScaleAbs(self._unrest, alpha=_UNREST_FACTOR), _MIN_CONTRAST)

    def absorb(self, rect: Rect, objects: Iterable[Rect] = ()) -> None:
        """Take the picture in `rect` as the empty scene, but for `objects`."""
        kept = [(cells := each.cells, self.scene[cells].copy()) for each in objects]
        self.scene[rect.cells] = self.picture[rect.cells]
        for cells, scene in kept:
            self.scene[cells] = scene
        self._mean[rect.cells] = self.scene[rect.cells]

    def filled(self, rect: Rect, others: Iterable[Rect] = ()) -> float:
        """The share of `rect` that is foreground, and in none of `others`."""
        part = self.foreground[cells := rect.cells]
        if not (count := cv2.countNonZero(part) if part.size else 0):
            return 0.0
        if hiding := [other for other in others if other.meets(rect)]:
            part, corner = part.copy(), complex(cells[1].start, cells[0].start)
            for other in hiding:
                part[other.moved(-corner).cells] = 0
            count = cv2.countNonZero(part)
        return count / part.size

    def filled_around(self, rect: Rect, others: Sequence[Rect]) -> float:
        """As `filled`, for a band around `rect`."""
        outer = rect.grown(0.3, 2).common(self.whole)
        band_px = outer.area - rect.common(self.whole).area
        return self.filled(outer, [rect, *others]) * outer.area / max(band_px, 1)

    def likeness(self, rect: Rect) -> float:
        """The correlation of picture and scene. Light and shadow keep a pattern; an object hides it."""
        picture, scene = self.picture[cells := rect.cells], self.scene[cells]
        if picture.size < 4:
            return 1.0
        (mean, spread), (scene_mean, scene_spread) = cv2.meanStdDev(picture), cv2.meanStdDev(scene)
        covariance = cv2.mean(cv2.multiply(picture, scene, dtype=cv2.CV_32F))[0] - (mean * scene_mean).item()
        return float(covariance / ((spread * scene_spread).item() + 1))

    def is_still(self, rect: Rect) -> bool:
        """Whether the foreground here is as it was a frame ago."""
        if not (foreground := self.foreground[cells := rect.cells]).size:
            return False
        change = cv2.absdiff(self.picture[cells], self._previous[cells])
        return cv2.mean(change, foreground)[0] < _MIN_CONTRAST / 2

    def is_light(self, rect: Rect) -> bool:
        """Whether the foreground here fades out on all sides. An object has an outline."""
        cells = rect.grown(0, 2).cells
        steps = _gradient(cv2.subtract(self.picture[cells], self.scene[cells], dtype=cv2.CV_16S))
        sharp_px = int(np.count_nonzero(steps > 1.25 * _MIN_CONTRAST))
        return sharp_px < _OUTLINE_PX and sharp_px < cv2.countNonZero(_gradient(self.foreground[cells])) / 3

    def is_vacated(self, rect: Rect) -> bool:
        """Whether the foreground here is where something has left: its outline is in the scene alone."""
        cells = rect.grown(0, 2).cells
        outline = _gradient(self.foreground[cells])
        now, before = (cv2.mean(_gradient(image[cells]), outline)[0] for image in (self.picture, self.scene))
        return before > 1.5 * now

    def _renew(self) -> None:
        self.renewed_s = self.time_s
        self.scene = self.picture.copy()
        self.foreground = np.zeros(self.shape, np.uint8)
        self._mean, self._previous = self.picture.astype(np.float32), self.picture

    def _unexplained_share(self, differs: Any, objects: Sequence[Rect]) -> float:
        return (cv2.countNonZero(differs) - sum(rect.area for rect in objects)) / self.whole.area

    def _hides_pattern(self) -> Any:
        """0 where the scene's own pattern shows, as it does under a cloud's shadow or a headlamp."""
        # In logarithms light only adds, and adds about the same to neighbours.
        picture, pattern = (cv2.LUT(halved(each), _LOGARITHMS) for each in (self.picture, self.scene))
        hides = cv2.compare(_roughness(picture - pattern), _PATTERN_KEPT * _roughness(pattern), cv2.CMP_GT)
        return cv2.resize(hides, self.shape[::-1], interpolation=cv2.INTER_NEAREST)

    def _follow_light(self) -> bool:
        """Give the scene the picture's brightness and contrast, judged by the pixels that agree best."""
        now, before = self.picture[_LIGHT_GRID].ravel().astype(np.float32), self._mean[_LIGHT_GRID].ravel()
        gain, offset, agreeing = 1.0, 0.0, len(now) * 2 // 3
        for _ in range(3):
            error = now - gain * before
            agree = np.argpartition(np.abs(error - _median(error)), agreeing)[:agreeing]
            (mean, spread), (old_mean, old_spread) = cv2.meanStdDev(now[agree]), cv2.meanStdDev(before[agree])
            # Where there is little contrast, the ratio of the means decides.
            gain = (spread + mean / 50 + 0.1).item() / max((old_spread + old_mean / 50 + 0.1).item(), 0.1)
            offset = mean.item() - gain * old_mean.item()
        # An object that fills the picture is no change of light.
        if _median(np.abs(now - gain * before - offset)) >= 0.8 * _median(np.abs(now - before)):
            return False
        self.light = gain, offset
        self._mean, self._previous = (
            cv2.addWeighted(each, gain, each, 0, offset) for each in (self._mean, self._previous)
        )
        self.scene = _as_bytes(self._mean)
        return True

    def _follow_shake(self, differs: Any) -> Any:
        """Move the scene with the camera, by whole pixels so that it stays sharp."""
        scene, picture = (halved(each).astype(np.float32) for each in (self.scene, self.picture))
        (x, y), _ = cv2.phaseCorrelate(scene, picture)
        if not 0.3 < math.hypot(x, y) < _MAX_SHAKE * self.shape[1] / 2:
            return differs
        shake = complex(round(2 * x), round(2 * y))

        def moved(image: Any) -> Any:
            result, kept = self.picture.copy(), self.whole.moved(shake).common(self.whole)
            result[kept.cells] = image[kept.moved(-shake).cells]
            return result

        scene = moved(self.scene)
        steadied = cv2.compare(cv2.absdiff(self.picture, scene), self._threshold, cv2.CMP_GT)
        if cv2.countNonZero(steadied) > 0.85 * cv2.countNonZero(differs):
            return differs
        self.scene, self._mean, self._previous = scene, scene.astype(np.float32), moved(self._previous)
        self.shake = shake
        return steadied


def _as_bytes(levels: Any) -> Any:
    return cv2.convertScaleAbs(cv2.max(levels, 0.0))


def _gradient(image: Any) -> Any:
    return cv2.morphologyEx(image, cv2.MORPH_GRADIENT, _SQUARE)


def _roughness(image: Any) -> Any:
    return cv2.blur(cv2.absdiff(image, cv2.blur(image, (3, 3))), (5, 5))


def _median(values: Any) -> float:
    """A tenth of the time of `np.median`."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
