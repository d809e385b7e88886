"""The loop's ends and faults, with made-up sensors and networks on a simulated clock."""

import time

import pytest

from maoi.core.errors import InputError
from support.made_up_node import PAPERS_SENSORS, PERIODIC, MadeUpSensor, run_made_up

LIVE_RADAR = {"signal": MadeUpSensor("signal", is_live=True)}


def run(**parts):
    return run_made_up(start_s=1000.0, **parts)


def test_ticks_start_when_the_windows_are_full_and_end_at_either_limit():
    assert [record.time_s for record in run(updates=3).of("update")] == [3, 5, 7]
    kept = run(duration_s=10)
    assert (kept.records[-1].updates, kept.records[-1].duration_s) == (4, 10)


def test_each_answer_is_published_before_the_next_network_runs():
    outputs = run(updates=2).of("output")[3:]
    assert [record.modality for record in outputs][-1] == "image"
    assert outputs[-1].age_s == pytest.approx(0.04)  # without the detector's 0.1 s


def test_an_unplugged_sensor_ages_is_told_once_and_holds_nothing_up():
    unplugged = MadeUpSensor("audio", is_down=lambda now_s: 1010 <= now_s < 1030, is_live=True)
    kept = run(sensors={"audio": unplugged}, duration_s=40)
    out = [record for record in kept.of("update") if 10 <= record.time_s < 30]
    assert all(r.outputs.audio is None and r.outputs.image and r.outputs.signal for r in out)
    assert out[-1].age_s["audio"] == pytest.approx(out[-1].done_s - 7)
    notices = [(notice.level, notice.message) for notice in kept.of("notice")]
    assert notices == [("warning", "The microphone is down: unplugged"), ("info", "The microphone is back")]


def test_a_failing_network_is_an_error_and_never_an_empty_scene():
    broken = RuntimeError("out of\nmemory")
    kept = run(outputs={"detector": broken, "ds2": broken}, updates=4)
    last = kept.of("update")[-1]
    assert (last.boxes, last.features.r_img, last.outputs.audio) == (None, None, None)
    assert last.errors == {"ds2": "out of memory", "detector": "out of memory"} and last.outputs.image
    assert [notice.subject for notice in kept.of("notice")] == ["ds2", "detector"]


def test_a_recording_pays_for_its_windows_and_a_live_sensor_all_the_time():
    slow = {"plan": {"min_interval_s": 10}, "power": PAPERS_SENSORS, "updates": 3}
    assert run(**slow).updates[-1].spent_j["sensing"] == pytest.approx(0.005 + 2 * 0.01056 + 3 * 0.05)
    assert run(sensors=LIVE_RADAR, **slow).updates[-1].spent_j["background"] == pytest.approx(10 * 0.05)


def test_a_budget_below_the_sensors_own_draw_is_told_and_updates_go_on():
    periodic, priced = (
        run(budget_w=0.04, sensors=LIVE_RADAR, power=PAPERS_SENSORS, watch=watch, updates=60)
        for watch in (PERIODIC, {})
    )
    for kept in (periodic, priced):
        [notice] = kept.of("notice")
        assert "0.05 W between updates" in notice.message
        assert kept.summary.power_w == pytest.approx(0.05 + 0.004, rel=0.01)
    assert periodic.updates[-1].interval_s == pytest.approx(1.426 / 0.004, rel=0.1)


def test_idle_power_must_be_known_to_be_budgeted():
    with pytest.raises(InputError, match=r"power\.idle_w"):
        run(power={"include_idle": True}, updates=1)


def test_the_wall_clock_is_never_read_for_an_age(monkeypatch):
    expected = run(updates=5).of("update")
    jumps = iter(range(0, 10**12, 10**6))
    monkeypatch.setattr(time, "time", lambda: next(jumps))
    assert run(updates=5).of("update") == expected


def test_passwords_in_settings_reach_no_record():
    kept = run(cameras={"door": {"source": "rtsp://me:hunter2@camera/1"}}, updates=1)
    assert kept.records[0].settings["cameras"]["door"]["source"] == "rtsp://me:***@camera/1"
