from itertools import islice

import numpy as np
import pytest

from maoi.agent.sensors import open_sensors
from maoi.agent.sensors.files import open_signal
from maoi.agent.sensors.simulator import SimulatedRadar
from maoi.core.clock import ManualClock
from maoi.core.settings.sensors import SensorSettings


def points(radar, frames):
    return np.concatenate([frame.points for frame in islice(radar, frames)])


def test_a_seed_fixes_the_frames():
    assert np.array_equal(points(SimulatedRadar(), 20), points(SimulatedRadar(), 20))
    assert not np.array_equal(points(SimulatedRadar(), 20), points(SimulatedRadar(seed=1), 20))


@pytest.mark.parametrize("rate_hz", [0.5, 10])
def test_people_stay_in_the_room_at_walking_speed(rate_hz):
    cloud = points(SimulatedRadar(rate_hz, noise=None), 900)
    assert (cloud.min(axis=0) > [-4.5, -0.5, -1, -3.2]).all()
    assert (cloud.max(axis=0) < [4.5, 8, 1, 3.2]).all()


def test_velocity_is_how_fast_the_range_grows():
    frames = [frame.points for frame in islice(SimulatedRadar(rate_hz=200, noise=None), 1000)]
    range_m = np.array([np.linalg.norm(cloud[:, :3], axis=1).mean() for cloud in frames])
    travelled_m = np.cumsum([cloud[:, 3].mean() / 200 for cloud in frames])
    assert np.ptp(range_m) > 1
    assert (range_m - travelled_m).std() < 0.12


def test_it_is_a_source_that_says_it_is_simulated_and_never_ends():
    radar = open_sensors(SensorSettings(radar="simulated", radar_rate_hz=20), loop=False)["signal"]
    radar.start(ManualClock())
    assert (radar.read(35).descriptors.shape, radar.health(35).state) == ((60, 4), "ok")
    assert "simulated" in radar.description


def test_its_empty_room_is_as_noisy_as_a_real_one(test_data):
    def traits(frames):
        cloud = np.concatenate([frame.points for frame in frames])
        is_near = np.linalg.norm(cloud[:, :3], axis=1) < 0.4
        return len(cloud) / len(frames), is_near.mean(), np.abs(cloud[:, 3]).mean()

    real = list(islice(open_signal(test_data / "radar/lab.bin"), 900, 1200))
    assert traits(list(islice(SimulatedRadar(), 120, 220))) == pytest.approx(traits(real), rel=0.3)
