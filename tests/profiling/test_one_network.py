import dataclasses
import json

import numpy as np
import onnx
import pytest
from onnx import helper

from maoi import InputError, Settings
from maoi.profiling import profile_network, profile_onnx
from maoi.profiling.measure.made_up_inputs import make_up_inputs
from maoi.profiling.report.profile import profile_text
from support.models.onnx_files import write_graph


def test_an_onnx_file_is_counted_timed_and_priced(tmp_path):
    nodes = [helper.make_node("MatMul", ["images", "weights"], ["output0"])]
    path = write_graph(tmp_path / "mine.onnx", nodes, {"weights": np.ones((70, 50), np.float32)}, (30, 70))
    found = profile_onnx(path, {"images": np.ones((30, 70), np.float32)}, Settings(power={"core_w": 2}))
    assert found.flops == 2 * 30 * 70 * 50
    assert found.energy_j == 2 * found.cpu_s > 0 and found.energy_estimated
    assert "210,000" in profile_text(found, layers=1) and found.layers[0].time_share == 1
    assert "(estimated from CPU time)" in profile_text(found, layers=1)
    on_gpu = dataclasses.replace(found, choice=found.choice.model_copy(update={"device": "cuda"}))
    assert "the GPU's share is measured" in profile_text(on_gpu, layers=1)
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


def graph_of(inputs):
    return helper.make_graph([], "inputs", [helper.make_tensor_value_info(*one) for one in inputs], [])


FLOAT, INT64 = onnx.TensorProto.FLOAT, onnx.TensorProto.INT64
TEXT = [("ids", INT64, ("batch", "n")), ("token_type_ids", INT64, ("batch", "n"))]


@pytest.mark.parametrize(
    ("inputs", "sizes", "shapes", "assumed"),
    [
        ([("x", FLOAT, ("n", 3, "h", "w"))], {"h": 96}, [(1, 3, 96, 224)], ["n=1", "w=224"]),
        ([("x", FLOAT, (None, -1, None, 3))], {}, [(1, 224, 224, 3)], ["x=1x224x224x3"]),
        ([("x", FLOAT, None)], {"x": (2, 5)}, [(2, 5)], []),
        (TEXT, {}, [(1, 128)] * 2, ["batch=1", "n=128"]),
        (TEXT, {"token_type_ids": (4, 9)}, [(4, 9)] * 2, []),
    ],
)
def test_free_axes_are_given_or_assumed_aloud(inputs, sizes, shapes, assumed):
    made, told = make_up_inputs(graph_of(inputs), sizes)
    assert ([array.shape for array in made.values()], told) == (shapes, assumed)


@pytest.mark.parametrize(
    ("inputs", "sizes", "cause"),
    [
        (TEXT, {"bacth": 2}, r"no free axis or input 'bacth'. It takes ids \[batch, n\]"),
        (TEXT, {"ids": (1, 2, 3)}, "1x2x3 does not fit"),
        (TEXT, {"n": (1, 2)}, "one axis"),
        (TEXT, {"n": 10**9}, "the limit is"),
        ([("x", FLOAT, None)], {}, "no stated shape"),
        ([("x", onnx.TensorProto.STRING, (1,))], {}, "not a tensor of numbers"),
    ],
)
def test_inputs_that_cannot_be_made_up_are_refused(inputs, sizes, cause):
    with pytest.raises(InputError, match=cause):
        make_up_inputs(graph_of(inputs), sizes)


def test_the_command_names_what_it_cannot_count_and_still_measures(tmp_path, maoi_cli):
    nodes = [helper.make_node("MatMul", ["images", "weights"], ["a"]), helper.make_node("Det", ["a"], ["b"])]
    x, y = (
        helper.make_tensor_value_info("images", FLOAT, ("n", 5, 70)),
        helper.make_empty_tensor_value_info("b"),
    )
    weights = onnx.numpy_helper.from_array(np.ones((70, 5), np.float32), "weights")
    graph = helper.make_graph(nodes, "mine", [x], [y], [weights])
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    onnx.save(model, tmp_path / "mine.onnx", save_as_external_data=True, location="mine.onnx.data")
    done = maoi_cli("profile", tmp_path / "mine.onnx", "--size", "n=3", "--json", "--device", "npu")
    found = json.loads(done.stdout)
    assert (found["flops"], found["uncounted"]) == (None, ["ai.onnx.Det, version 11"])
    assert {layer["name"]: layer["flops"] for layer in found["layers"]} == {
        "a": 2 * 3 * 5 * 70 * 5,
        "b": None,
    }
    assert found["parameters"] == 350 and found["time_s"] > 0 and found["inputs"] == {"images": [3, 5, 70]}
    assert (
        "ai.onnx.Det" in done.stderr and "It ran on the processor" in done.stderr and found["device"] == "cpu"
    )


@pytest.mark.parametrize(
    ("content", "cause"), [(b"", "empty"), (b"<html>Not found</html>", "not a working ONNX")]
)
def test_a_file_that_is_no_graph_is_refused_by_name(tmp_path, content, cause):
    (tmp_path / "mine.onnx").write_bytes(content)
    with pytest.raises(InputError, match=f"mine.onnx.*{cause}"):
        profile_onnx(tmp_path / "mine.onnx")
