"""Real commands die in the middle of each kind of write. Every file then opens, and the next run works."""

import json
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from maoi.agent.outputs.runlog import read_runs
from maoi.agent.sensors.files import open_audio, open_video
from maoi.core.settings.sensors import SensorSettings
from maoi.models.store.bundle import read_manifest
from support.sensors.camera_server import TONE_HZ, CameraServer, number_in

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture
def die_writing(tmp_path):
    def run(pattern, size_bytes, *arguments):
        command = [
            sys.executable,
            "-P",
            Path(__file__).parent / "faults" / "dying.py",
            pattern,
            size_bytes,
            *arguments,
        ]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
        assert done.returncode == -signal.SIGXFSZ, done.stderr
        assert size_bytes in [path.stat().st_size for path in tmp_path.rglob("*") if path.is_file()]

    return run


@pytest.fixture
def succeed(maoi_cli, tmp_path):
    def run(*arguments):
        done = maoi_cli(*arguments)
        assert done.returncode == 0, done.stderr
        assert not [*tmp_path.rglob("*.partial")]
        return done.stdout

    return run


def test_export_then_calibration_then_run_log(tmp_path, monkeypatch, short_run, die_writing, succeed):
    monkeypatch.setenv("MAOI_CACHE_DIR", str(tmp_path / "cache"))
    run = [*short_run, "--mic", "off", "--out", tmp_path / "log", "--set=outputs.log_max_mb=0.2", "--updates"]
    die_writing(r"forecaster\.onnx", 100_000, *run, 1)
    die_writing(r"calibrations/.*\.partial", 500, *run, 1)
    assert not [*tmp_path.glob("cache/calibrations/*.json")]
    succeed(*run, 1)
    die_writing(r"run-\d+\.jsonl", 12_000, *run, 30)  # within a record
    die_writing(r"run-\d+-\d+\.jsonl", 100, *run, 30)  # within the first line after a rotation
    whole, cut, rotated = read_runs(tmp_path / "log")
    for each in (cut, rotated, whole):
        assert [update.seq for update in each.updates] == list(range(max(1, len(each.updates))))
    assert [each.damaged_lines for each in (cut, rotated, whole)] == [1, 0, 0]
    assert (cut.summary, rotated.summary, whole.summary.updates) == (None, None, 1)
    assert len(json.loads(succeed("report", tmp_path / "log", "--all", "--json"))["runs"]) == 3


@pytest.mark.parametrize("name", ["page.html", "table.csv"])
def test_report(tmp_path, die_writing, succeed, name):
    report = ["report", FORMATS / "run-log-v1.jsonl", "--out", tmp_path / "page.html"]
    report += ["--csv", tmp_path / "table.csv"]
    (tmp_path / name).write_text("the last one")
    die_writing(re.escape(name), 300, *report)
    assert (tmp_path / name).read_text() == "the last one"
    succeed(*report)
    assert (tmp_path / name).stat().st_size > 300


def test_bundle(tmp_path, die_writing, succeed):
    path = Path(shutil.copy(FORMATS / "bundle-v1.maoi", tmp_path / "node.maoi"))
    export = ["export", path, "--detector", "none"]
    die_writing(r"node\.maoi", 1_000_000, *export)
    assert path.read_bytes() == (FORMATS / "bundle-v1.maoi").read_bytes()
    succeed(*export)
    assert set(read_manifest(path).networks) == {"resnet", "ds2", "tft"}


def test_recorded_video(tmp_path, die_writing):
    with CameraServer() as camera:
        die_writing(r"camera\.mkv", 3001, "record", tmp_path, "--camera", camera.url("mjpeg"))
    numbers = [number_in(frame.pixels) for frame in open_video(tmp_path / "camera.mkv", SensorSettings())]
    assert len(numbers) > 1
    assert numbers == sorted(set(numbers) & set(camera.captured_s))


def test_recorded_sound(tmp_path, die_writing):
    with CameraServer() as camera:
        die_writing(r"mic\.wav", 32_001, "record", tmp_path, "--mic", camera.url())
    sound = np.concatenate(list(open_audio(tmp_path / "mic.wav")))
    assert np.abs(np.fft.rfft(sound, 16_000)).argmax() == pytest.approx(TONE_HZ, abs=5)
