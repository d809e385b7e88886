import pytest

from maoi import sample_data
from maoi.core.types.calibration import Calibration, save_calibration


@pytest.fixture(scope="session")
def made_up_calibration(tmp_path_factory):
    """On one core of 5 W: 0.2 s and 1 J for the speech network, 0.04 s and 0.2 J for the forecaster."""

    def network(time_s):
        identity = {"model": "made-up", "weights": "none", "choice": {}}
        return {"identity": identity, "base_size": 1, "time_s": {"fixed": time_s}, "cpu_s": {"fixed": time_s}}

    values = {
        "o_base": {"ds2": 1e9, "tft": 1e8},
        "networks": {"ds2": network(0.2), "tft": network(0.04)},
        "steps": {"features": {"time_s": 0.001, "cpu_s": 0.001}},
        "power": {"meter": "made-up", "estimated": True, "core_w": 5},
    }
    path = tmp_path_factory.mktemp("calibration") / "node.json"
    save_calibration(Calibration.model_validate(values), path)
    return path


@pytest.fixture(scope="session")
def head(made_up_calibration):
    """The top of an experiment file, on the sample's sound and radar."""
    return (
        f"calibration = '{made_up_calibration}'\n"
        f"recordings.room = ['{sample_data.MIC}', '{sample_data.RADAR}']\n"
    )
