from itertools import islice

import numpy as np
import pytest

from maoi import sample_data
from maoi.agent.sensors import open_sensors
from maoi.agent.sensors.files import open_audio, open_signal, open_video
from maoi.agent.sensors.simulator import SimulatedRadar
from maoi.core.clock import ManualClock
from maoi.core.settings.sensors import SensorSettings

FOLDER = sample_data.CAMERA.parent


@pytest.fixture(scope="module")
def updates():
    """At the agent's default ticks."""
    sensors = open_sensors(SensorSettings(), loop=True).values()
    for sensor in sensors:
        sensor.start(ManualClock())
    return {tick_s: [sensor.read(tick_s) for sensor in sensors] for tick_s in range(3, 35, 2)}


def test_the_clips_are_small_and_credited():
    readme = (FOLDER / "README.md").read_text()
    files = [path for path in FOLDER.iterdir() if path.is_file()]
    assert sum(path.stat().st_size for path in files) < 5_000_000
    assert {path.name for path in files if path.name not in readme} == {"README.md", "__init__.py"}


def test_each_clip_lasts_thirty_seconds():
    *_, last = open_video(sample_data.CAMERA).shots()
    assert last.time_s + last.duration_s == pytest.approx(30)
    assert sum(map(len, open_audio(sample_data.MIC))) == 30 * 16_000
    assert [frame.time_s for frame in open_signal(sample_data.RADAR)] == pytest.approx(np.arange(300) / 10)


def test_they_loop_in_step(updates):
    (image, audio, signal), (image_again, audio_again, signal_again) = updates[3], updates[33]
    assert np.array_equal(image.pixels, image_again.pixels)
    assert np.array_equal(audio.samples, audio_again.samples)
    assert np.array_equal(signal.descriptors, signal_again.descriptors)


@pytest.mark.parametrize("tick_s", [5, 7, 9, 11, 15, 17, 19, 21, 25, 27, 29])
def test_all_three_are_calm_together_and_busy_together(updates, tick_s):
    image, audio, signal = updates[tick_s]
    change = np.abs(image.pixels.astype(int) - updates[tick_s - 2][0].pixels).mean()
    movement = np.square(np.diff(signal.descriptors, axis=0)).sum(axis=1).mean()
    if 15 <= tick_s <= 21:
        assert (change < 0.6, np.abs(audio.samples).max() < 0.01, movement) == (True, True, 0)
    else:
        assert (change > 3, np.abs(audio.samples).max() > 0.3, movement > 0.02) == (True, True, True)


def test_no_word_is_cut_by_the_edge_of_a_window(updates):
    edges = [np.r_[audio.samples[:800], audio.samples[-800:]] for _, audio, _ in updates.values()]
    assert np.abs(edges).max() < 0.05


def test_the_radar_clip_is_the_simulators_start():
    for stored, simulated in islice(
        zip(open_signal(sample_data.RADAR), SimulatedRadar(noise=None), strict=False), 20
    ):
        assert stored.points == pytest.approx(simulated.points, abs=1e-3)
