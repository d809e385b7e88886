"""A policy of one's own, and repeatable runs."""

import math
from pathlib import Path

import pytest

from maoi.agent.planning.choosing import policy_maker
from maoi.agent.policy import Job, Policy, Schedule
from maoi.core.errors import InputError, MaoiError
from maoi.core.settings.load import load_settings
from support.made_up_node import run_made_up
from support.watched_node import camera, listener, run_watched

EXAMPLE = f"python:{Path(__file__).parents[2] / 'examples' / 'threshold_policy.py'}:Threshold"


class Everything(Policy):
    def choose(self, state):
        return [Job(name) for name in state.streams]


def test_the_example_answers_a_picture_that_has_changed_or_grown_old():
    heard = run_made_up(is_busy=lambda now_s: now_s < 10, duration_s=80, plan={"policy": EXAMPLE})
    assert [each.time_s for each in heard.updates if "image" in each.teeth] == [3, 5, 7, 9, 11, 43, 75]
    assert all("audio" in each.teeth for each in heard.updates) and heard.records[0].policy == EXAMPLE
    assert heard.records[0].watched == () and not heard.of("notice")


def test_the_default_plan_keeps_the_budget():
    heard = run_made_up(0.1, policy=Everything, duration_s=300)
    assert heard.updates[-1].interval_s == pytest.approx(14) and not heard.of("notice")


def test_a_policy_that_overspends_is_named():
    class Spendthrift(Everything):
        def plan(self, state):
            return Schedule(0)

    [notice] = run_made_up(0.1, policy=Spendthrift, duration_s=60, plan={"policy": "python:a.py:B"}).of(
        "notice"
    )
    assert notice.message == "The policy python:a.py:B overspends: 0.7 W so far, against a budget of 0.1 W"


@pytest.mark.parametrize(
    ("method", "result", "cause"),
    [
        ("choose", lambda: 1 / 0, r"ZeroDivisionError: division by zero \(test_policies.py, line \d+\)"),
        ("choose", lambda: None, "must return a list of Job"),
        ("choose", lambda: [Job("door")], "no stream is named 'door'"),
        ("choose", lambda: [Job("camera", "cloud")], "a place is 'local' or 'edge'"),
        ("plan", lambda: 2.0, "must return a Schedule"),
        ("plan", lambda: Schedule(math.nan), "an interval of nan s"),
    ],
)
def test_a_policy_that_fails_is_named_with_the_cause(method, result, cause):
    faulty = type("Faulty", (Everything,), {method: lambda self, state: result()})
    with pytest.raises(MaoiError, match=f"the policy python:a.py:B failed in {method}: .*{cause}"):
        run_made_up(policy=faulty, updates=2, plan={"policy": "python:a.py:B"})


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("best", "there is no 'best'"),
        ("python:absent.py:Mine", "cannot load absent.py"),
        (f"{EXAMPLE}s", "has no class named Thresholds"),
        ("python:pathlib:Path", "must be a subclass"),
    ],
)
def test_a_wrong_name_is_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        policy_maker(load_settings(overrides={"plan": {"policy": name}}))


def test_the_same_inputs_give_the_same_records_and_events(monkeypatch):
    first, second = (
        run_watched(monkeypatch, {"audio": listener(3), "image": camera(1)}, 40, 0.3) for _ in range(2)
    )
    assert (first.records, first.events) == (second.records, second.events) and first.events


def test_a_slowdown_multiplies_time_and_energy():
    last = run_made_up(updates=2, plan={"slowdown": 3}).updates[-1]
    assert (last.spent_s["detector"], last.spent_j["detector"]) == pytest.approx((0.3, 3))
