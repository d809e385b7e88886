"""The loop's ends and faults, with made-up sensors and networks on a simulated clock."""

import threading
import time

import pytest

from maoi.agent.loop import Loop
from maoi.agent.node import Node
from maoi.agent.outputs.sink import Sink
from maoi.comparison.simulated.node import Machine, ReplayedNetwork, TraceSensor
from maoi.core.errors import InputError
from maoi.core.settings.load import load_settings
from maoi.core.types.records import Health
from maoi.models.runtime.loading import Networks
from support.made_up_node import CALIBRATION, scene, step_costs

BUSY = scene(busy_s=31, calm_s=0)


class Kept(Sink):
    def __init__(self):
        self.records = []

    def publish(self, record):
        self.records.append(record)

    def of(self, kind):
        return [record for record in self.records if record.type == kind]


class Unplugged(TraceSensor):
    is_live = True

    def __init__(self, machine, modality, from_s, until_s):
        super().__init__(machine, modality)
        self.is_out = lambda now_s: from_s <= now_s < until_s

    def read(self, now_s):
        return None if self.is_out(now_s) else super().read(now_s)

    def health(self, now_s):
        return Health(state="down", detail="unplugged") if self.is_out(now_s) else Health(state="ok")


def run(sensors=lambda machine: {}, networks=None, overrides=None, **limits):
    machine, kept = Machine(BUSY, step_costs(), CALIBRATION, 1000.0, 0.0), Kept()
    all_sensors = {modality: TraceSensor(machine, modality) for modality in BUSY.modalities} | sensors(
        machine
    )
    all_networks = {name: ReplayedNetwork(machine, name) for name in BUSY.sizes} | (networks or {})
    identities = {name: cost.identity for name, cost in CALIBRATION.networks.items()}
    settings = load_settings(overrides={"plan": {"power_budget_w": 10}, **(overrides or {})})
    node = Node(
        *(settings, machine.clock, all_sensors, Networks(all_networks, identities), CALIBRATION, machine),
        sinks=[kept],
        cpu_time_s=machine.cpu_time_s,
    )
    loop = Loop(node, BUSY.extractor())
    assert list(loop.run(threading.Event(), **limits)) == kept.of("update")
    assert [loop.summary] == kept.of("summary") == kept.records[-1:]
    return kept


def test_ticks_start_when_the_windows_are_full_and_end_at_either_limit():
    assert [record.time_s for record in run(updates=3).of("update")] == [3, 5, 7]
    kept = run(duration_s=10)
    assert (kept.records[-1].updates, kept.records[-1].duration_s) == (4, 10)


def test_each_answer_is_published_before_the_next_network_runs():
    outputs = run(updates=2).of("output")[3:]
    assert [record.modality for record in outputs][-1] == "image"
    assert outputs[-1].age_s == pytest.approx(0.04)  # without the detector's 0.1 s


def test_an_unplugged_sensor_ages_is_told_once_and_holds_nothing_up():
    kept = run(lambda machine: {"audio": Unplugged(machine, "audio", 1010, 1030)}, duration_s=40)
    out = [record for record in kept.of("update") if 10 <= record.time_s < 30]
    assert all(r.outputs.audio is None and r.outputs.image and r.outputs.signal for r in out)
    assert out[-1].age_s["audio"] == pytest.approx(out[-1].done_s - 7)
    notices = [(notice.level, notice.message) for notice in kept.of("notice")]
    assert notices == [("warning", "The microphone is down: unplugged"), ("info", "The microphone is back")]


def test_a_failing_network_is_an_error_and_never_an_empty_scene():
    class Broken:
        def __call__(self, sample):
            raise RuntimeError("out of\nmemory")

        def size_of(self, sample):
            return 1

    kept = run(networks={"detector": Broken(), "ds2": Broken()}, updates=4)
    last = kept.of("update")[-1]
    assert (last.boxes, last.features.r_img, last.outputs.audio) == (None, None, None)
    assert last.errors == {"ds2": "out of memory", "detector": "out of memory"} and last.outputs.image
    assert [notice.subject for notice in kept.of("notice")] == ["ds2", "detector"]


def test_a_recording_pays_for_its_windows_and_a_live_sensor_all_the_time():
    slow = {"plan": {"min_interval_s": 10}}
    replayed = run(overrides=slow, updates=3).of("update")[-1].spent_j
    assert replayed["sensing"] == pytest.approx(0.005 + 2 * 0.01056 + 3 * 0.05)
    live = run(lambda machine: {"signal": Unplugged(machine, "signal", 0, 0)}, overrides=slow, updates=3)
    assert live.of("update")[-1].spent_j["background"] == pytest.approx(10 * 0.05)


def test_a_budget_below_the_sensors_own_draw_is_told_and_updates_go_on():
    kept = run(
        lambda machine: {"signal": Unplugged(machine, "signal", 0, 0)},
        overrides={"plan": {"power_budget_w": 0.04}},
        updates=30,
    )
    [notice] = kept.of("notice")
    assert "0.05 W between updates" in notice.message and kept.records[-1].power_w > 0.05
    assert kept.of("update")[-1].interval_s == pytest.approx(1.426 / 0.004, rel=0.1)


def test_idle_power_must_be_known_to_be_budgeted():
    with pytest.raises(InputError, match=r"power\.idle_w"):
        run(overrides={"power": {"include_idle": True}}, updates=1)


def test_the_wall_clock_is_never_read_for_an_age(monkeypatch):
    expected = run(updates=5).of("update")
    jumps = iter(range(0, 10**12, 10**6))
    monkeypatch.setattr(time, "time", lambda: next(jumps))
    assert run(updates=5).of("update") == expected


def test_passwords_in_settings_reach_no_record():
    kept = run(overrides={"sensors": {"camera": "rtsp://me:hunter2@camera/1"}}, updates=1)
    assert kept.records[0].settings["sensors"]["camera"] == "rtsp://me:***@camera/1"
