import pytest

from maoi.agent.sensors.files import open_signal
from maoi.core.settings.sensors import SensorSettings


@pytest.fixture
def opened(tmp_path):
    def open_lines(*lines, columns=None):
        (tmp_path / "log").write_text("\n".join(lines) + "\n", "utf-8")
        return open_signal(tmp_path / "log", SensorSettings(radar_columns=columns))

    return open_lines
