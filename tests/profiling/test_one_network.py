import numpy as np
import pytest
from onnx import helper

from maoi import InputError, Settings
from maoi.profiling import profile_network, profile_onnx
from support.models.onnx_files import write_graph


def test_an_onnx_file_is_counted_timed_and_priced(tmp_path):
    nodes = [helper.make_node("MatMul", ["images", "weights"], ["output0"])]
    path = write_graph(tmp_path / "mine.onnx", nodes, {"weights": np.ones((70, 50), np.float32)}, (30, 70))
    found = profile_onnx(path, {"images": np.ones((30, 70), np.float32)}, Settings(power={"core_w": 2}))
    assert found.flops == 2 * 30 * 70 * 50
    assert found.energy_j == 2 * found.cpu_s > 0 and found.energy_estimated
    with pytest.raises(InputError, match=r"mine\.onnx does not run on these inputs"):
        profile_onnx(path, {"images": np.ones((3, 7), np.float32)})


def test_a_network_of_the_agent_is_profiled_by_its_name():
    models = {"engine": "onnxruntime", "threads": 1, "detector": "none"}
    settings = Settings(models=models, plan={"min_interval_s": 0.01}, power={"meter": "estimate"})
    found = profile_network("tft", settings)
    assert (found.model, found.threads) == ("tft-radar", 1) and found.flops > 1e6 and found.time_s > 0
    for name, cause in (("yolo", "The names are"), ("detector", "have no detector")):
        with pytest.raises(InputError, match=cause):
            profile_network(name, settings)
