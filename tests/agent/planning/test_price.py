"""The price policy, against the closed form, brute force, and its promises."""

import heapq
import itertools
import math
import threading

import numpy as np
import pytest

from maoi.agent.loop import Loop
from maoi.agent.planning.demand import AnswerDemand, AnswersDemand, Demand
from maoi.agent.planning.stopping import Stopping
from maoi.agent.watching.watcher import Urgency
from support.made_up_node import (
    PAPERS_SENSORS,
    PERIODIC,
    run_made_up,
    server,
)
from support.watched_node import Scripted, camera, listener, run_watched, watched_node


def mean_interval_s(heard, modality, since_s=100):
    times_s = [each.time_s for each in heard.updates if modality in each.teeth and each.time_s > since_s]
    return np.diff(times_s).mean()


@pytest.mark.parametrize("seed", range(4))
def test_one_price_gives_the_least_age_that_the_power_can_buy(seed):
    random = np.random.default_rng(seed)
    slopes, energies_j, power_w = random.uniform(1, 3, 3), 10 ** random.uniform(-2, 0, 3), 0.1
    answers = {name: AnswerDemand(slopes[n], energies_j[n], 0, 0, 0) for n, name in enumerate("abc")}
    demand = Demand(AnswersDemand(answers, tick_j=0, shortest_s=2), [], [])
    chosen_s = np.array(list(demand.answers.intervals_s(demand.price_for(power_w)).values()))
    grid_s = np.stack(np.meshgrid(*[np.geomspace(2, 60, 70)] * 3), axis=-1).reshape(-1, 3)
    best = (grid_s @ slopes)[(energies_j / grid_s).sum(axis=1) <= power_w].min()
    assert (energies_j / chosen_s).sum() <= power_w and chosen_s @ slopes <= 1.002 * best


def test_cheap_answers_do_not_wait_for_the_dear_one():
    priced, periodic = (run_made_up(0.1, duration_s=1000, watch=watch) for watch in ({}, PERIODIC))
    # At equal slopes τ goes as √E: 1.2 J for the picture and its boxes, and 0.1 J for each of the others.
    scale = (math.sqrt(1.2) + 2 * math.sqrt(0.1)) / 0.1
    for modality, energy_j in (("image", 1.2), ("audio", 0.1), ("signal", 0.1)):
        assert mean_interval_s(priced, modality) == pytest.approx(scale * math.sqrt(energy_j), rel=0.05)
    assert priced.summary.maoi_measured < 0.82 * periodic.summary.maoi_measured
    assert priced.summary.maoi_predicted == pytest.approx(priced.summary.maoi_measured, rel=0.05)


def test_a_held_answer_stands_and_its_age_is_not_reset():
    updates = run_made_up(0.1, duration_s=100).updates
    before, held = next(pair for pair in itertools.pairwise(updates[1:]) if "image" in pair[1].held)
    assert held.outputs.image == before.outputs.image and held.psi[0] == before.psi[0]
    assert "image" not in (*held.teeth, *held.reused, *held.order) and "resnet" not in held.spent_s
    assert held.age_s["image"] == pytest.approx(before.age_s["image"] + held.done_s - before.done_s)


def test_a_weight_of_four_halves_the_interval_against_a_like_stream():
    heard = run_made_up(0.03, duration_s=2000, plan={"weights": {"radar": 4}})
    assert mean_interval_s(heard, "audio") == pytest.approx(2 * mean_interval_s(heard, "signal"), rel=0.05)


def test_a_budget_that_is_more_than_enough_is_left_unspent():
    assert {round(run_made_up(watts, duration_s=60).summary.power_w, 3) for watts in (2, 200)} == {0.7}


@pytest.mark.parametrize("budget_w", [0.05, 0.5])
def test_greedy_watchers_keep_the_budget_and_starve_no_answer(monkeypatch, budget_w):
    watchers = {"audio": listener(0.1, period_s=0.5), "image": camera(0.1, period_s=0.5)}
    heard = run_watched(monkeypatch, watchers, 1200, budget_w)
    assert 0.9 * budget_w < heard.true_power_w < 1.02 * budget_w
    assert heard.summary.energy_j == pytest.approx(1200 * heard.true_power_w)
    answers_j = sum(each.spent_j.get(name, 0) for each in heard.updates for name in ("resnet", "ds2", "tft"))
    assert answers_j > 0.1 * 1200 * budget_w


def test_commands_do_not_wait_for_the_cameras_debts(monkeypatch):
    watchers = {"audio": listener(2), "image": camera(0.1)}
    run_watched(monkeypatch, watchers, 200, 0.2)
    assert max(np.diff(watchers["audio"].looks_s)) < 2.4 and len(watchers["image"].looks_s) > 10


def test_known_objects_leave_enough_for_new_ones(monkeypatch):
    known, new = camera(0.1, Urgency.KNOWN), camera(0.1)
    for watcher in (known, new):
        run_watched(monkeypatch, {"image": watcher}, 20, 0.5)
    assert np.diff(known.looks_s)[0] > np.diff(new.looks_s)[0]


def test_a_long_look_waits_for_a_word_to_end_but_not_for_ever(monkeypatch):
    class Speaking(Scripted):
        def watch(self, fresh, now_s):
            self.is_in_a_word = 10 < now_s < 11.5 or now_s > 20
            return super().watch(fresh, now_s)

    eye = camera(0.1)
    watchers = {"audio": Speaking(("command",), "ds2", period_s=0.1), "image": eye}
    run_watched(monkeypatch, watchers, 30, plan={"slowdown": 3})
    assert not [time_s for time_s in eye.looks_s if 10.5 < time_s < 11.5]
    assert len([time_s for time_s in eye.looks_s if time_s > 23]) > 5


@pytest.mark.full
def test_more_budget_is_never_staler_and_no_watcher_flaps(monkeypatch):
    maois, stopped = [], []
    for budget_w in (0.018, 0.03, 0.05, 0.08, 0.11, 0.14, 0.17, 0.2):
        watchers = {
            "audio": listener(20, period_s=1),
            "signal": Scripted(("presence",), period_s=1),
            "image": camera(5, period_s=0.5, watch_j=0.01),
        }
        heard = run_watched(monkeypatch, watchers, 600, budget_w, power=PAPERS_SENSORS)
        messages = [notice.message for notice in heard.of("notice")]
        assert heard.summary.power_w < 1.02 * budget_w and not any(
            "watched again" in each for each in messages
        )
        intervals_s = [each.interval_s for each in heard.updates]
        assert max(intervals_s) < 3 * np.median(intervals_s)
        maois.append(heard.summary.maoi_measured)
        stopped.append(sum("cannot pay" in each for each in messages))
    # While nothing is watched, answers have the whole budget.
    maois = [maoi for maoi, count in zip(maois, stopped, strict=True) if count < 3]
    assert len(maois) >= 6 and all(later < 1.1 * min(maois[: n + 1]) for n, later in enumerate(maois[1:]))
    assert stopped == sorted(stopped, reverse=True) and stopped[0] >= 2 and stopped[-1] == 0


def test_a_stop_needs_a_lasting_shortfall_and_each_restart_a_longer_rest():
    stopping, changes_s = Stopping(), []
    for now_s in range(2000):
        was_stopped = bool(stopping.stopped)
        share = 1.2 if 5 <= now_s < 10 or (now_s >= 20 and not was_stopped) else 0.5
        stopping.update(now_s, {"camera": 1.0}, lambda names, price, share=share: share)
        changes_s += [now_s] * (bool(stopping.stopped) != was_stopped)
    assert changes_s == [30, 630, 641, 1841, 1852]


def test_a_calm_camera_is_watched_less_often_until_it_stirs(monkeypatch):
    watcher = camera(watch_j=0.02, notices=lambda now_s: now_s > 100)
    run_watched(monkeypatch, {"image": watcher}, 110, 0.1)
    times_s = np.array(watcher.watched_s)
    calm_s, busy_s = np.diff(times_s[(times_s > 80) & (times_s < 100)]), np.diff(times_s[times_s > 100])
    assert busy_s[0] < 0.6 * calm_s.mean()


def test_each_answer_has_its_own_place():
    # The link takes 0.15 J an answer: less than the picture's 1.2 J here, and more than the others' 0.1 J.
    heard = run_made_up(0.05, duration_s=300, link=server((1, 1e9), round_trip_s=1.5))
    steps = {step for update in heard.updates[3:] for step in update.spent_s}
    assert {"ds2", "tft", "server"} <= steps and not {"resnet", "detector"} & steps
    assert heard.updates[-1].reason.endswith("only camera at the edge")


def test_a_budget_that_binds_only_at_home_does_not_call_jobs_back_and_forth():
    updates = run_made_up(0.3, duration_s=200, link=server(round_trip_s=0.1)).updates
    assert not any("resnet" in each.spent_s for each in updates) and updates[-1].interval_s == 2


def test_with_no_watcher_left_answers_get_the_whole_budget(monkeypatch):
    heard = run_watched(monkeypatch, {"signal": Scripted(("presence",))}, 600, 0.04, power=PAPERS_SENSORS)
    assert 0.9 * 0.04 < heard.summary.power_w <= 0.04


@pytest.mark.full
def test_nodes_that_would_swamp_the_server_with_looks_are_not_all_sent_there(monkeypatch):
    shared, due, nodes = server(), [], []
    for number in range(6):
        watchers = {"image": camera(0.3, period_s=0.35)}
        nodes.append(
            watched_node(monkeypatch, watchers, 1, link=shared, name=f"n{number}", start_s=number / 3)
        )
        due.append((number / 3, number, Loop(nodes[-1]).steps(threading.Event(), duration_s=80)))
    while due:
        time_s, number, steps = heapq.heappop(due)
        if (step := next(steps, None)) is not None:
            heapq.heappush(due, (step if isinstance(step, float) else time_s, number, steps))
    late = [each for node in nodes for each in node.sinks[0].updates if each.time_s > 40]
    assert all("the fleet's plan" in each.reason and not each.fallback for each in late)
    # Looks alone would ask for 1.7 s of the server each second.
    assert (
        0
        < sum(each.jobs.get("edge", 0) for each in late)
        < 0.6 * sum(sum(each.jobs.values()) for each in late)
    )
    assert shared.recent_queue_s < 0.3
