"""The real loop and planner, with made-up scenes and costs on a simulated clock."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from maoi.comparison.policies import Policy
from maoi.comparison.scenarios import GOOD
from maoi.comparison.simulated.edge import Link
from maoi.core.types.records import LinkState
from support.made_up_node import scene, simulation, step_costs

BUSY = scene(busy_s=31, calm_s=0)
BURSTY = scene(busy_s=40, calm_s=120)
FAST, SLOW = GOOD.at(0), LinkState(round_trip_s=0.2, throughput_bps=100e3)


def run(world, budget_w, duration_s, link=None, place="auto", pacing="steady"):
    [only] = world.runs([Policy(place, None, budget_w, pacing)], link, duration_s)
    return only.records


def moves(records):
    return [(after.time_s, after.place) for before, after in pairwise(records) if before.place != after.place]


def test_a_loose_budget_gives_the_shortest_interval_and_the_hand_calculated_ages():
    last = run(simulation(BUSY), 10, 600)[-1]
    # Smith's rule at equal weights runs the two quick networks first. Every slope is 1 + 2.
    aoi = 3 * 2 / 2 + (2 + 3) + (0.01 + 0.02 + 0.04)
    assert (last.interval_s, last.order[-1]) == (2, "image")
    assert (last.aoi_measured, last.maoi_measured) == pytest.approx((aoi, 3 * aoi), rel=1e-3)
    assert last.maoi_predicted == pytest.approx(3 * aoi, rel=0.01)
    assert last.power_w == pytest.approx(1.4 / 2)


@pytest.mark.parametrize("pacing", ["steady", "content"])
def test_a_tight_budget_gives_energy_over_power(pacing):
    records = run(simulation(BUSY), 0.2, 3000, pacing=pacing)
    assert records[-1].interval_s == pytest.approx(1.4 / 0.2, rel=0.01)
    assert records[-1].reason == "local: the budget sets the interval, at 1.4 J an update"


@pytest.mark.parametrize("pacing", ["steady", "content"])
@pytest.mark.parametrize("budget_w", [0.03, 0.2, 0.35])
def test_the_mean_power_never_passes_the_budget(pacing, budget_w):
    records = run(simulation(BURSTY, background_w=0.01), budget_w, 1500, pacing=pacing)
    assert max(record.power_w for record in records) <= 1.001 * budget_w
    assert sum(sum(record.spent_j.values()) for record in records) > 0.8 * budget_w * records[-1].time_s


def test_a_heavier_modality_runs_first():
    records = run(simulation(BUSY, features={"image_weight": 20}), 10, 20)
    assert records[-1].order[0] == "image"


def test_content_pacing_samples_faster_while_busy_and_is_fresher_for_it():
    world = simulation(BURSTY, features={"boxes_max_age_s": 0})  # so that an update costs the same in both
    records = run(world, 0.3, 3200, pacing="content")
    busy = [record.interval_s for record in records if record.events.get("audio")]
    calm = [record.interval_s for record in records if not record.events.get("audio")]
    assert np.median(busy) < 0.8 * np.median(calm)
    steady, content = (world.score([Policy("auto", None, 0.3, p)], None, 3200) for p in ("steady", "content"))
    assert content.maoi < steady.maoi


def test_the_plan_corrects_a_calibration_that_is_three_times_too_low(monkeypatch):
    monkeypatch.setattr("maoi.comparison.simulated.runs.calibrated_to", lambda _, calibration: calibration)
    world = simulation(BUSY)
    records = run(replace(world, costs=replace(world.costs, local=step_costs(3))), 0.5, 400)
    assert records[-1].reason.endswith("at 4.2 J an update")
    assert records[-1].maoi_planned == pytest.approx(3 * (3 * 8.4 / 2 + 5 + 3 * 0.07), rel=0.01)


def test_it_offloads_when_that_saves_energy_that_it_needs_and_not_otherwise():
    tight, loose = (run(simulation(BUSY), budget_w, 100, GOOD) for budget_w in (0.1, 10))
    assert {record.place for record in tight} == {"edge"} and {record.place for record in loose} == {"local"}
    assert tight[-1].reason == "edge: 5.9 s fresher, 1.3 J less an update"


def test_it_comes_home_from_a_slow_link_and_returns():
    link = Link("slow for a while", ((100, FAST), (100, SLOW), (math.inf, FAST)))
    (home_s, home), (back_s, back) = moves(run(simulation(BUSY), 0.4, 300, link))
    assert (home, back) == ("local", "edge") and 100 < home_s < 110 and 200 < back_s < 230


def test_a_link_that_flickers_around_the_break_even_point_moves_nothing():
    flicker = Link("flicker", ((2, FAST), (2, LinkState(round_trip_s=0.9, throughput_bps=20e6))))
    records = run(simulation(BUSY), 0.5, 300, flicker)
    assert records[0].place == "edge" or len(moves(records)) == 1
    assert len(moves(records)) <= 1
    eager = run(simulation(BUSY, plan={"switch_updates": 1, "switch_margin": 0}), 0.5, 300, flicker)
    assert len(moves(eager)) > 5


@pytest.mark.parametrize("place", ["auto", "edge"])
def test_a_dead_link_loses_no_update(place):
    link = Link("dead for a while", ((50, FAST), (50, None), (math.inf, FAST)))
    records = run(simulation(BUSY), 0.3, 200, link, place)
    assert [record.seq for record in records] == list(range(len(records)))
    assert all(len(record.teeth) == 3 for record in records)
    [failed] = [record for record in records if "failed_offload" in record.spent_s]
    assert (failed.place, failed.fallback, failed.spent_s["failed_offload"]) == (
        "local",
        "no answer in time",
        2,
    )
    assert [place for _, place in moves(records)] == ["local", "edge"]


def test_it_returns_at_the_first_tick_after_the_server_does():
    link = Link("dead for a while", ((50, FAST), (50, None), (math.inf, FAST)))
    records = run(simulation(BUSY, edge={"max_backoff_s": 1}), 0.05, 200, link)
    assert {record.place for record in records if record.time_s > 101} == {"edge"}


def test_it_learns_to_save_for_a_link_that_keeps_failing():
    world, link = simulation(BUSY), Link("on and off", ((120, FAST), (120, None)))
    steady, content = (world.score([Policy("auto", None, 0.1, p)], link, 2400) for p in ("steady", "content"))
    # Steady: 2 s and 14 s in turn. At best, intervals in the ratio of √0.1 to √1.4: 2.4 s and 9 s.
    assert content.maoi < 0.88 * steady.maoi and content.power_w <= 0.1001
