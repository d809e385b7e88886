"""Solving a fleet from Python, through `maoi.solver`."""

import subprocess
import sys
from pathlib import Path

import pytest

from maoi import InputError, solver
from maoi.solver import DeviceSpec, FleetSpec, build_fleet, load_fleet, solve, summarise

ROOT = Path(__file__).parents[2]


def test_every_name_is_documented_and_none_is_imported_early():
    assert all(getattr(solver, name).__doc__ for name in solver.__all__)
    script = "import sys, maoi.solver; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_defaults_fill_in_what_a_device_leaves_out_as_they_do_in_a_file(tmp_path):
    spec = FleetSpec(
        defaults=DeviceSpec(power_budget_w=3, channel_gain=1e-6, place="local"),
        device=[DeviceSpec(), DeviceSpec(power_budget_w=1, distance_m=10)],
    )
    fleet = build_fleet(spec)
    assert fleet.power_budget_w.tolist() == [3, 1]
    assert fleet.received_w == pytest.approx([0.1 * 1e-6, 0.1 / 10**2])
    (file := tmp_path / "fleet.toml").write_text(
        '[defaults]\npower_budget_w = 3\nchannel_gain = 1e-6\nplace = "local"\n'
        "[[device]]\n[[device]]\npower_budget_w = 1\ndistance_m = 10\n"
    )
    assert summarise(solve(fleet)) == summarise(solve(load_fleet(file)))


@pytest.mark.parametrize(
    ("spec", "words"),
    [(FleetSpec(), "no devices"), (FleetSpec(device=[DeviceSpec(calibration="absent.json")]), "absent.json")],
)
def test_a_fleet_that_cannot_be_built_says_why(spec, words):
    with pytest.raises(InputError, match=words):
        build_fleet(spec)
