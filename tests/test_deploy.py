import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from maoi.core.settings.load import load_settings

ROOT = Path(__file__).parents[1]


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
