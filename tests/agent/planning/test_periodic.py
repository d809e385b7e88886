"""The periodic agent, with made-up scenes and costs on a simulated clock."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from maoi.core.types.names import NETWORK_OF
from maoi.core.types.plan import EdgeCosts
from maoi.core.types.records import Health
from maoi.core.types.results import Outputs, Result
from maoi.edge.client.interface import EdgeReply
from support.made_up_node import (
    DEAD_BPS,
    GOOD_BPS,
    OUTPUTS,
    PERIODIC,
    PERSON,
    Heard,
    made_up_node,
    run_made_up,
    run_node,
    server,
)


def bursts(now_s):
    return now_s % 160 < 40


def run(budget_w, duration_s, place="auto", pacing="steady", plan=None, **parts):
    plan = {"place": place, "pacing": pacing, **(plan or {})}
    return run_made_up(budget_w, duration_s=duration_s, watch=PERIODIC, plan=plan, **parts).updates


def moves(records):
    return [(after.time_s, after.place) for before, after in pairwise(records) if before.place != after.place]


def test_a_loose_budget_gives_the_shortest_interval_and_the_hand_calculated_ages():
    last = run(10, 600)[-1]
    # Smith's rule at equal weights runs the two quick networks first. Every slope is 1 + 2.
    aoi = 3 * 2 / 2 + (2 + 3) + (0.01 + 0.02 + 0.04)
    assert (last.interval_s, last.order[-1]) == (2, "image")
    assert (last.aoi_measured, last.maoi_measured) == pytest.approx((aoi, 3 * aoi), rel=1e-3)
    assert last.maoi_predicted == pytest.approx(3 * aoi, rel=0.01)
    assert last.power_w == pytest.approx(1.4 / 2)


@pytest.mark.parametrize("pacing", ["steady", "content"])
def test_a_tight_budget_gives_energy_over_power(pacing):
    records = run(0.2, 2000, pacing=pacing)
    assert records[-1].interval_s == pytest.approx(1.4 / 0.2, rel=0.01)
    assert records[-1].reason == "local: the budget sets the interval, at 1.4 J an update"


@pytest.mark.parametrize("pacing", ["steady", "content"])
@pytest.mark.parametrize("budget_w", [0.03, 0.2, 0.35])
def test_the_mean_power_never_passes_the_budget(pacing, budget_w):
    records = run(budget_w, 1500, pacing=pacing, is_busy=bursts)
    assert max(record.power_w for record in records) <= 1.001 * budget_w
    assert sum(sum(record.spent_j.values()) for record in records) > 0.8 * budget_w * records[-1].time_s


def test_a_heavier_modality_runs_first():
    records = run(10, 20, features={"image_weight": 20})
    assert records[-1].order[0] == "image"


def test_content_pacing_samples_faster_while_busy_and_is_fresher_for_it():
    same_cost = {"is_busy": bursts, "features": {"boxes_max_age_s": 0}}
    records = run(0.3, 1600, pacing="content", **same_cost)
    busy = [record.interval_s for record in records if record.events.get("audio")]
    calm = [record.interval_s for record in records if not record.events.get("audio")]
    assert np.median(busy) < 0.8 * np.median(calm)
    assert records[-1].maoi_measured < run(0.3, 1600, **same_cost)[-1].maoi_measured


def test_the_plan_corrects_a_calibration_that_is_three_times_too_low():
    plan = {"power_budget_w": 0.5, "pacing": "steady", "slowdown": 3}
    node = made_up_node(sinks=[Heard()], watch=PERIODIC, plan=plan)
    records = run_node(replace(node, calibration=node.calibration.slowed(1 / 3)), duration_s=400).updates
    assert records[-1].reason.endswith("at 4.2 J an update")
    assert records[-1].maoi_planned == pytest.approx(3 * (3 * 8.4 / 2 + 5 + 3 * 0.07), rel=0.01)


def test_it_offloads_when_that_saves_energy_that_it_needs_and_not_otherwise():
    tight, loose = (run(budget_w, 100, link=server()) for budget_w in (0.1, 10))
    assert {record.place for record in tight} == {"edge"} and {record.place for record in loose} == {"local"}
    assert tight[-1].reason == "edge: 5.9 s fresher, 1.4 J less an update"


def test_it_comes_home_from_a_slow_link_and_returns():
    edge = server((100, GOOD_BPS), (100, 40e3), (1000, GOOD_BPS))
    (home_s, home), (back_s, back) = moves(run(0.4, 300, link=edge))
    assert (home, back) == ("local", "edge") and 100 < home_s < 110 and 200 < back_s < 230


class Flickering:
    """A server that is by turns a little quicker than the node, and much slower."""

    def costs(self, update, *_):
        service_s = 0.0 if update.seq % 2 else 0.9
        link = {"payload_bits": 0, "throughput_bps": 1e6, "round_trip_s": 0, "radio_w": 0}
        return EdgeCosts(**link, encode_s=0, encode_j=0, service_s=service_s)

    def infer(self, update, detect):
        outputs = Outputs(**{modality: OUTPUTS[NETWORK_OF[modality]] for modality in update.samples})
        return EdgeReply(Result(outputs=outputs, detection=PERSON if detect else None), 0, 0, 0, 0, 0)

    usable = offers = staticmethod(lambda *_: True)
    link = report = fleet_plan = staticmethod(lambda *_: None)
    health = staticmethod(lambda: Health(state="ok"))


@pytest.mark.parametrize("watch", [PERIODIC, {"events": False}])
def test_a_link_that_flickers_around_the_break_even_point_moves_nothing(watch):
    def count_moves(**plan):
        return len(moves(run_made_up(duration_s=60, link=Flickering(), watch=watch, plan=plan).updates))

    assert count_moves() <= 1 and count_moves(switch_updates=1, switch_margin=0) > 5


@pytest.mark.parametrize("watch", [PERIODIC, {}])
@pytest.mark.parametrize("place", ["auto", "edge"])
def test_a_dead_link_loses_no_update(place, watch):
    edge = server((50, GOOD_BPS), (50, DEAD_BPS), (1000, GOOD_BPS))
    records = run_made_up(0.3, duration_s=200, link=edge, watch=watch, plan={"place": place}).updates
    assert [record.seq for record in records] == list(range(len(records)))
    assert all(len(record.teeth) + len(record.held) == 3 for record in records)
    [failed] = [record for record in records if "failed_offload" in record.spent_s]
    assert (failed.place, failed.fallback) == ("local", "no answer by the deadline")
    assert failed.spent_s["failed_offload"] == pytest.approx(2)
    assert [place for _, place in moves(records)] == ["local", "edge"]


def test_it_returns_at_the_first_tick_after_the_server_does():
    edge = server((50, GOOD_BPS), (50, DEAD_BPS), (1000, GOOD_BPS))
    node = made_up_node(
        sinks=[Heard()], watch=PERIODIC, plan={"power_budget_w": 0.05}, link=edge, edge={"max_backoff_s": 1}
    )
    records = run_node(node, duration_s=200).updates
    assert {record.place for record in records if record.time_s > 104} == {"edge"}


@pytest.mark.full
def test_it_learns_to_save_for_a_link_that_keeps_failing():
    steady, content = (
        run(0.1, 1440, pacing=pacing, link=server((120, GOOD_BPS), (120, DEAD_BPS)))[-1]
        for pacing in ("steady", "content")
    )
    assert content.maoi_measured < 0.88 * steady.maoi_measured and content.power_w <= 0.1001
