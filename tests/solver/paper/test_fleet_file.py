import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from maoi.core.errors import InputError
from maoi.solver.paper.fleet_file import load_fleet
from maoi.solver.paper.spec import DeviceSpec, EdgeSpec

ROOT = Path(__file__).parents[3]


@pytest.fixture
def load(tmp_path):
    def read(text, name="fleet.toml", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return load_fleet(tmp_path / name)

    return read


def test_version_1_still_opens():
    fleet = load_fleet(ROOT / "tests/formats/fleet-v1.toml")
    assert fleet.names.tolist() == ["gate", "café", "loading bay", "roof", "lobby", "clinic"]
    assert fleet.psi[0].tolist() == [0.4, 1.2, 0.9]
    assert fleet.power_budget_w.tolist() == [1, 1, 3, 0.25, 8, 1]
    assert fleet.received_w[0] == pytest.approx(0.1 / 12.5**2)
    assert fleet.capacity_bits[0] == 6e6


def test_the_two_examples_are_the_same_fleet():
    from_toml = load_fleet(ROOT / "examples/fleet.toml")
    from_csv = load_fleet(ROOT / "examples/fleet.csv", {"edge": {"capacity_bits": "6e6"}})
    for field in fields(from_toml):
        assert np.array_equal(getattr(from_toml, field.name), getattr(from_csv, field.name)), field.name


def test_a_device_overrides_the_defaults_which_override_the_paper(load):
    fleet = load(
        "[defaults]\npsi = 2\nchannel_gain = 0.5\n[[device]]\n[[device]]\npsi_audio = 0\ndistance_m = 10"
    )
    assert fleet.names.tolist() == ["device-1", "device-2"]
    assert fleet.psi.tolist() == [[2, 2, 2], [2, 0, 2]]
    assert fleet.received_w == pytest.approx([0.05, 0.001])
    assert fleet.sustainable.all()


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_a_european_spreadsheet(load, encoding):
    text = "Our fleet;;;\r\nName;Distance (m);Psi audio;Place\r\ncafé;12,5;;Local\r\n;;;\r\n007;10;0,25;\r\n"
    fleet = load(text, "fleet.csv", encoding)
    assert fleet.names.tolist() == ["café", "007"]
    assert fleet.received_w == pytest.approx([0.1 / 12.5**2, 0.001])
    assert fleet.psi[:, 1].tolist() == [1, 0.25]
    assert fleet.movable.tolist() == [False, True]


def test_a_row_of_units_that_agree_with_the_columns_is_passed_over(load):
    fleet = load("name,distance_m,transmit_w,psi\n,(m),W,-\na,10,0.2,1\n", "fleet.csv")
    assert (fleet.names.tolist(), fleet.received_w[0]) == (["a"], pytest.approx(0.002))


@pytest.mark.parametrize(
    "text", ["[[device]]\nname = 'a'\npsi = 2\n", "name\tpsi\tNotes\na\t2\tby the door\n"]
)
def test_another_suffix_is_told_by_content(load, text):
    assert load(text, "fleet.txt").psi.tolist() == [[2, 2, 2]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "[[device]]\nname='gate'\npower_budget_w=0",
            r"device 1 \('gate'\): power_budget_w: .*0.000000001 \(got 0",
        ),
        ("[[device]]\nname='gate'\ndistance_m=-3", r"'gate'.*distance_m: .* 0.001 \(got -3"),
        ("[[device]]\npsi=[1, nan, 1]", r"psi.1: .*finite.*nan"),
        ("[[device]]\npsi=[1, -1, 1]", r"psi.1: .* 0 \(got -1"),
        ("[[device]]\npsi=[1, 1]", "or three"),
        ("[[device]]\naudio_s=true", "expected a number"),
        ("[[device]]\ndistance=3", "unknown key 'distance'; did you mean 'distance_m'"),
        ("[[device]]\nname='a'\n[[device]]\nname='a'", r"device 2 \('a'\): device 1 has the same name"),
        ("[[device]]\nname=['a']", "name: .*string"),
        ("capacity_bits=1\n[[device]]", r"belongs under \[edge\]"),
        ("[[device]]\nsustainable=false", "above the first table"),
        ("[defaults]\nname='a'\n[[device]]", "defaults cannot have a name"),
        ("[edge]\ncapacity_bits=inf\n[[device]]", "capacity_bits: .*finite"),
        ("[device]\nname='a'", "double brackets"),
        ("version=2\nnovelty=1", "version 2, which needs a newer maoi"),
        ("", "has no devices"),
        (
            "[edge]\ncapacity_bits=2e6\n[defaults]\nplace='edge'\n[[device]]\n[[device]]\nname='roof'",
            "'roof' .* 3,739,648 bits, but edge.capacity_bits is 2,000,000",
        ),
    ],
)
def test_bad_toml_is_refused_with_its_cause(load, text, words):
    with pytest.raises(InputError, match=f"fleet.toml.*{words}"):
        load(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,distance_m\na,1\nb,-2\n", r"line 3 \('b'\): distance_m.*got -2"),
        ("name,distance_m\na,1\nb,NaN\n", "line 3.*distance_m.*NaN"),
        ("name,distance_m\na,1\na,2\n", r"line 3 \('a'\): line 2 has the same name"),
        ("name,psi_img\na,1\n", "unknown column 'psi_img'; did you mean 'psi_image'"),
        ("name,psi\na,1\nTotal:,1\n", "line 3: 'Total:' looks like a note or a total"),
        ("name,psi\na,1\nb,2\nchecked in May\n", "line 4: 'checked in May' looks like a note"),
        ("name,psi\ncafé 1,1\ncafe\u0301\xa01,2\n", "line 2 has the same name"),
        ("name,psi,PSI\na,1,2\n", "'PSI' appears twice"),
        ("name,distance_m,transmit_w\n,m,mW\na,1,100\n", "units gives 'mW' for 'transmit_w'"),
        ("a,1\nb,2\n", "no header"),
        ("name,distance_m\n", "has no devices"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(load, text, words):
    with pytest.raises(InputError, match=f"fleet.csv.*{words}"):
        load(text, "fleet.csv")


def test_each_device_and_the_edge_may_have_a_calibration(load, calibration_file):
    fleet = load(
        "[edge]\ncalibration='node.json'\n[[device]]\n[[device]]\ncalibration='node.json'\n"
        "[[device]]\ncalibration='node.json'\nflops_per_s=1e9\njoules_per_flop=2e-9\nds2_flops=2e9"
    )
    assert fleet.local_s == pytest.approx(np.array([[4, 10, 0.648], [0.1, 0.2, 0.24], [3, 4, 0.6]]))
    assert fleet.local_j == pytest.approx([14.648, 5.4, 15.2])
    assert fleet.edge_s == pytest.approx(np.array([[0.1, 0.2, 0.24]] * 3))


def test_an_uncalibrated_edge_runs_the_devices_counted_flops(load, calibration_file):
    assert load("[[device]]\ncalibration='node.json'").edge_s[0] == pytest.approx([0.3, 0.2, 0.06])


def test_a_calibration_without_a_network_is_refused(load, calibration_file):
    stored = json.loads(calibration_file.read_text())
    del stored["networks"]["tft"]
    calibration_file.write_text(json.dumps(stored))
    with pytest.raises(InputError, match="has no costs for 'tft'"):
        load("[[device]]\ncalibration='node.json'")


def test_the_manual_lists_every_key():
    page = (ROOT / "docs/programming/solver.md").read_text(encoding="utf-8")
    assert [key for key in DeviceSpec.model_fields | EdgeSpec.model_fields if f"`{key}`" not in page] == []


@pytest.fixture
def whole_calibration(calibration_file):
    """With features of 0.01 s, encoding of 0.02 s and a detector of 0.3 s, each on one core."""
    stored = json.loads(calibration_file.read_text())
    law = {"fixed": 0.3}
    stored["networks"]["detector"] = stored["networks"]["resnet"] | {"time_s": law, "cpu_s": law}
    steps = {"encode_image": (0.005, 11_000), "encode_detector": (0.01, 21_000), "features": (0.01, None)}
    steps |= {"encode_audio": (0.009, 4000), "encode_signal": (0.001, 1000)}
    stored["steps"] = {name: {"time_s": s, "cpu_s": s, "payload_bytes": n} for name, (s, n) in steps.items()}
    calibration_file.write_text(json.dumps(stored))


def test_a_calibrated_plan_has_the_payload_the_features_and_the_detector(load, whole_calibration):
    fleet = load(
        "[defaults]\ncalibration='node.json'\n[[device]]\n[[device]]\ndetector_share=0.5\n[[device]]"
    )
    assert fleet.payload_bits == pytest.approx([8 * (n + 2 * 4000 + 1.2 * 1000) for n in (21e3, 16e3, 21e3)])
    plan, transfer_s = fleet.schedule(np.array([False, False, True])), fleet.transfer_s(np.zeros(3))[2]
    sensors_j = 0.1761
    assert plan.energy_j - sensors_j == pytest.approx(
        [0.05 + 5.4 + 1.5, 0.05 + 5.4 + 0.75, 0.05 + 0.1 + 0.1 * transfer_s], abs=1e-4
    )
    assert plan.system_s[:, 0] == pytest.approx([0.01 + 0.1, 0.01 + 0.1, 0.01 + 0.02 + transfer_s + 0.3])


def test_a_slowdown_multiplies_the_time_and_the_energy_of_all_computing(load, whole_calibration):
    fleet = load("[defaults]\ncalibration='node.json'\npower_budget_w=99\n[[device]]\n[[device]]\nslowdown=6")
    plan = fleet.all_local
    assert plan.energy_j - 0.1761 == pytest.approx([6.95, 6 * 6.95], abs=1e-4)
    assert plan.interval_s == pytest.approx([2, 6 * (0.01 + 0.54 + 0.3)])
    assert fleet.encode_j == pytest.approx([0.1, 0.6])
    assert load("[edge]\nslowdown=2\n[[device]]").edge_s[0] == pytest.approx([0.8, 2, 0.1296])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("resnet_flops=1e9", "overrides resnet_flops: the device takes the measured time and energy"),
        ("flops_per_s=1e9", "leaves their measured energy. For a slower device, set slowdown"),
        ("signal_points=40", "payload overrides signal_points"),
        ("tft_base_frames=100", "overrides tft_base_frames"),
        ("resnet_flops=1e9\nflops_per_s=1e9\njoules_per_flop=1e-9\nslowdown=2", None),
    ],
)
def test_a_key_that_a_calibration_overrides_gives_one_warning(load, whole_calibration, caplog, keys, words):
    load(f"[defaults]\ncalibration='node.json'\n{keys}\n[[device]]\nname='gate'\n[[device]]")
    assert [words in each and "'gate' and 1 more" in each for each in caplog.messages] == [True] * bool(words)


def test_a_calibration_from_before_the_payload_was_measured_says_so(load, calibration_file, caplog):
    assert load("[[device]]\ncalibration='node.json'").payload_bits == [1_869_824]
    assert "node.json has no measured payload" in caplog.text
