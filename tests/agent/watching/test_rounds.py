"""Watchers, looks and ticks within one budget."""

from itertools import pairwise

import numpy as np
import pytest

from maoi.agent.watching.event_book import EventBook
from maoi.agent.watching.watcher import Change
from maoi.core.clock import ManualClock
from maoi.core.errors import InputError, MaoiError
from maoi.core.types.records import Health, LinkState
from maoi.core.types.results import Detection, Result
from maoi.edge.client.interface import EdgeReply, EdgeUnavailable
from support.made_up_node import MadeUpSensor, never
from support.watched_node import Scripted, camera, run_watched


def test_looks_do_not_move_the_ticks(monkeypatch):
    heard = run_watched(monkeypatch, {"image": camera(0.1, period_s=0.13)}, 30)
    assert [update.time_s for update in heard.of("update")] == pytest.approx(list(range(3, 30, 2)))


def test_a_dear_watcher_slows_and_says_so_once(monkeypatch):
    watcher = camera(watch_j=0.1)
    heard = run_watched(monkeypatch, {"image": watcher}, 400, 0.2)
    assert 0.5 < np.diff(watcher.watched_s)[-1] < 1
    [notice] = heard.of("notice")
    assert "watching the camera only every" in notice.message and heard.true_power_w <= 0.204


def test_a_watched_recording_pays_for_its_sensor_all_the_time_or_is_not_watched(monkeypatch):
    def run(budget_w):
        watchers, plan = {"signal": Scripted(("presence",))}, {"min_interval_s": 10}
        return run_watched(monkeypatch, watchers, 200, budget_w, plan=plan, power={"radar_w": 0.05})

    spent_j = run(10).updates[-1].spent_j
    assert (spent_j["watching"], spent_j["sensing"]) == pytest.approx((10 * 0.05, 0), abs=0.011)
    heard = run(0.05)
    read = [update for update in heard.updates if "signal" in update.teeth]
    assert read[-1].spent_j["sensing"] == pytest.approx(3 * 0.05)
    assert [n.message for n in heard.of("notice")] == [
        "The budget of 0.05 W cannot pay for watching the radar, so it gives no events"
    ]


def test_a_lost_sensor_ends_its_events_with_that_cause_and_the_run_ends_the_rest(monkeypatch):
    watcher, down = camera(4), {"image": MadeUpSensor("image", is_down=lambda now_s: 10 <= now_s < 20)}
    heard = run_watched(monkeypatch, {"image": watcher}, 22, sensors=down)
    assert [(event.id, event.phase, event.cause) for event in heard.events] == [
        *((1, "start", None), (2, "start", None), (1, "end", "camera lost"), (2, "end", "camera lost")),
        *((3, "start", None), (3, "end", "run ended")),
    ]
    assert heard.events[2].at_s == pytest.approx(10, abs=0.21) and watcher.forgotten == 2


def test_a_storm_is_limited_and_counted(monkeypatch):
    watcher = camera(0.1, period_s=0.5)
    limit = {"max_events_per_min": 10}
    heard = run_watched(monkeypatch, {"image": watcher}, 120, watch=limit)
    summary, starts = heard.records[-1], [event.id for event in heard.events if event.phase == "start"]
    assert len(starts) == summary.events_told["object"] == 29  # 10 at once, then one every 6 s
    assert summary.events_withheld["object"] == len(heard.withheld_kinds) == len(watcher.looks_s) - 29
    assert [event.id for event in heard.events if event.phase == "end"] == starts
    [notice] = heard.of("notice")
    assert "watch.max_events_per_min" in notice.message


def test_entries_into_zones_leave_arrivals_their_own_limit():
    book = EventBook(ManualClock(), [], 2, lambda *_: None)
    entries = [Change("object", "start", key, "person", 0, zone="gate") for key in range(5)]
    told = book.tell("camera", [*entries, Change("object", "start", 9, "person", 0)], None)
    assert [event.zone for event in told] == ["gate", "gate", None] and book.withheld == {"object": 3}


def test_an_event_names_its_stream_and_its_date(monkeypatch):
    first = run_watched(monkeypatch, {"image": camera(3.9)}, 5).events[0]
    assert (first.source, first.time) == ("camera", "2000-01-01T00:00:04.140+00:00")


def test_a_failed_look_is_an_error_and_no_event(monkeypatch):
    heard = run_watched(
        monkeypatch, {"image": camera(1)}, 10, outputs={"detector": RuntimeError("out of memory")}
    )
    assert heard.events == [] and heard.of("update")[-1].errors == {"detector": "out of memory"}


def test_the_radar_wakes_the_camera_which_otherwise_rests(monkeypatch):
    watchers = {"signal": Scripted(("presence",), notices=lambda now_s: 30 <= now_s <= 35), "image": camera()}
    run_watched(monkeypatch, watchers, 60, watch={"wake_camera": ["radar"], "camera_awake_s": 5})
    gaps_s = [(a, b) for a, b in pairwise([*watchers["image"].watched_s, 60]) if b - a > 1]
    assert np.ravel(gaps_s) == pytest.approx([5, 30, 40, 60], abs=0.45)


def test_a_camera_stays_awake_while_its_waker_is_lost(monkeypatch):
    watchers, down = (
        {"signal": Scripted(("presence",), notices=never), "image": camera()},
        {"signal": MadeUpSensor("signal", is_down=lambda now_s: now_s > 20)},
    )
    run_watched(monkeypatch, watchers, 60, sensors=down, watch={"wake_camera": ["radar"]})
    assert len([time_s for time_s in watchers["image"].watched_s if time_s > 21]) > 180
    with pytest.raises(InputError, match="'sound' cannot wake the camera"):
        run_watched(monkeypatch, watchers, 1, watch={"wake_camera": ["sound"]})


def test_one_setting_gives_the_periodic_agent(monkeypatch):
    watcher = camera(1)
    heard = run_watched(monkeypatch, {"image": watcher}, 20, watch={"enabled": False})
    assert watcher.watched_s == [] and heard.records[0].watched == ()
    steps = {step for update in heard.of("update") for step in update.spent_s}
    assert steps == {"sensing", "features", "resnet", "ds2", "tft", "detector", "planning"}


class LookingEdge:
    """Takes looks only, and fails each second one."""

    looks = 0

    def look(self, network, sample):
        self.looks += 1
        if self.looks % 2 == 0:
            raise EdgeUnavailable("no answer in time")
        return EdgeReply(Result(detection=Detection(boxes=())), 1000, 0, 0.01, 0, 0.02)

    def infer(self, update, detect):
        raise MaoiError("ticks stay local")

    usable = offers = staticmethod(lambda *_: True)
    costs = report = fleet_plan = staticmethod(lambda *_: None)
    link = staticmethod(lambda: LinkState(round_trip_s=0.005, throughput_bps=20e6))
    health = staticmethod(lambda: Health(state="ok"))


def test_a_look_goes_where_it_is_cheaper_and_runs_here_when_the_edge_fails(monkeypatch):
    watcher, edge = camera(2), LookingEdge()
    heard = run_watched(monkeypatch, {"image": watcher}, 22, link=edge)
    assert edge.looks == len(watcher.looks_s) == heard.records[-1].events_told["object"] == 10
    assert heard.records[-1].energy_j == pytest.approx(5 * 1.0 + 10 * 0.4, abs=0.01)
