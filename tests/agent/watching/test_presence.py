import numpy as np
import pytest

from maoi.agent.sensors.sensor import SignalFrame
from maoi.agent.sensors.simulator import SimulatedRadar
from maoi.agent.watching.presence import PresenceWatcher
from maoi.core.types.samples import POINT_COLUMNS

WALL = (2.0, 4.0, 0.0, 0.0)


def told(frames, rate_hz=10):
    watcher, changes = PresenceWatcher(hold_s=3), []
    for index, frame in enumerate(frames):
        if not isinstance(frame, SignalFrame):
            frame = SignalFrame(np.array(frame, np.float32).reshape(-1, 4), POINT_COLUMNS)
        changes += watcher.watch([(index / rate_hz, frame)], index / rate_hz)
    return [(change.phase, round(change.at_s)) for change in changes]


def walking(count):
    return [[(-2 + 0.02 * step, 2.0, 0.0, 0.4)] for step in range(count)]


def test_the_simulated_room_is_told_as_it_was_scripted():
    frames = (frame for frame, _ in zip(SimulatedRadar(), range(600), strict=False))
    assert told(frames) == [("start", 0), ("end", 12), ("start", 22), ("end", 42), ("start", 52)]


@pytest.mark.parametrize("seed", range(3))
def test_stray_points_start_nothing_and_hold_nothing(seed):
    random = np.random.default_rng(seed)
    strays = [[(*random.uniform(-4, 4, 3), 0.5)] * (random.random() < 0.2) for _ in range(6000)]
    assert told(strays) == []
    [(_, start_s), (_, end_s)] = told(walking(50) + strays)
    assert start_s == 0 and 5 <= end_s <= 6


def test_empty_frames_and_a_short_gap_end_nothing():
    patchy = [points * (index % 3 != 2) for index, points in enumerate(walking(100))]
    assert told(patchy + [[]] * 20 + patchy + [[]] * 50) == [("start", 0), ("end", 22)]


def test_a_wall_is_nobody_and_someone_who_stands_still_stays():
    standing = [[(0.0, 2.0, 0.0, 0.0)]] * 300
    scene = [[]] * 50 + walking(100) + standing + [[]] * 100
    assert told([[WALL, *points] for points in scene]) == [("start", 5), ("end", 45)]


def test_a_sensor_that_states_presence_is_believed_and_a_plain_series_says_nothing():
    def rows(flags):
        return [
            SignalFrame(np.ones((1, 1), np.float32), ("m",), is_series=True, present=flag) for flag in flags
        ]

    assert told(rows([False] * 20 + [True] * 30 + [False] * 50)) == [("start", 2), ("end", 5)]
    assert told(rows([None] * 50)) == []
    seldom = rows([False, True, False, True, True])
    assert told(seldom, rate_hz=0.2) == [("start", 5), ("end", 10), ("start", 15)]


@pytest.mark.parametrize(("folder", "rate_hz"), [("mars", 10), ("radhar", 30)])
def test_someone_who_exercises_for_a_whole_recording_is_there_once(test_data, folder, rate_hz):
    with np.load(sorted((test_data / "radar" / folder).rglob("*.npz"))[-1]) as file:
        points, offsets = file["points"][:, :4], file["offsets"][:3000]
    assert [phase for phase, _ in told(np.split(points[: offsets[-1]], offsets[1:-1]), rate_hz)] == ["start"]
