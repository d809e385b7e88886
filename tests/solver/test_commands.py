"""`maoi solve` and `maoi experiments`, as a user runs them."""

import csv
import importlib
import json
import re
import statistics
from functools import reduce
from pathlib import Path

import pytest
from PIL import Image

from maoi.solver.experiments import FIGURES, run_experiments
from maoi.solver.paper.methods import solve
from maoi.solver.paper.scenarios import paper_fleet

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples/fleet.toml"


def rows_in(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_solve_prints_the_stable_keys(maoi_cli, tmp_path):
    done = maoi_cli("solve", EXAMPLE, "--json", "--csv", tmp_path / "plan.csv")
    answer = json.loads(done.stdout)
    assert (answer["method"], answer["as_printed"], done.stderr) == ("jso-plus", None, "")
    assert answer["total_maoi"] == pytest.approx(sum(device["maoi"] for device in answer["devices"]))
    clinic = answer["devices"][-1]
    assert (clinic["name"], clinic["offload"], clinic["order"]) == (
        "clinic",
        False,
        ["signal", "image", "audio"],
    )
    assert (clinic["interval_s"], clinic["power_w"]) == pytest.approx((14.824, 1), abs=1e-3)
    assert [row["name"] for row in rows_in(tmp_path / "plan.csv")] == [d["name"] for d in answer["devices"]]


def test_jso_says_that_it_gave_up_and_broke_a_budget(maoi_cli):
    done = maoi_cli("solve", EXAMPLE, "--method", "jso", "--max-iterations", 20, "--no-sustainable", "--json")
    answer = json.loads(done.stdout)
    assert "did not converge in 20 iterations" in done.stderr
    assert "over budget: 'clinic'" in done.stderr
    assert "clinic" in answer["as_printed"]["over_budget"]
    assert all(device["power_w"] <= device["power_budget_w"] for device in answer["devices"])


def test_flags_give_a_table_its_calibration_and_its_edge(maoi_cli, calibration_file):
    table = ROOT / "examples/fleet.csv"
    done = maoi_cli("solve", table, "--calibration", calibration_file, "--set", "edge.capacity_bits=0")
    assert re.search(r"gate +local +5\.58 ", done.stdout)
    assert "0 of 6 at the edge" in done.stdout


@pytest.mark.parametrize("example", [EXAMPLE, EXAMPLE.with_suffix(".csv")], ids=["toml", "csv"])
def test_the_examples_take_a_calibration_without_a_warning(maoi_cli, example):
    done = maoi_cli("solve", example, "--calibration", ROOT / "benchmarks/questions/node.json")
    assert (done.returncode, done.stderr) == (0, "")


def test_the_plan_never_overwrites_the_fleet(maoi_cli, tmp_path):
    fleet = tmp_path / "fleet.csv"
    fleet.write_text("name,psi\na,1\n")
    done = maoi_cli("solve", fleet, "--csv", fleet)
    assert (done.returncode, done.stdout, fleet.read_text()) == (2, "", "name,psi\na,1\n")
    assert maoi_cli("solve", fleet, "--csv", tmp_path).returncode == 2


def test_all_nine_figures_are_drawn_with_the_means_of_their_fleets(tmp_path):
    written = run_experiments(tmp_path, fleets=2, max_iterations=8, seed=5)
    assert len(written) == 9
    for figure, files in zip(FIGURES, written, strict=True):
        assert len(rows_in(files.table)) == len(figure.points)
        assert len(Image.open(files.picture).getcolors()) > 10
    row = next(row for row in rows_in(tmp_path / "maoi-devices.csv") if row["series"] == "jso-plus")
    values = [solve(paper_fleet(5, seed), "exhaustive").plan.total_maoi / 5 for seed in (5, 6)]
    assert float(row["mean"]) == pytest.approx(statistics.mean(values), rel=1e-5)
    assert float(row["error"]) == pytest.approx(abs(values[0] - values[1]) / 2, rel=1e-5)
    capped = rows_in(tmp_path / "iterations-devices.csv")[-1]
    assert (capped["mean"], capped["not_converged"]) == ("", "2")


def test_experiments_take_a_calibration(maoi_cli, tmp_path, calibration_file):
    flags = ("--only", "aoi-audio-weight", "--fleets", 2, "--max-iterations", 50, "--json")
    done = maoi_cli("experiments", "--out", tmp_path, "--calibration", calibration_file, *flags)
    rows = rows_in(Path(json.loads(done.stdout)["table"]))
    audio = [float(row["mean"]) for row in rows if row["series"] == "audio"]
    assert audio[0] == 0
    assert -0.54 < audio[-1] < 0  # with the paper's constants it falls by seconds


def test_every_function_that_the_map_of_the_paper_names_exists():
    rows = re.findall(r"`([\w/]+)\.py` \|(.*)", (ROOT / "docs/results/paper.md").read_text(encoding="utf-8"))
    named = [(file, name) for file, names in rows for name in re.findall(r"`([\w.]+)`", names)]
    assert len(named) > 25
    for file, name in named:
        module = file.replace("/", ".")
        assert callable(reduce(getattr, name.split("."), importlib.import_module(f"maoi.{module}")))
