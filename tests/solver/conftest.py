import pytest

from maoi.core.types.calibration import Calibration, save_calibration


@pytest.fixture
def calibration_file(tmp_path):
    """Made-up costs: 0.1, 0.2 and 0.24 s at the paper's sizes, on two cores of 5 W."""

    def network(base_size, time_s):
        identity = {"model": "made-up", "weights": "none", "trained": False, "choice": {}}
        cpu_s = {term: 2 * value for term, value in time_s.items()}
        return {"identity": identity, "base_size": base_size, "time_s": time_s, "cpu_s": cpu_s}

    values = {
        "o_base": {"resnet": 3e9, "ds2": 1e9, "tft": 0.5e9},
        "networks": {
            "resnet": network(224 * 224, {"fixed": 0.1}),
            "ds2": network(1, {"linear": 0.1}),
            "tft": network(200, {"linear": 0.001}),
        },
        "power": {"meter": "made-up", "estimated": True, "core_w": 5},
    }
    path = tmp_path / "node.json"
    save_calibration(Calibration.model_validate(values), path)
    return path
