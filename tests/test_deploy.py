import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from maoi.core.settings.load import load_settings

ROOT = Path(__file__).parents[1]
FOR_EXPORT_ONLY = (
    "torch",
    "pytorch-",
    "transformers",
    "huggingface-hub",
    "librosa",
    "onnx>",
    "scipy",
    "tqdm",
)


def test_the_slim_requirements_are_the_package_s_without_those_for_export():
    full = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    slim = [
        line for line in (ROOT / "deploy/requirements-slim.txt").read_text().splitlines() if line[0] != "#"
    ]
    assert slim == [requirement for requirement in full if not requirement.startswith(FOR_EXPORT_ONLY)]
    assert [line.partition(">")[0] for line in slim if "opencv" in line] == ["opencv-python-headless"]


def test_the_service_s_settings_load_and_cap_the_log():
    settings = load_settings(ROOT / "deploy/maoi.toml")
    assert (settings.outputs.out, settings.outputs.log_max_mb) == ("/var/lib/maoi/runs", 200)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    unit = tmp_path / "maoi.service"
    unit.write_text((ROOT / "deploy/maoi.service").read_text().replace("/opt/maoi/bin/maoi", sys.executable))
    result = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    assert "maoi.service" not in result.stderr
