import math
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from maoi.agent.sensors.files import open_signal
from maoi.agent.sensors.sensor import SignalFrame
from maoi.agent.sensors.simulator import Noise, NoisyReceiver, SimulatedRadar
from maoi.agent.watching.presence import PresenceWatcher
from maoi.core.errors import InputError
from maoi.core.settings.presence import PresenceSettings
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.samples import POINT_COLUMNS
from maoi.core.types.schema import validated
from support.made_up_node import Heard, MadeUpSensor, made_up_node, run_node

WALL = (2.0, 4.0, 0.0, 0.0)
LEFT_HALF = {"left": [[-3, 0], [0, 0], [0, 6], [-3, 6]]}


def cloud(points, **more):
    return SignalFrame(np.array(points, np.float32).reshape(-1, 4), POINT_COLUMNS, **more)


def changes_of(timed_frames, hold_s=3, stall_s=0, **settings):
    """Each with when it was told. The watcher is called as the loop calls it."""
    watcher = PresenceWatcher(hold_s, PresenceSettings(**settings))
    watcher.stall_s, waiting, now_s, changes = stall_s, list(timed_frames), 0, []
    while waiting:
        now_s = min(now_s + watcher.period_s, max(now_s + 0.01, watcher.deadline_s))
        count = next((at for at, (time_s, _) in enumerate(waiting) if time_s > now_s), len(waiting))
        fresh, waiting = waiting[:count], waiting[count:]
        if fresh or now_s >= watcher.deadline_s:
            changes += [(change, now_s) for change in watcher.watch(fresh, now_s)]
    return changes + [(change, now_s) for change in watcher.conclude()]


def told(frames, rate_hz=10, zone=None, **settings):
    """The times of the starts and ends, which alternate."""
    timed = [
        (index / rate_hz, frame if isinstance(frame, SignalFrame) else cloud(frame))
        for index, frame in enumerate(frames)
    ]
    changes = [change for change, _ in changes_of(timed, **settings) if change.zone == zone]
    assert all(change.phase == ("start", "end")[at % 2] for at, change in enumerate(changes))
    return [change.at_s for change in changes]


def about(*times_s, off_s=0.6):
    return pytest.approx(list(times_s), abs=off_s)


def walking(count, from_m=-2.0):
    return [[(from_m + 0.06 * step, 2.0, 0.0, 0.6)] for step in range(count)]


def empty_room(count, strays, rate_hz=10):
    receiver = NoisyReceiver(Noise(strays_per_frame=strays), rate_hz, np.random.default_rng(1))
    return [receiver.report(np.zeros((0, 4), np.float32)).tolist() for _ in range(count)]


def stated(*rows):
    return [(time_s, SignalFrame(np.ones((1, 1)), ("m",), is_series=True, present=on)) for time_s, on in rows]


@pytest.mark.parametrize("rate_hz", [4, 10, 20])
def test_the_simulated_room_is_told_as_it_was_scripted(rate_hz):
    frames = islice(SimulatedRadar(rate_hz), 60 * rate_hz)
    assert told(frames, rate_hz) == about(0, 12, 22, 42, 52, off_s=1.6)


@pytest.mark.parametrize("strays", [0.3, 4, 30])
def test_strays_start_nothing_and_hold_nothing_however_many(strays):
    room = empty_room(1000, strays)
    visit = [[]] * 700 + [points * 6 for points in walking(60)] + [[]] * 240
    assert told(room) == []
    assert told([a + b for a, b in zip(room, visit, strict=True)]) == about(70, 76, off_s=1.2)


def test_a_strong_echo_is_found_where_its_place_and_speed_are_not_enough():
    room = empty_room(700, 30)
    glimpses = [[(0.2, 2.2, 0, 0.3)] * (index >= 600 and index % 2 == 0) for index in range(700)]
    frames = [
        cloud(a + b, strengths=np.array([4.0] * len(a) + [40.0] * len(b)))
        for a, b in zip(room, glimpses, strict=True)
    ]
    assert told([replace(frame, strengths=None) for frame in frames]) == []
    assert told(frames) == about(60, off_s=1.5)


def test_a_crowd_is_no_noise():
    random = np.random.default_rng(0)
    people = [(x, y, 0, 0.5) for x in range(-3, 4, 2) for y in range(1, 8, 2)]
    assert told([np.repeat(people, 4, axis=0) + random.normal(0, 0.1, (64, 4)) for _ in range(400)]) == about(
        0
    )


@pytest.mark.full
def test_a_fan_is_learnt_in_the_end_and_then_hides_nobody():
    frames = [[(1.0, 4.0, 0.0, 0.4)]] * 12_000
    start_s, learnt_s, *visit = told(frames + [frames[0] + points for points in walking(50) + [[]] * 50])
    assert start_s == 0 and 300 < learnt_s < 1200
    assert visit == about(1200, 1205)


def test_empty_frames_and_a_short_gap_end_nothing():
    patchy = [points * (index % 4 != 3) for index, points in enumerate(walking(100))]
    assert told(patchy + [[]] * 15 + patchy + [[]] * 50) == about(0, 21.5)


def test_a_wall_is_nobody_and_someone_who_stands_still_stays():
    standing = [[(-0.2, 2.0, 0.0, 0.0)]] * 600
    scene = [[]] * 200 + walking(30) + standing + walking(60, -0.2) + [[]] * 100
    assert told([[WALL, *points] for points in scene]) == about(20, 89)


def test_someone_who_stops_and_gives_no_echo_is_held_and_someone_who_walks_out_is_not():
    stirring, nothing = [[(-0.2, 2.0, 0.0, 0.1)]] * 100, [[]] * 200
    assert told(walking(30) + stirring + nothing + stirring + nothing * 2) == about(0, 43)
    assert told(stirring[:30] + nothing + stirring[:30] + nothing) == about(0, 3, 23, 26)  # only glimpses
    assert told(walking(60) + nothing + walking(60) + nothing) == about(0, 6, 26, 32)


def waits_s(frames, **settings):
    """From each end until it was told."""
    changes = changes_of([(at / 10, cloud(points)) for at, points in enumerate(frames)], **settings)
    return [told_s - change.at_s for change, told_s in changes if change.phase == "end"]


COMING, NOBODY = walking(60), [[]] * 150
GOING = [[(x, y, z, -speed)] for [(x, y, z, speed)] in reversed(COMING)]
PACING = (COMING + GOING) * 3  # for long enough to show that this radar does not lose walkers
FADING = [[]] * 20


def sitting(count, x_m=2.0):
    return [[(x_m, 4.0, 0.0, 0.1)]] * count


def test_a_walker_is_gone_at_once_where_walkers_do_not_fade():
    assert waits_s(NOBODY + COMING + GOING + NOBODY) == about(3, off_s=0.45)
    assert waits_s(NOBODY + PACING + NOBODY + COMING + NOBODY) == about(1.2, 1.2, off_s=0.3)
    assert waits_s(NOBODY + PACING + NOBODY, hold_s=10) == about(10)


def test_a_walker_who_fades_has_not_left():
    assert len(waits_s(NOBODY + COMING + FADING + GOING + NOBODY)) == 1
    assert len(waits_s(NOBODY + COMING[:12] + FADING + COMING[12:] + NOBODY)) == 1  # on the way in
    assert len(waits_s(NOBODY + (COMING + FADING + GOING) * 10 + NOBODY)) == 1


def test_a_first_fade_after_long_is_taken_for_a_departure_and_the_next_are_not():
    assert waits_s(NOBODY + PACING + (COMING + FADING + GOING) * 5 + NOBODY) == about(1.2, 3, off_s=0.45)


def test_the_longer_the_stay_the_longer_the_hold():
    short_s, middling_s, long_s = (
        waits_s(PACING + sitting(count) + NOBODY * 3)[0] for count in (30, 60, 300)
    )
    assert 3 < short_s < middling_s < long_s == pytest.approx(30, abs=1.3)
    assert waits_s(sitting(300) + NOBODY * 6, still_hold_s=60) == about(60, off_s=1.3)


@pytest.mark.parametrize("speed", [0.6, 1.0, 1.4])
def test_a_stay_is_over_when_its_person_walks_off(speed):
    walking_off = [[(2.0 - speed * step / 10, 4.0, 0.0, speed)] * 4 for step in range(30)]
    for count in range(400, 412, 2):  # wherever the batches are cut
        assert waits_s(sitting(count) + walking_off + NOBODY) == about(1.5)


def test_a_stay_outlasts_leaning_over_and_a_passer_by():
    passing = [[(x, 2.9, z, speed)] * 4 for [(x, _, z, speed)] in walking(100, -1.0)]
    for scene in (sitting(8, 1.35), passing):
        assert len(waits_s(sitting(400) + scene + NOBODY + sitting(100) + NOBODY * 3)) == 1


def test_one_who_walks_out_does_not_end_the_presence_of_one_who_sits():
    scene = PACING + NOBODY + sitting(100) + GOING + NOBODY + sitting(100) + NOBODY * 3
    assert told(scene) == about(0, 36, 51, 92)
    desk = {"desk": [[1, 3], [3, 3], [3, 5], [1, 5]]}
    assert told(scene, zone="desk", zones=desk) == about(51.5, 92)


@pytest.mark.full
def test_someone_who_sits_for_an_hour_is_not_learnt_as_a_fan_is():
    stirring_and_resting = sitting(45) + [[]] * 25
    assert told(sitting(100) + stirring_and_resting * 515) == [0]


def test_an_arrival_after_a_long_quiet_is_told_promptly():
    room = empty_room(700, 4)
    for first in range(600, 612, 3):
        visit = [[]] * first + [points * 6 for points in walking(700 - first)]
        [(start, told_s)] = changes_of((at / 10, cloud(room[at] + visit[at])) for at in range(700))
        assert (start.at_s, told_s) == about(first / 10, first / 10 + 0.7)


class SilentRadar(MadeUpSensor):
    """Sees someone walk for 10 s. Then it sends nothing, which makes it lost after 5 s."""

    def __init__(self, is_tracked):
        super().__init__("signal", is_down=lambda now_s: now_s > 15, is_live=True)
        frames = [cloud(points) for points in walking(100)]
        frames = [replace(frame, tracks=frame.points[:, :2]) for frame in frames] if is_tracked else frames
        self._frames = [(at / 10, frame) for at, frame in enumerate(frames)]

    def fresh(self, now_s):
        count = sum(time_s <= now_s for time_s, _ in self._frames)
        fresh, self._frames = self._frames[:count], self._frames[count:]
        return fresh or None


@pytest.mark.parametrize("is_tracked", [False, True])
def test_a_live_radar_that_falls_silent_is_lost_and_nobody_has_left(is_tracked):
    sensors = {"image": None, "audio": None, "signal": SilentRadar(is_tracked)}
    heard = run_node(made_up_node(sensors=sensors, sinks=[Heard()]), duration_s=20)
    assert [(event.phase, event.cause) for event in heard.events] == [("start", None), ("end", "radar lost")]


def test_a_live_radars_hiccup_ends_nothing_and_its_nobody_does():
    timed = [(at / 10 + 4 * (at >= 50), cloud(points)) for at, points in enumerate(walking(100) + NOBODY)]
    assert [change.at_s for change, _ in changes_of(timed, stall_s=5)] == about(0, 14)
    last_word = stated(*((at / 10, at < 50) for at in range(51)), (600, False))
    assert [told_s for _, told_s in changes_of(last_word, stall_s=5)] == about(0.4, 8)


def test_a_pause_of_the_frames_ends_presence_in_time():
    visit = [cloud(points) for points in walking(100)]
    changes = changes_of([(start_s + at / 10, one) for start_s in (0, 610) for at, one in enumerate(visit)])
    assert [change.at_s for change, _ in changes] == about(0, 10, 610)
    assert changes[1][1] == pytest.approx(13, abs=0.2)


@pytest.mark.parametrize("is_tracked", [False, True])
def test_a_zone_is_occupied_while_someone_crosses_it(is_tracked):
    frames = [cloud(points) for points in walking(100, -4.5) + [[]] * 50]
    frames = [replace(frame, tracks=frame.points[:, :2]) for frame in frames] if is_tracked else frames
    assert told(frames, zones=LEFT_HALF) == about(0, 10)
    assert told(frames, zone="left", zones=LEFT_HALF) == about(2.5, 7.5)


def test_a_reflection_enters_no_zone():
    frames = [[(1.5, 2 + step / 20, 0, 0.5)] * 8 + [(-2.5, 2 + step / 20, 0, 0.5)] * 2 for step in range(50)]
    assert (told(frames, zones=LEFT_HALF), told(frames, zone="left", zones=LEFT_HALF)) == ([0], [])


def test_zones_are_unknown_to_a_sensor_that_gives_no_place():
    watcher = PresenceWatcher(3, PresenceSettings(zones=LEFT_HALF))
    watcher.watch(stated((0, True)), 0)
    assert watcher.scene() == {"present": True, "present_in": {"left": None}}
    assert "presence.zones" in watcher.problem


@pytest.mark.parametrize(
    ("corners", "cause"),
    [
        ([[0, 0], [2000, 0], [2000, 3000]], "not millimetres"),
        ([[0, 0], [1, 1], [1, 0], [0, 1]], "cross"),
        ([[0, 0], [1, 1], [2, 2]], "at least"),
        ([[0, 0], [1, 1], [math.nan, 2]], "finite"),
    ],
)
def test_a_bad_zone_is_refused(corners, cause):
    with pytest.raises(InputError, match=f"desk.*{cause}"):
        validated(PresenceSettings, {"zones": {"desk": corners}}, "presence")


def test_a_track_is_believed_though_it_never_moves():
    seated = [cloud([(0.5, 1.5, 0, 0)], tracks=np.array([[0.5, 1.5]]))] * 600
    gone = [cloud([], tracks=np.zeros((0, 2)))] * 50
    assert told(seated + gone) == [0, 60]
    assert told(seated + gone, use_tracks=False) == []


@pytest.mark.parametrize(
    ("times_s", "first", "visits"),
    [
        ([0, 20, 40, 60, 80, 100], True, [0, 20, 40, 60, 80, 100]),
        ([0, 20, 20.5, 60, 80], False, [20, 20.5, 60, 80]),
        ([0, 20, 40, 40.5, 80, 100, 120], False, [20, 80, 100, 120]),
    ],
)
def test_a_sensor_that_speaks_only_on_a_change_is_believed_until_the_next(times_s, first, visits):
    changes = changes_of(stated(*((time_s, (at % 2 == 0) == first) for at, time_s in enumerate(times_s))))
    assert [change.at_s for change, _ in changes] == visits
    assert all(told_s - change.at_s < 3.1 for change, told_s in changes)


def test_a_streaming_sensor_that_falls_silent_is_not_believed_for_ever():
    changes = changes_of(stated(*((at / 10, True) for at in range(50)), (600, True)))
    assert [change.at_s for change, _ in changes] == [0, 4.9, 600]


def test_a_plain_series_says_nothing():
    watcher = PresenceWatcher(3)
    assert watcher.watch(stated(*((second, None) for second in range(9))), 9) == []
    assert watcher.scene()["present"] is None


@pytest.mark.parametrize(
    "name",
    [
        "mars/subject4-move09",
        "radhar/Test-walk-__walk_20_11",
        "postures/sit",
        "postures/stand",
        "postures/squat",
    ],
)
def test_someone_who_stays_for_a_whole_recording_is_there_once(test_data, name):
    rate = SensorSettings(radar_rate_hz={"m": 10, "r": 30, "p": 18.2}[name[0]])
    frames = open_signal(test_data / f"radar/{name}.npz", rate)
    assert len(told(frames, frames.rate_hz)) in (1, 2)


def test_a_real_empty_room_is_empty(test_data):
    frames = open_signal(test_data / "radar/lab.bin", SensorSettings(radar_rate_hz=18.2))
    empty = list(islice(frames, 900, 3900))
    assert not any(len(frame.tracks) for frame in empty) and sum(len(frame.points) for frame in empty) > 9000
    assert told(empty, 18.2, use_tracks=False) == []
