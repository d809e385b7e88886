"""A full disk under what the trials do not write: recordings, and redirected standard output."""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path

import pytest

from maoi.agent.sensors.files import open_audio, open_signal, open_video
from maoi.core.settings.sensors import SensorSettings
from support.sensors.camera_server import CameraServer
from support.sensors.pty_radar import PtyRadar

TESTS = Path(__file__).parents[1]


@pytest.mark.parametrize("option", ["camera", "mic", "radar"])
def test_a_recording_that_fills_the_disk_is_kept(tmp_path, maoi_cli, option):
    size_bytes, opens = {
        "camera": (3001, lambda: [*open_video(tmp_path / "camera.mkv", SensorSettings())]),
        "mic": (32_001, lambda: [*open_audio(tmp_path / "mic.wav")]),
        "radar": (1001, lambda: [*open_signal(tmp_path / "radar.csv", SensorSettings())]),
    }[option]
    with CameraServer() as camera, PtyRadar(tmp_path, needs_cfg=False) as radar:
        source = {"camera": camera.url("mjpeg"), "mic": camera.url(), "radar": radar.data_port}[option]
        done = maoi_cli(
            *("record", tmp_path, f"--{option}", source),
            env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, size_bytes)),
        )
    assert (done.returncode, done.stderr.endswith("What came before is kept\n")) == (1, True), done.stderr
    assert "Traceback" not in done.stderr
    assert opens()
    assert option != "radar" or (tmp_path / "radar.csv").read_bytes().endswith(b"0.5\r\n")


def test_standard_output_keeps_whole_lines_and_counts_the_rest(tmp_path):
    program = f"""
import resource, sys
sys.path.insert(0, {str(TESTS)!r})
from maoi.cli.terminal import Terminal
from support.records import update_record
from support.waiting import wait_until
terminal = Terminal(as_json=True, on_closed_pipe=print)
_, no_limit = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, no_limit))
for seq in range(5):
    terminal.publish(update_record(seq))
wait_until(lambda: terminal.missed == 4)
if sys.argv[1] == "freed":
    resource.setrlimit(resource.RLIMIT_FSIZE, (no_limit, no_limit))
terminal.publish(update_record(5))
terminal.close()
"""

    def run(state):
        with (tmp_path / state).open("wb") as file:
            command = [sys.executable, "-B", "-c", program, state]
            return subprocess.run(command, stdout=file, stderr=subprocess.PIPE, text=True, check=False).stderr

    assert run("freed") == ""
    assert [json.loads(line)["seq"] for line in (tmp_path / "freed").read_text().splitlines()] == [0, 5]
    assert "cannot write standard output: File too large" in run("full")
