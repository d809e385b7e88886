import csv
import json
from itertools import pairwise

import pytest

from maoi.comparison import policies
from maoi.comparison.findings import findings
from maoi.comparison.policies import Policy
from maoi.comparison.recordings import recording_at
from maoi.comparison.scenarios import GOOD, SHARED, Contest, Scenario
from maoi.comparison.simulated.edge import SharedEdge
from maoi.comparison.simulated.measured_costs import Cost, Offload
from maoi.comparison.study import Study
from maoi.core.errors import InputError
from maoi.sample_data import MIC, RADAR
from support.made_up_node import scene, simulation
from support.models.onnx_files import write_yolo

BUSY = scene(busy_s=31, calm_s=0)


def test_the_best_fixed_intervals_and_the_gains_by_hand():
    scenario = Scenario("made up", 0.1, GOOD)
    entries = Contest(simulation(BUSY), 300).entries(scenario)
    intervals_s = {name: entry.score.interval_s for name, entry in entries.items()}
    expected_s = {policies.TORCH: 5.6 / 0.1, policies.LOCAL: 1.4 / 0.1, policies.OFFLOAD: 2}
    assert {name: intervals_s[name] for name in expected_s} == pytest.approx(expected_s, rel=0.02)
    found = findings(Study({scenario: entries}, [], 2.0, True))[scenario]
    assert found.binds and found.from_speed == pytest.approx((21 + 5.07) / (84 + 5.28), rel=0.01)
    assert found.from_speed * found.from_offloading * found.from_content == pytest.approx(
        found.of_plain_pytorch
    )


def test_the_yardstick_charges_for_events_that_a_policy_sleeps_through():
    world = simulation(scene(busy_s=10, calm_s=10))
    [run] = world.runs([Policy("local", 20.0)], None, 400)
    always_calm = world.yardstick.score(run.records, run.offset_s + 15)
    always_busy = world.yardstick.score(run.records, run.offset_s + 5)
    # Half of every interval is busy, wherever it starts, and there each slope is 3.
    for score in (always_calm, always_busy):
        assert score.maoi == pytest.approx(2 * score.aoi_s, rel=0.08)


def test_nodes_wait_for_the_air_and_for_the_server():
    edge, offload = SharedEdge(SHARED, coordinates=False), Offload(Cost(0, 0), 25_000, 0.3)
    waits_s = [edge.carry(0, offload, patience_s=1.1) for _ in range(4)]
    assert waits_s[:3] == [pytest.approx((0.005 + 0.1 * n, 0.2 * (n - 1))) for n in (1, 2, 3)]
    assert waits_s[3] is None


def test_a_fleet_that_would_swamp_the_server_is_split_and_keeps_its_budgets():
    runs = simulation(BUSY).runs([Policy("auto", None, 0.5)] * 24, GOOD, 80)
    assert {run.records[-1].place for run in runs} == {"local", "edge"}
    assert max(run.records[-1].power_w for run in runs) <= 0.501
    late = [[record.place for record in run.records if record.time_s > 40] for run in runs]
    assert sum(a != b for places in late for a, b in pairwise(places)) <= 12


def test_a_folder_of_clips_is_one_recording(tmp_path):
    for name, source in (("a.flac", MIC), ("b.csv", RADAR)):
        (tmp_path / name).write_bytes(source.read_bytes())
    assert recording_at(tmp_path).files == {"audio": tmp_path / "a.flac", "signal": tmp_path / "b.csv"}
    (tmp_path / "c.flac").write_bytes(MIC.read_bytes())
    with pytest.raises(InputError, match=r"two audio files: a\.flac and c\.flac"):
        recording_at(tmp_path)


def test_the_command_measures_replays_and_draws(maoi_cli, tmp_path):
    flags = ["--quick", "--budget", 0.1, "--set", f"models.detector={write_yolo(tmp_path / 'yolo.onnx')}"]
    done = maoi_cli("compare", *flags, "--json", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    scores = [json.loads(line) for line in done.stdout.splitlines()]
    assert len({score["policy"] for score in scores}) == 6  # the five, and ours at a steady pace
    assert {score["network"] for score in scores} == {"no server", "good link", "failing link", "fleet of 8"}
    assert all(score["power_w"] <= 0.102 for score in scores if score["policy"] == policies.OURS)
    assert len(list(csv.DictReader((tmp_path / "scores.csv").read_text().splitlines()))) == len(scores)
    assert all((tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG") for name in ("bursty", "calm"))
