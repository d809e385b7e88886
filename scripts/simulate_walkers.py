"""Writes the simulated walkers that the shipped forecaster is trained on. Its model card has the command."""

import argparse
import math
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from maoi.agent.sensors.simulator import Noise, NoisyReceiver, body_echoes

ROOMS, LENGTH_S = 60, 30
RATES_HZ = (10, 10, 10, 10, 10, 10, 10, 30)


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def walk(random: np.random.Generator, corners_m: np.ndarray, step_s: float) -> Iterator[np.ndarray]:
    """Place and velocity of someone who walks to and fro, in a round, or anywhere, and sometimes waits."""
    stops_m = random.uniform(*corners_m, (random.choice([2, 2, 3, 4, 50]), 2))
    if len(stops_m) == 2:  # across the room, from one end to the other
        stops_m[:, 1] = corners_m[:, 1]
    speed_m_per_s, agility_s = random.uniform(0.5, 1.4), random.uniform(0.3, 0.9)
    waiting_chance = random.choice([0, 0, 0.4])
    at_m, velocity = stops_m[-1], np.zeros(2)
    for goal_m in cycle(stops_m):
        waiting_s = random.exponential(2) * (random.random() < waiting_chance)
        while (distance_m := math.dist(at_m, goal_m)) > 0.4 or waiting_s > 0:
            wanted = (goal_m - at_m) / distance_m * speed_m_per_s * (waiting_s <= 0)
            velocity = velocity + (wanted - velocity) * step_s / agility_s
            at_m, waiting_s = at_m + velocity * step_s, waiting_s - step_s
            yield np.stack([at_m, velocity])
        yield np.stack([at_m, velocity])


def room(seed: int) -> dict[str, np.ndarray]:
    """Each room has its own size, radar and people."""
    random = np.random.default_rng(seed)
    rate_hz = RATES_HZ[seed % len(RATES_HZ)]
    half_width_m, depth_m = random.uniform(1, 3), random.uniform(4, 8)
    corners_m = np.array([[-half_width_m, random.uniform(1, 2.5)], [half_width_m, depth_m]])
    walls_m = ((0, -half_width_m - 0.5), (0, half_width_m + 0.5), (1, depth_m + 0.5))
    mirrors_m = (*walls_m, (2, -random.uniform(1, 3)), (2, random.uniform(1.5, 3)))
    noise = Noise(
        strays_per_frame=log_uniform(random, 0.02, 2),
        ghost_share=log_uniform(random, 0.01, 0.15),
        mirrors_m=tuple(mirror for mirror in mirrors_m if random.random() < 0.65),
        fading=random.uniform(0.3, 0.9),
        angle_error_rad=random.uniform(0.01, 0.06),
        doppler_step_m_per_s=log_uniform(random, 0.05, 0.35),
    )
    receiver, points_at_3_m = NoisyReceiver(noise, rate_hz, random), log_uniform(random, 8, 45)
    walks = [walk(random, corners_m, 1 / rate_hz) for _ in range(random.choice([1, 1, 1, 1, 2]))]
    height_m, strides_per_s = random.uniform(1.55, 1.9), random.uniform(0.7, 1.1)
    frames = []
    for index, people in enumerate(islice(zip(*walks, strict=True), LENGTH_S * rate_hz)):
        stride_rad = math.tau * strides_per_s * index / rate_hz
        bodies = [body_echoes(random, *person, height_m, stride_rad, points_at_3_m) for person in people]
        frames.append(receiver.report(np.concatenate(bodies)))
    points = np.concatenate(frames)
    if random.random() < 0.15:  # ROS drivers have x forward
        points = points[:, [1, 0, 2, 3]]
    offsets = np.cumsum([0, *map(len, frames)])
    return {"points": points, "offsets": offsets, "t": np.arange(len(frames)) / rate_hz}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for seed in range(ROOMS):
        np.savez(folder / f"room-{seed:03}.npz", **room(seed))


if __name__ == "__main__":
    main()
