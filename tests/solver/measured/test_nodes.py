"""Plans from measured costs: sums by hand, brute force, and an event-driven simulation of the queues."""

import math
import subprocess
import sys
from itertools import product

import numpy as np
import pytest

from maoi.core.types.plan import EdgeCosts, ModalityLoad, NodeReport
from maoi.solver.measured.nodes import plan_at, plan_nodes
from maoi.solver.measured.shared_link import Uplinks
from support.node_reports import random_reports
from support.queue_simulation import simulate_mean_ages

EDGE = EdgeCosts(
    payload_bits=2e5,
    throughput_bps=1e6,
    round_trip_s=0.01,
    encode_s=0.02,
    encode_j=0.1,
    radio_w=0.5,
    service_s=0.3,
    queue_s=0.07,
)
NODE = NodeReport(
    name="gate",
    modalities={
        "image": ModalityLoad(psi=0, event_rate_per_s=0.8, sensing_s=0, local_s=0.4),
        "audio": ModalityLoad(psi=2, event_rate_per_s=0.5, sensing_s=2, local_s=0.6),
    },
    power_budget_w=1,
    min_interval_s=0.5,
    lead_s=0.1,
    base_j=0.2,
    detector_s=0.9,
    local_j=3.8,
    edge=EDGE,
)


def changed(data, **changes):
    return data.model_copy(update=changes)


def total(plans):
    return sum(plan.maoi for plan in plans)


def test_a_local_plan_by_hand():
    plan = plan_at(NODE, "local")
    assert (plan.interval_s, plan.order) == (4, ("audio", "image"))
    assert plan.system_s == pytest.approx({"audio": 2.7, "image": 1.1})
    assert plan.maoi == pytest.approx(3.1 + (3 - 2 * math.exp(-2)) * 4.7)
    assert (plan.aoi, plan.busy_s, plan.power_w) == pytest.approx((7.8, 2, 1))


def test_the_detector_delays_no_answer_but_keeps_the_node_busy():
    assert plan_at(changed(NODE, power_budget_w=100), "local").interval_s == pytest.approx(2)


def test_an_edge_plan_by_hand():
    plan = plan_at(NODE, "edge")
    assert plan.system_s == pytest.approx({"image": 0.7, "audio": 2.7})
    assert (plan.interval_s, plan.energy_j) == pytest.approx((0.7, 0.4))


def test_without_a_server_every_plan_is_local():
    node = changed(NODE, edge=None, place="edge")
    assert plan_at(node, "edge") == plan_at(node, "local") == plan_nodes([node])[0]
    assert plan_nodes([]) == []


def test_a_joint_plan_for_one_node_models_an_empty_queue():
    alone = plan_at(changed(NODE, edge=changed(EDGE, queue_s=0)), "edge")
    assert plan_nodes([NODE])[0].maoi == pytest.approx(alone.maoi)


def test_a_slow_link_sends_a_node_home_unless_it_is_pinned():
    slow = changed(NODE, edge=changed(EDGE, throughput_bps=1e4))
    assert [plan_nodes([changed(slow, place=place)])[0].place for place in ("auto", "edge")] == [
        "local",
        "edge",
    ]
    assert plan_nodes([changed(NODE, place="local")])[0].place == "local"


def test_more_replicas_take_more_nodes():
    nodes = [changed(NODE, edge=changed(EDGE, throughput_bps=1e8))] * 100
    one, four = (sum(plan.place == "edge" for plan in plan_nodes(nodes, servers=n)) for n in (1, 4))
    assert 0 < 2 * one < four < 100


@pytest.mark.parametrize("seed", range(4))
def test_the_joint_plan_is_the_best_of_all_pinnings(seed):
    reports = random_reports(np.random.default_rng(seed), 6)
    best = min(
        total(
            plan_nodes([changed(report, place=place) for report, place in zip(reports, places, strict=True)])
        )
        for places in product(("local", "edge"), repeat=6)
    )
    assert total(plan_nodes(reports)) == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(("count", "place"), [(50, "auto"), (1000, "auto"), (1000, "edge")])
def test_a_joint_plan_keeps_the_budgets_and_overloads_nothing(count, place):
    reports = [changed(report, place=place) for report in random_reports(np.random.default_rng(1), count)]
    pairs = list(zip(reports, plan_nodes(reports), strict=True))
    for report, plan in pairs:
        assert plan.power_w <= report.power_budget_w * (1 + 1e-12)
        assert plan.interval_s >= max(report.min_interval_s, plan.busy_s)
    away = [(report.edge, plan.interval_s) for report, plan in pairs if plan.place == "edge"]
    server = sum(edge.service_s / interval_s for edge, interval_s in away)
    air = sum(edge.payload_bits / edge.throughput_bps / interval_s for edge, interval_s in away)
    assert 0.5 < max(server, air) < 1


@pytest.mark.filterwarnings("error")
def test_no_report_that_the_server_admits_leaves_the_others_worse_off_than_at_home():
    rng = np.random.default_rng(0)

    def extreme(table):
        return {
            key: extreme(value) if isinstance(value, dict) else stretched(value)
            for key, value in table.items()
        }

    def stretched(value):
        return float(rng.choice([1e-9, 1e15, value, value, value])) if isinstance(value, float) else value

    for _ in range(60):
        first, *others = random_reports(rng, 4)
        absurd = NodeReport.model_validate(
            extreme(first.model_dump(exclude={"switch_margin"})) | {"place": "edge"}
        )
        for report, plan in zip(others, plan_nodes([absurd, *others])[1:], strict=True):
            assert plan.maoi <= plan_at(report, "local").maoi


@pytest.mark.filterwarnings("error")
def test_costs_of_zero_are_planned():
    free = EdgeCosts(**dict.fromkeys(EdgeCosts.model_fields, 0) | {"throughput_bps": 1})
    assert {(plan.place, plan.interval_s) for plan in plan_nodes([changed(NODE, edge=free)] * 40)} == {
        ("edge", 0.5)
    }


@pytest.mark.parametrize("count", [2, 6, 20])
def test_planned_ages_are_close_to_simulated_ones(count):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        reports = [changed(report, place="edge") for report in random_reports(rng, count)]
        planned, simulated = np.sum(simulate_mean_ages(reports, plan_nodes(reports), rng, 60), axis=0)
        assert 0.97 < planned / simulated < 1.15


def test_pacing_makes_a_crowded_fleet_fresher_in_simulation(monkeypatch):
    def simulated_age_s():
        reports = [changed(NODE, place="edge")] * 20
        return np.sum(simulate_mean_ages(reports, plan_nodes(reports), np.random.default_rng(0), 60), axis=0)[
            1
        ]

    paced_s = simulated_age_s()
    monkeypatch.setattr(Uplinks, "paced", lambda uplinks, *groups: uplinks)
    assert paced_s < 0.75 * simulated_age_s()


def test_planning_imports_nothing_heavy():
    code = "import sys, maoi.solver.measured.nodes; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"scipy", "matplotlib", "torch", "maoi.solver.paper.system"} & set(loaded)


def test_like_nodes_keep_the_places_that_they_have():
    [report] = random_reports(np.random.default_rng(0), 1)
    edge = report.edge.model_copy(update={"service_s": 0.3, "payload_bits": 1e3, "encode_j": 0})
    report = report.model_copy(update={"edge": edge, "place": "auto", "switch_margin": 0.015})
    places = [plan.place for plan in plan_nodes([report] * 60)][::-1]
    assert set(places) == {"local", "edge"} and places != places[::-1]
    again = plan_nodes([report.model_copy(update={"now_at": place}) for place in places])
    assert [plan.place for plan in again] == places
