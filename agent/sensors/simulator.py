"""A simulated radar that watches people walk about a room, with the errors of a TI board."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.types.samples import POINT_COLUMNS, Floats

__all__ = ["SimulatedRadar"]

# (seconds, people), over and over.
_SCENES = ((5.0, 1), (7.0, 2), (10.0, 0), (8.0, 3))
_CYCLE_S = sum(duration_s for duration_s, _ in _SCENES)
_ROOM_M = np.array([[-2.5, 1.5], [2.5, 6.0]])  # two corners; the radar is at the origin and faces along y
_RADAR_HEIGHT_M = 1.0
_BODY_RADIUS_M = 0.15
_MAX_TURN_RAD_PER_S = 2.5
_STRIDES_PER_S = 0.9
_POINTS_AT_3_M = 9
_FADING_S = 0.5  # how long an echo stays strong or weak
_LEAKAGE_RANGE_M, _MAX_RANGE_M, _MAX_SPEED_M_PER_S = 0.3, 7.0, 4.5


@dataclass(frozen=True)
class Noise:
    """What a real radar adds to the echoes of people. The defaults resemble an IWR6843 indoors."""

    strays_per_frame: float = 4.0  # half are leakage between the antennas, and half lie anywhere
    ghost_share: float = 0.04  # of a body's points, seen again in each mirror
    mirrors_m: tuple[tuple[int, float], ...] = ((0, -3.0), (0, 3.0), (1, 6.5), (2, -1.0))  # axis and place
    fading: float = 0.6  # the standard deviation of the logarithm of an echo's strength
    angle_error_rad: float = 0.03
    doppler_step_m_per_s: float = 0.07


class NoisyReceiver:
    """Turns the exact points of one frame after another into what a radar reports."""

    def __init__(self, noise: Noise, rate_hz: float, random: np.random.Generator) -> None:
        self._noise, self._random = noise, random
        self._memory = math.exp(-1 / (rate_hz * _FADING_S))
        self._fades = random.normal(size=1 + len(noise.mirrors_m))  # of the direct echo, then of each mirror

    def report(self, exact: Floats) -> Floats:
        noise, random = self._noise, self._random
        renewed = math.sqrt(1 - self._memory**2) * random.normal(size=len(self._fades))
        self._fades = self._memory * self._fades + renewed
        direct, *mirrored = np.exp(noise.fading * self._fades)
        clouds = [np.repeat(exact, random.poisson(direct, len(exact)), axis=0)]
        for (axis, place_m), strength in zip(noise.mirrors_m, mirrored, strict=True):
            ghosts = exact[random.random(len(exact)) < noise.ghost_share * strength**2]
            ghosts[:, axis] = 2 * place_m - ghosts[:, axis]
            clouds.append(ghosts)
        points = np.concatenate([*clouds, self._strays()])
        range_m = np.linalg.norm(points[:, :3], axis=1, keepdims=True)
        points[:, [0, 2]] += range_m * random.normal(0, noise.angle_error_rad, (len(points), 2))
        points[:, 3] = np.rint(points[:, 3] / noise.doppler_step_m_per_s) * noise.doppler_step_m_per_s
        return points.astype(np.float32)

    def _strays(self) -> np.ndarray:
        count = self._random.poisson(self._noise.strays_per_frame)
        azimuth_rad, elevation_rad, speed, is_leakage = self._random.uniform(-1, 1, (4, count))
        range_m = np.where(is_leakage > 0, _LEAKAGE_RANGE_M, _MAX_RANGE_M) * self._random.random(count) ** 0.5
        level_m = range_m * np.cos(elevation_rad)
        places_m = (
            level_m * np.sin(azimuth_rad),
            level_m * np.cos(azimuth_rad),
            range_m * np.sin(elevation_rad),
        )
        return np.column_stack([*places_m, speed * _MAX_SPEED_M_PER_S])


class SimulatedRadar:
    """Endless frames of x, y, z and radial velocity. The same seed gives the same frames."""

    bit_depth = 16

    def __init__(self, rate_hz: float = 10.0, seed: int = 0, noise: Noise | None = Noise()) -> None:
        self.rate_hz, self._seed, self._noise = rate_hz, seed, noise

    def __iter__(self) -> Iterator[SignalFrame]:
        return self.frames(lambda: 0.0)

    def frames(self, wanted_from_s: Callable[[], float]) -> Iterator[SignalFrame]:
        """Skips ahead when it is over a cycle of scenes behind, so that a long interval costs little."""
        random = np.random.default_rng(self._seed)
        # The noise has a generator of its own, so that people walk the same ways with it and without.
        receiver = self._noise and NoisyReceiver(self._noise, self.rate_hz, random.spawn(1)[0])
        walkers: list[_Walker] = []
        index = 0
        while True:
            index = max(index, math.floor((wanted_from_s() - _CYCLE_S) * self.rate_hz) - 1)
            time_s = index / self.rate_hz
            people = _people_at(time_s)
            walkers = walkers[:people] + [_Walker(random) for _ in range(people - len(walkers))]
            clouds = [walker.step(time_s, 1 / self.rate_hz) for walker in walkers]
            points = np.concatenate([np.empty((0, len(POINT_COLUMNS)), np.float32), *clouds])
            yield SignalFrame(receiver.report(points) if receiver else points, POINT_COLUMNS, time_s)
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
        stride_rad = math.tau * _STRIDES_PER_S * time_s + self._phase_rad
        return body_echoes(self._random, self._at_m, velocity, self._height_m, stride_rad)

    def _bearing_rad(self) -> float:
        east_m, north_m = self._goal_m - self._at_m
        return math.atan2(north_m, east_m)


def body_echoes(
    random: np.random.Generator,
    at_m: np.ndarray,
    velocity: np.ndarray,
    height_m: float,
    stride_rad: float,
    points_at_3_m: float = _POINTS_AT_3_M,
) -> Floats:
    """The exact points of someone at `at_m` on the floor, whose legs are at that phase of a stride."""
    number = 1 + random.poisson(points_at_3_m * 3 / max(2.0, math.hypot(*at_m)))
    level = random.beta(3, 2.5, number)  # of the body's height: the torso reflects most
    ground_m = at_m + random.normal(0, _BODY_RADIUS_M, (number, 2))
    places_m = np.column_stack([ground_m, level * height_m - _RADAR_HEIGHT_M])
    # Each leg swings between standing still and twice the body's speed.
    gait = 1 + math.sin(stride_rad) * random.choice([-1, 1], number) * np.clip(1 - 2 * level, 0, 1)
    radial = gait * (ground_m @ velocity) / np.linalg.norm(places_m, axis=1)
    return np.column_stack([places_m, radial + random.normal(0, 0.05, number)]).astype(np.float32)
