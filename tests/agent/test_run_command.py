"""`maoi run`, `maoi infer` and the README's Python, with the real networks on the sample clips."""

import importlib.metadata
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile

import maoi
from maoi import sample_data
from maoi.agent.outputs.runlog import read_run
from maoi.cli.run import run
from maoi.cli.terminal import Terminal
from maoi.core.types.calibration import Law, load_calibration, save_calibration
from support.models.onnx_files import write_yolo

ROOT = Path(__file__).parents[2]
STORED_CALIBRATION = ROOT / "benchmarks/questions/node.json"
COMMANDS = ["go", "left", "stop", "yes", "right", "no"]
RUN = [sys.executable, "-m", "maoi", "run"]


def json_lines(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.fixture(scope="module")
def sample_run(maoi_cli, tmp_path_factory):
    """The real networks at stored costs: on a busy machine, late ticks would leave words between windows."""
    folder, file = tmp_path_factory.mktemp("run"), tmp_path_factory.mktemp("costs") / "node.json"
    stored = load_calibration(STORED_CALIBRATION)
    # About DETR's time. At YOLOX-Nano's, the watcher would ask for many times as many looks.
    detector = stored.networks["detector"].model_copy(
        update={"time_s": Law(fixed=0.8), "cpu_s": Law(fixed=0.8)}
    )
    save_calibration(stored.model_copy(update={"networks": stored.networks | {"detector": detector}}), file)
    flags = ["--repeatable", "--calibration", file, "--power-budget", 1000]
    *updates, summary = json_lines(maoi_cli("run", *flags, "--json", "--out", folder))
    return updates, summary, folder


def test_the_stable_keys_are_there(sample_run):
    updates, summary, _ = sample_run
    assert [(update["type"], update["seq"], update["place"]) for update in updates] == [
        ("update", seq, "local") for seq in range(summary["updates"])
    ]
    busy = updates[2]
    assert list(busy["features"]) == ["i_img", "r_img", "v_sem", "q_aud", "d_sig", "q_sig"]
    assert all(value > 0 for value in [*busy["features"].values(), *busy["psi"], busy["interval_s"]])
    assert summary["type"] == "summary" and summary["power_w"] > 0
    assert summary["maoi_measured"] > summary["aoi_measured"] > 5
    assert summary["maoi_predicted"] == pytest.approx(summary["maoi_measured"], rel=0.25)


def test_the_sample_clips_give_people_commands_and_forecasts(sample_run):
    updates, _, _ = sample_run
    said = " ".join(update["outputs"]["audio"]["text"] for update in updates).split()
    heard = iter(said)
    assert all(command in heard for command in COMMANDS) and len(said) <= len(COMMANDS) + 1
    busy = updates[2]
    assert busy["outputs"]["image"]["label"] and "person" in {box["label"] for box in busy["boxes"]}
    assert np.shape(busy["outputs"]["signal"]["forecast"]["median"]) == (10, 4)


def test_the_calm_stretch_has_no_events_and_rests_the_detector(sample_run):
    calm = [update for update in sample_run[0] if 16.5 < update["time_s"] < 21.5]
    assert calm and not any(any(update["events"].values()) for update in calm)
    assert not any("detector" in update["spent_s"] for update in calm)


def test_the_log_holds_what_was_printed(sample_run):
    updates, summary, folder = sample_run
    logged = read_run(folder)
    assert [update.model_dump(mode="json") for update in logged.updates] == updates
    assert logged.summary.updates == summary["updates"]


@pytest.mark.full
def test_two_repeatable_runs_of_two_cameras_print_the_same(maoi_cli):
    cameras = [f"--camera={name}={sample_data.CAMERA}" for name in ("door", "yard")]
    flags = ["--fast", "--repeatable", "--json", "--events", "--set=models.detector=none", "--duration=8"]
    first, second = (json_lines(maoi_cli("run", *cameras, "--radar=simulated", *flags)) for _ in range(2))
    assert first == second and list(first[-1]["cameras"]) == ["door", "yard"]
    assert first[0]["time"].startswith("2000-01-01T00:00:00") and first[0]["source"] == "radar"


def test_a_named_source_turns_the_others_off_and_a_tight_budget_is_kept(maoi_cli):
    flags = ["--radar", sample_data.RADAR, "--power-budget", 0.01, "--updates", 6]
    *updates, summary = json_lines(maoi_cli("run", "--fast", "--json", *flags))
    assert len(updates) == 6 and updates[-1]["time_s"] > 30  # so the clip has looped
    assert all(update["outputs"]["image"] is None and update["psi"][:2] == [None, None] for update in updates)
    assert 0.005 < summary["power_w"] <= 0.0101


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_with_the_summary(number):
    command = [*RUN, "--radar", "simulated", "--min-interval", "1000", "--set", "watch.events=false"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline().startswith("#0 ")
        process.send_signal(number)
        output, errors = process.communicate(timeout=60)
    assert process.returncode == 0 and "Traceback" not in errors
    assert "1 update in" in output and re.search(r"power +[\d.e-]+ W", output)


def test_a_fast_replay_waits_for_a_slow_reader(monkeypatch, capfd):
    monkeypatch.setattr("maoi.cli.terminal._MAX_WAITING", 4)
    monkeypatch.setattr("maoi.cli.run._stop_on_signals", lambda *_: None)
    print_record = Terminal._print
    monkeypatch.setattr(Terminal, "_print", lambda *given: time.sleep(0.03) or print_record(*given))
    run(radar=["simulated"], fast=True, updates=30, as_json=True)
    *updates, summary = map(json.loads, capfd.readouterr().out.splitlines())
    assert [update["seq"] for update in updates] == list(range(30)) and summary["missed"] == {}


def test_a_terminal_without_greek_letters_still_gets_every_line(maoi_cli):
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = maoi_cli("run", "--radar", "simulated", "--fast", "--updates", 2, env=ascii_only)
    assert done.returncode == 0 and done.stdout.count(r"\u03a8") == 2 and "2 updates" in done.stdout


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_closed_pipe_ends_the_run_quietly(flags):
    command = [*RUN, "--radar", "simulated", "--fast", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline()
        process.stdout.close()
        errors = process.stderr.read()
    assert process.returncode == 0 and "Error" not in errors


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (["--camera", "now\x1bhere.mp4"], r"now\x1bhere.mp4"),
        (["--power-budget", "1e-300"], "power_budget_w"),
        (["--min-interval", "nan"], "min_interval_s"),
        (["--updates", "0"], "updates"),
        (["--duration", "nan"], "duration"),
        (["--place", "edge"], "--edge"),
        (["--calibration", "nothing.json"], "nothing.json"),
        (["--set", "plan.pasing=steady"], "did you mean 'pacing'"),
        (["--set", "pacing"], "TABLE.KEY=VALUE"),
    ],
)
def test_bad_input_is_named(maoi_cli, flags, named):
    done = maoi_cli("run", "--json", *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert named in done.stderr and "Traceback" not in done.stderr


def test_a_run_that_ends_before_its_first_window_says_so(maoi_cli):
    done = maoi_cli("run", "--radar", "simulated", "--fast", "--duration", 1, "--json")
    assert (done.returncode, json.loads(done.stdout)["updates"]) == (0, 0)
    assert "before the first window" in done.stderr


def test_an_empty_standard_input_fails(maoi_cli):
    done = maoi_cli("run", "--radar", "-", input="")
    assert done.returncode == 1 and "no answer" in done.stderr


def test_the_terminal_shows_a_live_series_forecast_and_a_radars_presence(maoi_cli, tmp_path):
    (tmp_path / "tank.py").write_text(
        "import time\ndef levels():\n  while True:\n    time.sleep(0.1)\n    yield {'level': 2.0}\n"
    )
    series = maoi_cli("run", "--radar", "python:tank:levels", "--updates", 1, cwd=tmp_path).stdout
    assert "in 1 s: level 2.00" in series
    radar = maoi_cli("run", "--radar", "simulated", "--fast", "--updates", 1).stdout
    assert "the radar senses someone" in radar and "in 1 s: x" in radar


def test_the_version_is_the_installed_one(maoi_cli):
    assert maoi_cli("--version").stdout == f"maoi {importlib.metadata.version('maoi')}\n"


def test_a_run_with_no_answer_fails(maoi_cli, tmp_path):
    (tmp_path / "mute.py").write_text("def frames():\n    raise OSError('no such sensor')\n    yield\n")
    done = maoi_cli("run", "--radar", "python:mute:frames", "--updates", 1, "--json", cwd=tmp_path)
    assert done.returncode == 1 and "no such sensor" in done.stderr and "no answer" in done.stderr


def test_infer_answers_each_file_and_goes_on_past_a_bad_one(maoi_cli, tmp_path):
    sound, rate_hz = soundfile.read(sample_data.MIC)
    soundfile.write(tmp_path / "long.wav", np.tile(sound[: 7 * rate_hz], 4), rate_hz)
    files = [sample_data.CAMERA, tmp_path / "missing.wav", tmp_path / "long.wav", sample_data.RADAR]
    done = maoi_cli("infer", "--json", *files)
    image, audio, radar = map(json.loads, done.stdout.splitlines())
    assert done.returncode == 2 and "missing.wav" in done.stderr
    assert image["file"] == str(sample_data.CAMERA) and image["label"] and 0.02 < image["r_img"] < 0.2
    assert audio["text"].split() == COMMANDS[:3] * 4
    assert radar["forecast"]["columns"] == ["x", "y", "z", "velocity"]


def test_the_readmes_python_runs_and_never_loads_torch(tmp_path):
    readme = (ROOT / "README.md").read_text()
    example = re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]
    assert len(example.splitlines()) <= 10
    (tmp_path / "example.py").write_text(f"{example}\nimport sys\nprint('torch' in sys.modules)")
    done = subprocess.run(
        [sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    *updates, summary, has_torch = done.stdout.splitlines()
    assert len(updates) == 3 and "MAoI" in summary and has_torch == "False"


def test_a_fifth_of_a_watt_tells_the_six_commands_of_the_sample_and_no_other(maoi_cli, tmp_path):
    """With a stored calibration's costs, since what a budget pays for follows the machine's speed."""
    costs = ["--repeatable", "--calibration", STORED_CALIBRATION]
    detector = f"--set=models.detector={write_yolo(tmp_path / 'yolo.onnx')}"
    lines = json_lines(maoi_cli("run", *costs, detector, "--json", "--events", "--power-budget", 0.2))
    events = [line for line in lines if line["type"] == "event"]
    assert [event["label"] for event in events if event["kind"] == "command"] == COMMANDS
    keys = {"type", "kind", "phase", "id", "label", "score", "at_s", "reported_s", "box", "zone"}
    assert all(keys <= event.keys() and event["at_s"] <= event["reported_s"] for event in events)
    lasting = [event for event in events if event["kind"] != "command"]
    starts, ends = ([e["id"] for e in lasting if e["phase"] == phase] for phase in ("start", "end"))
    assert starts == sorted(ends) and "presence" in {event["kind"] for event in lasting}


def test_python_gets_the_events_and_a_word_at_the_very_end_is_told(tmp_path):
    sound, rate_hz = soundfile.read(sample_data.MIC)
    soundfile.write(tmp_path / "cut.wav", sound[: round(6.25 * rate_hz)], rate_hz)
    agent = maoi.Agent(
        maoi.load_settings(overrides={"sensors": {"mic": str(tmp_path / "cut.wav")}}), fast=True
    )
    assert [event.label for event in agent.events()] == COMMANDS[:3]
    assert agent.summary.events_told == {"command": 3}


def test_a_fast_replay_of_an_hourly_series_skips_the_empty_hours(tmp_path):
    rows = [f"2026-01-01 {hour:02}:00:00,{20 + hour % 3}" for hour in range(24)]
    (tmp_path / "room.csv").write_text("\n".join(["time,temperature", *rows]))
    settings = maoi.load_settings(overrides={"sensors": {"radar": str(tmp_path / "room.csv")}})
    updates = list(maoi.Agent(settings, fast=True).run())
    answered_h = [update.time_s / 3600 for update in updates if update.outputs.signal]
    assert answered_h == pytest.approx(list(range(1, 24)), abs=0.001) and len(updates) <= 25


def test_the_wait_for_a_long_first_window_is_not_charged_to_the_first_update(tmp_path):
    rows = [f"{60 * minute},{20 + minute % 3}" for minute in range(40)]
    (tmp_path / "tank.csv").write_text("\n".join(["time_s,level", *rows]))
    sensors = {"radar": str(tmp_path / "tank.csv"), "signal_window_s": 1800}
    settings = maoi.load_settings(overrides={"sensors": sensors, "power": {"radar_w": 0.05}})
    first, second = maoi.Agent(settings, fast=True).run(updates=2)
    assert first.time_s >= 1800 and first.spent_j["sensing"] < 1800 * 0.05 / 10
    assert second.spent_j["sensing"] >= 59 * 0.05
