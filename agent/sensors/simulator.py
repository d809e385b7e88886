"""A simulated radar that watches people walk about a room. It models no real sensor."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.types.samples import POINT_COLUMNS, Floats

__all__ = ["SimulatedRadar"]

# (seconds, people), over and over. The radar removes static clutter, so an empty room gives empty frames.
_SCENES = ((5.0, 1), (7.0, 2), (10.0, 0), (8.0, 3))
_CYCLE_S = sum(duration_s for duration_s, _ in _SCENES)
_ROOM_M = np.array([[-2.5, 1.5], [2.5, 6.0]])  # two corners; the radar is at the origin and faces along y
_RADAR_HEIGHT_M = 1.0
_BODY_RADIUS_M = 0.15
_MAX_TURN_RAD_PER_S = 2.5
_STRIDES_PER_S = 0.9
_POINTS_AT_3_M = 9


class SimulatedRadar:
    """Endless frames of x, y, z and radial velocity. The same seed gives the same frames."""

    bit_depth = 16

    def __init__(self, rate_hz: float = 10.0, seed: int = 0) -> None:
        self.rate_hz, self._seed = rate_hz, seed

    def __iter__(self) -> Iterator[SignalFrame]:
        return self.frames(lambda: 0.0)

    def frames(self, wanted_from_s: Callable[[], float]) -> Iterator[SignalFrame]:
        """Skips ahead when it is over a cycle of scenes behind, so that a long interval costs little."""
        random = np.random.default_rng(self._seed)
        walkers: list[_Walker] = []
        index = 0
        while True:
            index = max(index, math.floor((wanted_from_s() - _CYCLE_S) * self.rate_hz) - 1)
            time_s = index / self.rate_hz
            people = _people_at(time_s)
            walkers = walkers[:people] + [_Walker(random) for _ in range(people - len(walkers))]
            clouds = [walker.step(time_s, 1 / self.rate_hz) for walker in walkers]
            points = np.concatenate([np.empty((0, len(POINT_COLUMNS)), np.float32), *clouds])
            yield SignalFrame(points, POINT_COLUMNS, time_s)
            index += 1


def _people_at(time_s: float) -> int:
    ends_s = np.cumsum([duration_s for duration_s, _ in _SCENES])
    return _SCENES[int(np.searchsorted(ends_s, time_s % _CYCLE_S, side="right"))][1]


class _Walker:
    """Heads for one random spot after another."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._at_m, self._goal_m = random.uniform(*_ROOM_M), random.uniform(*_ROOM_M)
        self._heading_rad = self._bearing_rad()
        self._speed_m_per_s = random.uniform(0.8, 1.4)
        self._height_m = random.uniform(1.55, 1.9)
        self._phase_rad = random.uniform(0, math.tau)

    def step(self, time_s: float, step_s: float) -> Floats:
        if math.dist(self._at_m, self._goal_m) < 1.0:
            self._goal_m = self._random.uniform(*_ROOM_M)
        turn_rad = math.remainder(self._bearing_rad() - self._heading_rad, math.tau)
        step_s = min(step_s, 0.5)  # a longer step would overshoot the goal and leave the room
        self._heading_rad += float(np.clip(turn_rad, *np.array([-1, 1]) * _MAX_TURN_RAD_PER_S * step_s))
        velocity = self._speed_m_per_s * np.array([math.cos(self._heading_rad), math.sin(self._heading_rad)])
        self._at_m = self._at_m + velocity * step_s
        return self._echoes(time_s, velocity)

    def _bearing_rad(self) -> float:
        east_m, north_m = self._goal_m - self._at_m
        return math.atan2(north_m, east_m)

    def _echoes(self, time_s: float, velocity: np.ndarray) -> Floats:
        random = self._random
        number = 1 + random.poisson(_POINTS_AT_3_M * 3 / max(2.0, math.hypot(*self._at_m)))
        level = random.beta(3, 2.5, number)  # of the body's height: the torso reflects most
        ground_m = self._at_m + random.normal(0, _BODY_RADIUS_M, (number, 2))
        places_m = np.column_stack([ground_m, level * self._height_m - _RADAR_HEIGHT_M])
        # Each leg swings between standing still and twice the body's speed.
        swing = math.sin(math.tau * _STRIDES_PER_S * time_s + self._phase_rad)
        gait = 1 + swing * random.choice([-1, 1], number) * np.clip(1 - 2 * level, 0, 1)
        radial = gait * (ground_m @ velocity) / np.linalg.norm(places_m, axis=1)
        return np.column_stack([places_m, radial + random.normal(0, 0.05, number)]).astype(np.float32)
