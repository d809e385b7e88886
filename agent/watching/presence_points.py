"""Finds people among a radar's bare points.

Every room has strays, and some places have more than others. So each square metre of floor learns its level:
the share of frames in which it holds a point of each kind. A target is a square that held one in far more of
the last second's frames than its level explains.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.types.samples import POINT_COLUMNS

_WINDOW_S = 1.2
_MIN_WINDOW_FRAMES, _MAX_WINDOW_S = 6, 6.0  # for a slow radar
_MAX_POINTS = 256  # of one batch; more add nothing
_LEAKAGE_RANGE_M = 0.4  # nearer points come from the board's own antennas

# A square is two cells wide, so squares overlap. The grid wraps around, which bounds memory at any range.
_CELL_M, _SIDE = 0.5, 32
# One more square is the whole room. It counts crowds of points, since between a slow radar's frames a walker
# leaves any other.
_ANYWHERE, _SQUARES = _SIDE * _SIDE, _SIDE * _SIDE + 1
_CROWD_POINTS, _CROWD_SHARE = 4, 0.25  # in one square, and of the frame's points
_SQUARES_OF_CELL = np.stack(
    [np.roll(np.arange(_ANYWHERE).reshape(_SIDE, _SIDE), (x, y), (0, 1)) for x in (0, 1) for y in (0, 1)],
    axis=2,
)
# The kinds of point. A stray has any speed and a weak echo, so each kind has a level of its own.
_STILL, _SLOW, _FAST, _STRONG = _KINDS = range(4)
_SPEED_LIMITS_M_PER_S = (0.03, 1.5)
_STRONG_RATIO = 2.0  # times a usual stray's strength

# Log-likelihood ratios. The first is asked of every square several times a second, so it must be high. The
# second is asked only of the few squares where someone just was.
_SURPRISE_TO_START, _SURPRISE_TO_HOLD = 16.0, 9.0
_JUST_WAS_S = 3.0
_MIN_HITS = 3
_BEGUN_SHARE = 0.1  # of a batch's frames
_MIN_LEVEL, _MIN_CROWD_LEVEL = 0.001, 0.01
_HEAD_START_S = 2.0  # the first levels count as much as this long a time of learning
_SQUARES_IN_VIEW = 100  # about 25 square metres
_WARY_S = 20.0  # until then, a room's level is guessed from its last second
_FEW_HITS, _BODY_HITS = 4, 16  # that count of one square in that guess, and that one person accounts for
_MAX_WARY_LEVEL = 0.2  # or a crowd that is there from the start would pass for noise
_LEARNING_S = 60.0
# Where a target is, levels rise so slowly that a person stays one, and yet a fan is learnt in the end.
_OCCUPIED_LEARNING_FRAMES, _OCCUPIED_S = 15_000, 30.0
_PAUSE_DEVIATIONS = 3.5
# In an empty room, frames with no more points than usual are judged together, which costs far less.
_USUAL_DEVIATIONS, _USUAL_RATE = 2.5, 0.05
_PUT_OFF_S, _PUT_OFF_BATCHES = 0.9, 3
_BODY_M = 0.8
_PLACE_S = 0.5  # places come from the newest echoes, since over a longer time a walker would look like two
_GHOST_SHARE = 1 / 3  # a cluster with fewer points than this share of the largest is taken for its reflection
_MAX_TARGETS = 8


class Targets(NamedTuple):
    since_s: float  # when the evidence for them began
    first_s: float  # of their first and last echoes in these frames
    seen_s: float
    places_m: np.ndarray  # (targets, 2), the largest first


class _Step(NamedTuple):
    start_s: float
    frames: int
    hits: np.ndarray  # for each kind and square, the frames that had a point there


class TargetFinder:
    def __init__(self) -> None:
        self.has_settled = False  # it has seen enough to say that nobody is there
        self._window: deque[_Step] = deque()
        self._levels = np.zeros((len(_KINDS), _SQUARES), np.float32)
        self._levels[_STILL] = 1.0  # until a place has been seen without them, still points are furniture
        self._learnt_s = _HEAD_START_S
        self._target_s = np.full(_SQUARES, -math.inf)  # when each square last held a target
        self._stray_strength: float | None = None
        self._usual_points = 0.0  # of a frame of the empty room
        self._put_off: list[tuple[float, SignalFrame]] = []

    def find(self, batch: Sequence[tuple[float, SignalFrame]], is_present: bool) -> Targets | None:
        """The targets in the next frames, 255 at most. While someone is present, less evidence will do."""
        if not is_present and self._is_usual(batch) and self._can_put_off(len(batch)):
            self._put_off += batch
            if batch[-1][0] - self._put_off[0][0] < _PUT_OFF_S:
                return None
            batch = []
        put_off, self._put_off = self._put_off, []
        found = [self._find(frames, is_present) for frames in (put_off, batch) if frames]
        return found[-1] or found[0]

    def _is_usual(self, batch: Sequence[tuple[float, SignalFrame]]) -> bool:
        """Strays come independently, so their count is a Poisson variable."""
        count, usual = sum(len(frame.points) for _, frame in batch), self._usual_points * len(batch)
        self._usual_points += _USUAL_RATE * (count - usual) / len(batch)
        return count <= usual + _USUAL_DEVIATIONS * math.sqrt(usual)

    def _can_put_off(self, frames: int) -> bool:
        """Not so many frames and points that some would be left out when they are judged together."""
        together = max(_PUT_OFF_BATCHES * frames, len(self._put_off) + frames)
        return self._learnt_s >= _WARY_S and together * (1 + self._usual_points) < _MAX_POINTS

    def _find(self, batch: Sequence[tuple[float, SignalFrame]], is_present: bool) -> Targets | None:
        start_s = batch[0][0]
        points, frame_of = _full_points([frame for _, frame in batch])
        keys = self._keys(points, frame_of, "velocity" in batch[-1][1].columns, start_s)
        is_hit = np.zeros((len(batch), self._levels.size), np.uint8)
        is_hit[frame_of[:, None], keys] = 1
        self._window.append(_Step(start_s, len(batch), is_hit.sum(axis=0, dtype=np.uint8).astype(np.int16)))
        self._slide(batch[-1][0])
        window_frames = sum(step.frames for step in self._window)
        hits = np.add.reduce([step.hits for step in self._window], dtype=np.int16)
        if is_present:
            self._unlearn_pauses(hits, window_frames, start_s)
        found = self._surprising(hits, window_frames, is_present)
        if not len(found):
            return None
        is_found = np.zeros(self._levels.size, bool)
        is_found[found] = True
        is_body = is_found[keys].any(axis=1)
        self._target_s[keys[is_body] % _SQUARES] = start_s
        # One hit in a long batch may be a stray's.
        begun = (step for step in self._window if step.hits[found].max() > step.frames * _BEGUN_SHARE)
        first, frames = next(begun, self._window[-1]), frame_of[is_body]
        first_s, seen_s = batch[frames[0]][0], batch[frames[-1]][0]
        since_s = first_s if first is self._window[-1] else first.start_s
        is_new = np.array([time_s >= seen_s - _PLACE_S for time_s, _ in batch])[frame_of]
        return Targets(since_s, first_s, seen_s, _clusters(points[is_body & is_new]))

    def _slide(self, time_s: float) -> None:
        """Levels learn from the frames that leave the window, when it is known where the targets were.

        They are a mean over all the time so far at first, and over the last minute from then on.
        """
        while len(self._window) > 1:
            oldest = self._window[0]
            is_spare = sum(step.frames for step in self._window) - oldest.frames >= _MIN_WINDOW_FRAMES
            if time_s - oldest.start_s <= (_WINDOW_S if is_spare else _MAX_WINDOW_S):
                return
            self._window.popleft()
            elapsed_s = min(1.0, self._window[0].start_s - oldest.start_s)
            self.has_settled, self._learnt_s = True, min(self._learnt_s + elapsed_s, _LEARNING_S)
            is_occupied = self._target_s > oldest.start_s - _OCCUPIED_S
            rates = np.where(
                is_occupied, oldest.frames / _OCCUPIED_LEARNING_FRAMES, elapsed_s / self._learnt_s
            )
            self._levels += rates * (oldest.hits.reshape(self._levels.shape) / oldest.frames - self._levels)

    def _keys(self, points: np.ndarray, frame_of: np.ndarray, has_speed: bool, time_s: float) -> np.ndarray:
        """For each point, the kinds and squares that it counts for, as places among the levels."""
        if not len(points):
            return np.zeros((0, 1), np.intp)
        squares = _squares(points)
        kinds = np.searchsorted(_SPEED_LIMITS_M_PER_S, np.abs(points[:, 3]))
        if not has_speed:
            kinds[:] = _SLOW
        keys, is_moving = kinds[:, None] * _SQUARES + squares, kinds != _STILL
        # A point that is not strong or not in a crowd counts again where it does anyway, which adds nothing.
        parts = [keys]
        if points[:, 4].any():
            is_strong = is_moving & self._are_strong(points[:, 4], squares, time_s)
            parts.append(np.where(is_strong[:, None], _STRONG * _SQUARES + squares, keys))
        in_frame = frame_of[:, None] * _SQUARES + squares
        crowds = np.bincount(in_frame[is_moving].ravel(), minlength=in_frame.max() + 1)[in_frame].max(axis=1)
        fewest = np.maximum(_CROWD_POINTS, _CROWD_SHARE * np.bincount(frame_of, is_moving))
        is_crowded = is_moving & (crowds >= fewest[frame_of])
        crowd_keys = np.where(is_crowded, _SLOW * _SQUARES + _ANYWHERE, keys[:, 0])
        return np.column_stack([*parts, crowd_keys])

    def _are_strong(self, strengths: np.ndarray, squares: np.ndarray, time_s: float) -> np.ndarray:
        strays = np.sort(strengths[self._target_s[squares[:, 0]] < time_s - _OCCUPIED_S])
        if len(strays) and (median := float(strays[len(strays) // 2])) > 0:
            usual = self._stray_strength or median
            self._stray_strength = usual * (1.05 if median > usual else 1 / 1.05)  # a running median
        return strengths > _STRONG_RATIO * (self._stray_strength or math.inf)

    def _unlearn_pauses(self, hits: np.ndarray, frames: int, time_s: float) -> None:
        """A fan never pauses, and a person does. So where a target is, no level stays far above the window's.

        On the scale of arcsin √share, a share of n frames has a standard deviation of 1 / (2 √n).
        """
        moving = np.s_[_SLOW:, np.flatnonzero(self._target_s > time_s - _OCCUPIED_S)]
        angles = np.arcsin(np.sqrt(hits.reshape(self._levels.shape)[moving] / frames))
        highest = np.sin(np.minimum(angles + _PAUSE_DEVIATIONS / (2 * math.sqrt(frames)), math.pi / 2)) ** 2
        self._levels[moving] = np.minimum(self._levels[moving], highest)

    def _surprising(self, hits: np.ndarray, frames: int, is_present: bool) -> np.ndarray:
        """The kinds and squares of the newest frames that have too many hits for their level."""
        keys = np.flatnonzero((hits >= _MIN_HITS) & (self._window[-1].hits > 0))
        if not len(keys):
            return keys
        learnt = self._levels.ravel()[keys]
        level = np.maximum(learnt, self._floors(hits, frames, is_present)[keys // _SQUARES])
        level = np.where(keys % _SQUARES == _ANYWHERE, np.maximum(learnt, _MIN_CROWD_LEVEL), level)
        level = level.clip(_MIN_LEVEL, 1 - _MIN_LEVEL)
        share = hits[keys] / frames
        misses = 1 - share
        surprise = frames * (share * np.log(share / level) + misses * np.log((misses + 1e-9) / (1 - level)))
        needed = np.where(keys // _SQUARES == _STILL, math.inf, _SURPRISE_TO_START)
        if is_present:
            needed[self._target_s[keys % _SQUARES] >= self._target_s.max() - _JUST_WAS_S] = _SURPRISE_TO_HOLD
        return keys[(share > level) & (surprise > needed)]

    def _floors(self, hits: np.ndarray, frames: int, is_present: bool) -> np.ndarray:
        """Each kind's level in the room as a whole. A square that was quieter was so by chance."""
        floors = self._levels.sum(axis=1) / _SQUARES_IN_VIEW
        if self._learnt_s < _WARY_S and not is_present:
            # Until the room is learnt, this second must do. A person adds little, being in few squares.
            spread = np.minimum(hits, _FEW_HITS).reshape(self._levels.shape).sum(axis=1) - _BODY_HITS
            floors = np.maximum(floors, np.minimum(spread / (frames * _SQUARES_IN_VIEW), _MAX_WARY_LEVEL))
        floors[_STILL] = 0  # furniture is not spread evenly
        return floors


def _full_points(frames: list[SignalFrame]) -> tuple[np.ndarray, np.ndarray]:
    """x, y, z, velocity and strength, with zeros for what the radar does not give; and each point's frame."""
    columns = frames[-1].columns
    counts = [len(frame.points) * (frame.columns == columns) for frame in frames]
    points = np.zeros((sum(counts), len(POINT_COLUMNS) + 1))
    if given := [frame for frame, count in zip(frames, counts, strict=True) if count]:
        known = [at for at, name in enumerate(columns) if name in POINT_COLUMNS]
        values = np.concatenate([frame.points for frame in given])
        points[:, [POINT_COLUMNS.index(columns[at]) for at in known]] = values[:, known]
        strengths = [frame.strengths for frame in given if frame.strengths is not None]
        if len(strengths) == len(given):
            points[:, -1] = np.concatenate(strengths)
    is_kept = np.square(points[:, :3]).sum(axis=1) >= _LEAKAGE_RANGE_M**2 * ("y" in columns)
    every = 1 + len(points) // _MAX_POINTS
    return points[is_kept][::every], np.repeat(np.arange(len(frames)), counts)[is_kept][::every]


def _squares(points: np.ndarray) -> np.ndarray:
    """The four that hold each point."""
    cells = np.floor(points[:, :2].clip(-1e6, 1e6) / _CELL_M).astype(np.intp) % _SIDE
    return _SQUARES_OF_CELL[cells[:, 0], cells[:, 1]]


def _clusters(points: np.ndarray) -> np.ndarray:
    """The place of each person: the square with the most points, and then the same for the rest."""
    found: list[np.ndarray] = []
    squares, fewest = _squares(points), 0.0
    places_m = points[:, :2]
    while len(places_m) and len(found) < _MAX_TARGETS:
        inside = places_m[(squares == np.bincount(squares.ravel()).argmax()).any(axis=1)]
        if len(inside) < fewest:
            break
        fewest = fewest or _GHOST_SHARE * len(inside)
        found.append(inside.mean(axis=0))
        is_other = np.hypot(*(places_m - found[-1]).T) > _BODY_M
        places_m, squares = places_m[is_other], squares[is_other]
    return np.array(found)
