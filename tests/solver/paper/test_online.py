import itertools
import json
import random

import numpy as np
import pytest

from maoi.core.errors import InputError
from maoi.core.types.plan import EdgeCosts, ModalityLoad, NodeReport
from maoi.solver import solve
from maoi.solver.measured.nodes import plan_at
from maoi.solver.measured.paper_policy import measured_decisions, paper_decisions
from maoi.solver.paper.methods import solve_online
from maoi.solver.paper.plan_file import read_row
from maoi.solver.paper.scenarios import paper_fleet


def random_report(seeded, name="node", modalities=("image", "audio", "signal"), **changes):
    def spread(low, high):
        return low * (high / low) ** seeded.random()

    loads = {
        each: ModalityLoad(psi=spread(0.1, 2), event_rate_per_s=0.8, sensing_s=2, local_s=spread(0.01, 0.5))
        for each in modalities
    }
    edge = EdgeCosts(
        payload_bits=3e5,
        throughput_bps=spread(2e5, 2e7),
        round_trip_s=0.02,
        encode_s=0.005,
        encode_j=0.03,
        radio_w=spread(0.1, 2),
        service_s=0.05,
    )
    values = {"power_budget_w": spread(0.02, 2), "base_j": 0.2, "local_j": spread(0.05, 3), "edge": edge}
    return NodeReport(name=name, modalities=loads, min_interval_s=2, lead_s=0.01, **values | changes)


@pytest.mark.parametrize("modalities", [("image", "audio", "signal"), ("image",)])
def test_a_lone_node_takes_the_place_that_its_own_figures_favour(modalities):
    seeded, places = random.Random(0), []
    for _ in range(60):
        report = random_report(seeded, modalities=modalities)
        [decision] = measured_decisions([report], "jso")
        best = min(plan_at(report, place).maoi for place in ("local", "edge"))
        assert plan_at(report, decision.place).maoi == pytest.approx(best, rel=0.01)
        assert decision.maoi == pytest.approx(best, rel=0.01)
        places.append(decision.place)
    assert 10 < places.count("edge") < 50


def test_a_crowd_on_a_slow_link_is_split_and_flc_stays():
    reports = [random_report(random.Random(1), f"node {n}", power_budget_w=0.3, local_j=1) for n in range(12)]
    slow = [
        each.model_copy(update={"edge": each.edge.model_copy(update={"throughput_bps": 1e6})})
        for each in reports
    ]
    assert {decision.place for decision in measured_decisions(slow, "jso")} == {"local", "edge"}
    assert {decision.place for decision in measured_decisions(slow, "flc")} == {"local"}


def test_the_papers_constants_ignore_what_was_measured():
    report = random_report(random.Random(0), power_budget_w=0.5, edge=None)
    assert paper_decisions([report])[0].interval_s == pytest.approx(14.824 / 0.5, rel=1e-4)
    deaf = random_report(random.Random(0), modalities=("image",), power_budget_w=0.5, edge=None)
    assert paper_decisions([deaf])[0].interval_s == pytest.approx(4.005 / 0.5, rel=1e-4)


def test_a_few_warm_iterations_come_near_the_optimum():
    fleets = [paper_fleet(6, seed, power_budget_w=3.0) for seed in range(10)]
    best = [solve(each, "exhaustive").plan.total_maoi for each in fleets]
    assert np.mean(np.divide([solve_online(each, "jso").total_maoi for each in fleets], best)) < 1.04


def test_a_plan_is_read_back_from_either_form(maoi_cli, tmp_path):
    (tmp_path / "fleet.csv").write_text("name,place\n=shed,local\ncafé,edge\n", "utf-8")
    flags = ["--per-modality", "--json", "--csv", tmp_path / "plan.csv"]
    (tmp_path / "plan.json").write_text(maoi_cli("solve", tmp_path / "fleet.csv", *flags).stdout)
    devices = json.loads((tmp_path / "plan.json").read_text())["devices"]
    for device, file in itertools.product(devices, ("plan.csv", "plan.json")):
        row = read_row(tmp_path / file, None, device["name"])
        assert row.place == ("edge" if device["offload"] else "local") and list(row.order) == device["order"]
        assert list(row.intervals_s.values()) == device["intervals_s"]
    assert devices[0]["intervals_s"][2] < devices[0]["intervals_s"][0] < devices[0]["intervals_s"][1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "name,offload,interval_s\na,True,2\nb,False,3\n",
            "has no rows for 'node'. Set plan.device to one of 'a', 'b'",
        ),
        ("name,offload,interval_s\na,True,-2\n", "line 2: interval_s"),
        ("name,offload,interval_s\na,perhaps,2\n", "line 2: offload"),
        ("name,distance_m\na,3\n", "has no column 'offload'"),
        ('{"devices": [{"name"', "cut short"),
    ],
)
def test_a_bad_plan_is_refused(tmp_path, text, words):
    (tmp_path / "plan").write_text(text)
    with pytest.raises(InputError, match=words):
        read_row(tmp_path / "plan", None, "node")
